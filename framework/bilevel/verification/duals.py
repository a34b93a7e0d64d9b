"""The duals that the leader uses: among the followers' valid multipliers at a point, the best for it."""

import numpy as np

from bilevel.arrays import Vector, largest
from bilevel.buffered import Buffered
from bilevel.model.standard import StandardForm
from bilevel.nlp.solver import Task
from bilevel.nlp.trust_region import TrustRegion
from bilevel.reformulation.kinks import without_kinks
from bilevel.reformulation.kkt import KKT
from bilevel.reformulation.programs import Pieces


class DualChooser:
    """Solves for the multipliers alone, with z fixed, and then tests the followers' stationarity itself."""

    def __init__(self, form: StandardForm) -> None:
        self.size, self.kkt = len(form.lower), KKT(without_kinks(form))
        self.pieces, self.players = Pieces(self.kkt), len(form.players)
        self._solve = TrustRegion().prepare(self.pieces.program)
        inputs = [self.kkt.unknowns, self.kkt.weights]
        self._slacks = Buffered(inputs, self.kkt.slacks)
        self._equalities = Buffered(inputs, self.kkt.equalities)
        self._rows = sum(len(player.constraints) for player in form.followers)

    def choose(self, z: Vector, weights: Vector, guess: Vector, tolerance: float) -> Vector | None:
        """The multipliers of the followers' constraints; None if there are none. `guess` is only a start."""
        kkt = self.kkt
        weights = np.insert(weights, self.players, np.ones(kkt.size - self.size))
        units, rows = kkt.units(weights), slice(kkt.size, kkt.size + self._rows)
        unknowns = np.zeros(len(units))
        unknowns[: self.size], unknowns[rows] = z, guess / units[rows]
        self._slacks.arguments[1][:] = self._equalities.arguments[1][:] = weights
        slacks = self._slacks(unknowns)
        of_kinks = np.r_[np.zeros(kkt.general), kkt.at_lower, kkt.at_upper] >= self.size
        pressing = (slacks <= tolerance * (1 + largest(z))) & ~of_kinks
        lower, upper = self.pieces.bounds(np.zeros(len(slacks), dtype=bool), pressing | of_kinks)
        start = np.r_[unknowns, slacks[: kkt.general]]
        fixed = np.r_[: self.size, len(unknowns) : len(start)]
        lower[fixed] = upper[fixed] = start[fixed]
        found = self._solve(Task(start, lower, upper, 1e-11, weights)).x[: len(units)]
        residual = largest(self._equalities(found)[: np.count_nonzero(kkt.is_free)])
        gap = largest(np.minimum(self._slacks(found), found[kkt.paired])[of_kinks])
        return (found * units)[rows] if max(residual, gap) <= tolerance else None
