"""Bounds that were written as constraints. They tell a variable's unit, and where its functions are defined."""

from contextlib import suppress

import casadi as ca
import numpy as np

from bilevel.arrays import Vector
from bilevel.model.polynomials import Algebra
from bilevel.model.standard import StandardForm
from bilevel.tape import Tape

NARROWEST = 1e-9  # of the bounds' magnitude; two rows that leave less room are an equality, up to rounding


def implied_bounds(form: StandardForm) -> tuple[Vector, Vector]:
    """Those of z, tightened by each linear inequality of a player that holds one continuous variable of its own."""
    lower, upper, symbols = form.lower.copy(), form.upper.copy(), ca.vertcat(form.z, form.duals)
    rows = ca.vertcat(*(player.inequalities for player in form.players))
    if not rows.numel():
        return lower, upper
    owners = np.repeat(np.arange(len(form.players)), [player.inequalities.numel() for player in form.players])
    single = np.flatnonzero(np.bincount(ca.jacobian_sparsity(rows, symbols).row(), minlength=len(owners)) == 1)
    algebra = Algebra()
    inputs = [algebra.variable(-np.inf, np.inf) for _ in range(symbols.numel())]
    with suppress(ArithmeticError):
        polynomials = algebra.replay(Tape(symbols, ca.vec(rows[single.tolist()])), inputs)
        for row, owner in zip(polynomials, owners[single], strict=True):
            for i in algebra.variables(*row) if algebra.is_linear(row) else ():
                if i in form.players[owner].index:
                    bound = -row.get((), 0.0) / row[i,]
                    lower[i], upper[i] = (
                        (lower[i], min(upper[i], bound)) if row[i,] > 0 else (max(lower[i], bound), upper[i])
                    )
    is_wide = upper - lower > NARROWEST * np.minimum(np.abs(lower), np.abs(upper))
    is_taken = is_wide & ~form.integer
    return np.where(is_taken, lower, form.lower), np.where(is_taken, upper, form.upper)
