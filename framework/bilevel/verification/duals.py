"""The duals that the leader uses: among the followers' valid multipliers at a point, the best for it."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from bilevel.arrays import Vector, largest
from bilevel.buffered import Buffered
from bilevel.model.standard import StandardForm
from bilevel.nlp.solver import Task
from bilevel.nlp.trust_region import TrustRegion
from bilevel.reformulation.kinks import without_kinks
from bilevel.reformulation.kkt import KKT
from bilevel.reformulation.programs import Pieces
from bilevel.verification.follower import MAX_MULTIPLIER


class Choice(NamedTuple):
    multipliers: Vector  # of the followers' constraints
    is_infinite: bool


class DualChooser:
    """Solves for the multipliers alone, with z fixed, and then tests the followers' stationarity itself."""

    def __init__(self, form: StandardForm) -> None:
        self.size, self.kkt = len(form.lower), KKT(without_kinks(form))
        self.pieces, self.players = Pieces(self.kkt), len(form.players)
        self._solve = TrustRegion().prepare(self.pieces.program)
        inputs = [self.kkt.unknowns, self.kkt.weights]
        self._slacks = Buffered(inputs, self.kkt.slacks)
        z = self.kkt.form.z  # a slack is small against the size of its own variables, and of no others
        sizes = ca.mtimes(ca.fabs(ca.jacobian(self.kkt.slacks, z)), ca.fabs(z)) + 1
        self._sizes = Buffered(inputs, ca.densify(sizes))
        self._equalities = Buffered(inputs, self.kkt.equalities)
        self._rows = sum(len(player.constraints) for player in form.followers)

    def choose(self, z: Vector, weights: Vector, guess: Vector, tolerance: float) -> Choice | None:
        """None if there are no multipliers. `guess` is only a start."""
        kkt = self.kkt
        weights = np.insert(weights, self.players, np.ones(kkt.size - self.size))
        units, rows = kkt.units(weights), slice(kkt.size, kkt.size + self._rows)
        unknowns = np.zeros(len(units))
        unknowns[: self.size], unknowns[rows] = z, guess / units[rows]
        self._slacks.arguments[1][:] = self._sizes.arguments[1][:] = self._equalities.arguments[1][:] = weights
        slacks = self._slacks(unknowns)
        of_kinks = np.r_[np.zeros(kkt.general), kkt.at_lower, kkt.at_upper] >= self.size
        active = (slacks <= tolerance * self._sizes(unknowns)) & ~of_kinks
        lower, upper = self.pieces.bounds(np.zeros(len(slacks), dtype=bool), active | of_kinks)
        lower, upper = np.clip((lower, upper), -2 * MAX_MULTIPLIER, 2 * MAX_MULTIPLIER)
        start = np.r_[unknowns, slacks[: kkt.general]]
        fixed = np.r_[: self.size, len(unknowns) : len(start)]
        lower[fixed] = upper[fixed] = start[fixed]
        found = self._solve(Task(start, lower, upper, 1e-11, weights)).x[: len(units)]
        residual = largest(self._equalities(found)[: np.count_nonzero(kkt.is_free)])
        gap = largest(np.minimum(self._slacks(found), found[kkt.paired])[of_kinks])
        choice = Choice((found * units)[rows], largest(found[kkt.size :]) > MAX_MULTIPLIER)
        return choice if max(residual, gap) <= tolerance else None
