"""Names for the array types, and two small helpers for hot loops."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array


def norm(vector: Vector) -> float:
    """The Euclidean norm, at a fifth of the cost of `numpy.linalg.norm` on a short vector."""
    return math.sqrt(vector.dot(vector))


def largest(vector: Vector) -> float:
    """The largest magnitude; zero for an empty vector, NaN if there is one."""
    return float(np.abs(vector).max(initial=0.0))
