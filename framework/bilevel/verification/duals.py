"""The duals that the leader uses: among the followers' valid multipliers at a point, the best for it."""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from bilevel.arrays import Vector, largest
from bilevel.buffered import Buffered
from bilevel.derivatives.program import Program
from bilevel.model.standard import StandardForm
from bilevel.nlp.quadratic import Quadratic
from bilevel.nlp.solver import NLPSolver, Stop, Task
from bilevel.nlp.trust_region import TrustRegion
from bilevel.reformulation.kinks import kink_arguments, without_kinks
from bilevel.reformulation.kkt import KKT, take
from bilevel.verification.tolerances import MAX_MULTIPLIER, VIOLATION


class Choice(NamedTuple):
    multipliers: Vector  # of the followers' constraints
    is_infinite: bool


class DualChooser:
    """Solves for the multipliers alone, with z fixed, and then tests the followers' stationarity itself.

    The sign of a kink is an unknown too, but only at the kink.
    """

    def __init__(self, form: StandardForm, deadline: float) -> None:
        self.size, self.players, self.deadline = len(form.lower), len(form.players), deadline
        self.kkt = kkt = KKT(without_kinks(form))
        self._rows = sum(len(player.constraints) for player in form.followers)
        inputs, stationarity = [kkt.unknowns, kkt.weights], np.count_nonzero(kkt.is_free)
        # A slack or a kink's argument is small against the size of its own variables, and of no others.
        tested = ca.vertcat(kkt.slacks, ca.substitute(kink_arguments(form, kkt.form), form.duals, 0 * form.duals))
        sizes = ca.mtimes(ca.fabs(ca.jacobian(tested, kkt.form.z)), ca.fabs(kkt.form.z)) + 1
        self._relative = Buffered(inputs, ca.densify(tested / sizes))
        self._stationarity = Buffered(inputs, take(kkt.equalities, np.arange(stationarity)))

        z, unknowns = ca.vertsplit(kkt.unknowns, [0, self.size, kkt.unknowns.numel()])
        equalities, inequalities = (_rows_with(unknowns, rows) for rows in (kkt.equalities, kkt.inequalities))
        program = Program(unknowns, kkt.objective, equalities, inequalities, ca.vertcat(z, kkt.weights))
        is_linear = ca.is_linear(ca.vertcat(program.objective, program.constraints), unknowns)
        self._solvers: list[NLPSolver] = [Quadratic(), TrustRegion()] if is_linear else [TrustRegion()]
        self._prepared = cache(lambda solver: solver.prepare(program))

    @property
    def finds_the_best(self) -> bool:
        """From any guess."""
        return len(self._solvers) > 1

    def choose(self, z: Vector, weights: Vector, guess: Vector) -> Choice | None:
        """None if there are no multipliers. `guess` is only a start."""
        kkt, size = self.kkt, self.size
        weights = np.insert(weights, self.players, np.ones(kkt.size - size))
        units, rows = kkt.units(weights), slice(kkt.size, kkt.size + self._rows)
        unknowns = np.zeros(len(units))
        unknowns[:size], unknowns[rows] = z, guess / units[rows]
        self._relative.arguments[1][:] = self._stationarity.arguments[1][:] = weights
        lower, upper = self._bounds(unknowns)
        task = Task(np.clip(unknowns[size:], lower, upper), lower, upper, 1e-11, np.r_[z, weights], None, self.deadline)
        for solver in self._solvers:
            if (found := self._prepared(solver)(task)).stop is Stop.CONVERGED:
                break
        unknowns[size:] = found.x
        if not largest(self._stationarity(unknowns)) <= VIOLATION:
            return None
        return Choice((unknowns * units)[rows], largest(unknowns[kkt.size :]) > MAX_MULTIPLIER)

    def _bounds(self, unknowns: Vector) -> tuple[Vector, Vector]:
        """Of the signs and the multipliers. Only an active constraint has a multiplier."""
        kkt, signs = self.kkt, slice(self.size, self.kkt.size)
        for _ in range(kkt.size - self.size):  # a kink within another needs the inner one's sign
            arguments, before = self._relative(unknowns)[len(kkt.paired) :], unknowns[signs].copy()
            unknowns[signs] = np.where(np.abs(arguments) > VIOLATION, np.sign(arguments), 0.0)
            if (unknowns[signs] == before).all():
                break
        lower, upper = np.full(len(unknowns), -2 * MAX_MULTIPLIER), np.full(len(unknowns), 2 * MAX_MULTIPLIER)
        lower[signs], upper[signs] = (np.where(unknowns[signs], unknowns[signs], side) for side in (-1.0, 1.0))
        lower[kkt.paired] = 0.0
        is_of_kink = np.r_[np.zeros(kkt.general), kkt.at_lower, kkt.at_upper] >= self.size
        upper[kkt.paired[(self._relative(unknowns)[: len(kkt.paired)] > VIOLATION) & ~is_of_kink]] = 0.0
        return lower[self.size :], upper[self.size :]


def _rows_with(unknowns: ca.SX, rows: ca.SX) -> ca.SX:
    return take(rows, np.flatnonzero(ca.which_depends(rows, unknowns, 1, True))) if rows.numel() else rows
