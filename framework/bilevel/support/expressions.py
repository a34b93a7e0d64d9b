"""Picking entries of a CasADi column, and asking what it depends on, in one sweep of the expression."""

import casadi as ca
import numpy as np

from bilevel.support.arrays import Indices, Mask


def take(column: ca.SX, index: Indices) -> ca.SX:
    """The chosen entries as a column. CasADi's own indexing makes a row of nothing taken from a scalar."""
    return ca.vec(column[index.tolist()])


def rows_with(rows: ca.SX, variables: ca.SX, order: int = 1) -> Mask:
    """For each row, whether it has one of the variables: at all for order 1, and not linearly for order 2."""
    if not (rows.nnz() and variables.numel()):
        return np.zeros(rows.numel(), dtype=bool)
    return np.array(ca.which_depends(rows, variables, order, True), dtype=bool)


def variables_in(rows: ca.SX, variables: ca.SX) -> Mask:
    """For each variable, whether one of the rows has it."""
    if not (rows.nnz() and variables.numel()):
        return np.zeros(variables.numel(), dtype=bool)
    return np.array(ca.which_depends(rows, variables, 1, False) or [False] * variables.numel(), dtype=bool)


def is_linear(rows: ca.SX, variables: ca.SX) -> bool:
    """Whether no slope depends on the variables. A step such as `floor` passes, so ask about smoothness too.

    CasADi's own test builds the Hessian of each row.
    """
    return not rows_with(rows, variables, order=2).any()
