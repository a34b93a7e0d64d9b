"""The dual bounds of many convex followers at once, from the point alone. An exact response needs no solver then."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bilevel.analysis.slopes import Slopes
from bilevel.analysis.structure import Structure
from bilevel.support.arrays import Matrix, Vector
from bilevel.support.work import charge
from bilevel.verification.dual_bound import CANCELLED, falls
from bilevel.verification.tolerances import VIOLATION

STATIONARY = 1e-8  # of the cost's slope; a larger one in the Lagrangian would show in the duals
DAMPING, REFINEMENTS = 1e-10, 3  # of the least squares, whose rows may be dependent


class Certificate(NamedTuple):
    """No decision of the follower is better than the present one by more than the gap."""

    gap: float
    multipliers: Vector


class AtOnce:
    """The multipliers come from least squares. They may be poor, as at a degenerate vertex, but the bound is valid."""

    def __init__(self, structure: Structure, slopes: Slopes) -> None:
        self._slopes, self._form = slopes, slopes.form
        self._moduli = np.full(len(self._form.lower), np.nan)
        for follower in structure.followers:
            if not follower.epigraph and follower.modulus is not None:
                self._moduli[follower.own] = follower.modulus

    def certificates(self, z: Vector, duals: Vector, weights: Vector, shifts: Vector) -> list[Certificate]:
        """A certificate for each follower, with an infinite gap where none was found."""
        form, players = self._form, len(self._form.players)
        owners, row_owners, is_equality = form.owners, form.function_owners, np.r_[[False] * players, form.is_equality]
        values, jacobian = self._slopes.own_jacobian(z, duals)
        charge(2e-3 + 5e-7 * jacobian.nnz)
        room, is_known = np.minimum(z - form.lower, form.upper - z), ~np.isnan(self._moduli)
        values, is_row = values - shifts, np.arange(len(values)) >= players
        is_active = is_row & (row_owners > 0) & (is_equality | (weights * values >= -VIOLATION))
        free = np.flatnonzero(is_known & (room > VIOLATION * form.units))
        multipliers: Vector = (~is_row).astype(float)
        rows = sparse.diags_array(weights[is_active]) @ jacobian[np.flatnonzero(is_active)][:, free]
        multipliers[is_active] = weights[is_active] * _least_squares(rows, -(multipliers @ jacobian)[free])
        multipliers = np.where(is_equality, multipliers, np.maximum(multipliers, 0.0))

        slope, terms = multipliers @ jacobian, np.abs(multipliers) @ abs(jacobian)
        room = np.where(slope > 0, z - form.lower, form.upper - z)
        slope = np.where(np.isinf(room) & (np.abs(slope) <= CANCELLED * terms), 0.0, np.abs(slope))
        is_stationary = (room <= VIOLATION * form.units) | (slope * weights[owners] <= STATIONARY)
        is_sound = is_known & is_stationary & (form.lower <= z) & (z <= form.upper)
        gaps = np.bincount(owners, np.where(is_sound, falls(slope, self._moduli, room), np.inf), players)
        # A violation that the shifts do not cover makes the point no reply.
        is_broken = is_row & ~np.where(is_equality, values == 0, values <= 0)
        gaps += np.bincount(row_owners, np.where(is_broken, np.inf, -multipliers * values * is_row), players)
        return [Certificate(float(gaps[k]), multipliers[form.rows[k]]) for k in range(1, players)]


def _least_squares(rows: Matrix, target: Vector) -> Vector:
    """The multiples of the rows whose sum is nearest to the target; zeros if a number is undefined."""
    found = np.zeros(rows.shape[0])
    if rows.nnz and np.isfinite(rows.data).all() and np.isfinite(target).all():
        normal = rows @ rows.T
        factors = splu(
            sparse.csc_array(normal + sparse.diags_array(DAMPING * (1 + normal.diagonal()))), "MMD_AT_PLUS_A"
        )
        for _ in range(REFINEMENTS):
            found += factors.solve(rows @ (target - found @ rows))
    return found
