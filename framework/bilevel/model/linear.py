"""A mixed-integer linear program as arrays: what an MPS file holds."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from bilevel.arrays import Mask, Matrix, Vector
from bilevel.derivatives.exact import differentiate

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
    if not (column.is_smooth() and (not column.numel() or ca.is_linear(column, variables))):  # a step is not smooth
        return None
    derivatives = differentiate(variables, ca.SX(0, 1), [column])
    constants, entries = derivatives.first(np.zeros(variables.numel()), np.zeros(0))
    matrix = sparse.csr_array(derivatives.jacobian_pattern.matrix(entries), copy=True)
    matrix.eliminate_zeros()
    return (matrix, constants.copy()) if np.isfinite(np.r_[entries, constants]).all() else None
