"""The coefficients of affine functions."""

import casadi as ca
import numpy as np
from scipy import sparse

from bilevel.derivatives.exact import differentiate
from bilevel.support.arrays import Matrix, Vector
from bilevel.support.expressions import is_linear


def affine(column: ca.SX, variables: ca.SX) -> tuple[Matrix, Vector] | None:
    """The sparse A and the b of a column that is A @ variables + b, and None for any other."""
    if not (column.is_smooth() and is_linear(column, variables)):  # a step is not smooth
        return None
    derivatives = differentiate(variables, ca.SX(0, 1), [column])
    constants, entries = derivatives.first(np.zeros(variables.numel()), np.zeros(0))
    matrix = sparse.csr_array(derivatives.jacobian_pattern.matrix(entries), copy=True)
    matrix.eliminate_zeros()
    return (matrix, constants.copy()) if np.isfinite(np.r_[entries, constants]).all() else None
