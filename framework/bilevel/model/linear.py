"""A mixed-integer linear program as arrays: what an MPS file holds."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from bilevel.arrays import Mask, Matrix, Vector

# MibS's leader always minimises, so a maximised objective is written negated, under this comment.
MAXIMIZED = "* The leader maximises the negative of this objective."


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise cost @ z with row_lower <= matrix @ z <= row_upper and lower <= z <= upper."""

    columns: list[str]
    cost: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    rows: list[str]
    matrix: Matrix
    row_lower: Vector
    row_upper: Vector


def affine(column: ca.SX, variables: ca.SX) -> tuple[Matrix, Vector] | None:
    """The sparse A and the b of a column that is A @ variables + b, and None for any other."""
    jacobian = ca.jacobian(column, variables)
    if not (jacobian.is_constant() and column.is_smooth()):  # a step has a constant slope too
        return None
    matrix = sparse.csr_array(ca.DM(jacobian).sparse())
    matrix.eliminate_zeros()
    constants = ca.Function("column", [variables], [column])(0).full().ravel()
    return (matrix, constants) if np.isfinite(np.r_[matrix.data, constants]).all() else None
