"""The duals that the leader uses: among the followers' valid multipliers at a point, the best for it."""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from bilevel.analysis.effort import DIFFERENTIATED
from bilevel.derivatives.program import Program
from bilevel.model.standard import StandardForm
from bilevel.nlp.quadratic import Quadratic
from bilevel.nlp.solver import NLPSolver, Stop, Task
from bilevel.nlp.trust_region import TrustRegion
from bilevel.reformulation.kinks import kink_arguments, without_kinks
from bilevel.reformulation.kkt import KKT
from bilevel.support.arrays import Mask, Vector, largest
from bilevel.support.buffered import Buffered
from bilevel.support.expressions import is_linear, rows_with, take
from bilevel.support.work import charge
from bilevel.verification.tolerances import MAX_MULTIPLIER, MAX_SIZE, VIOLATION


class Choice(NamedTuple):
    multipliers: Vector  # of the followers' constraints
    is_infinite: bool


class Tightness(NamedTuple):
    """Which constraints are active, by the tolerance of a violation. Only these may have a multiplier."""

    inequalities: Mask  # the followers'
    lower: Mask  # for each entry of z
    upper: Mask
    leverage: Vector  # of each entry: a slope along it counts so many times, since it can move that much farther


class DualChooser:
    """Solves for the multipliers alone, with z fixed, and then tests the followers' stationarity itself.

    The sign of a kink is an unknown too, but only at the kink.
    """

    def __init__(self, form: StandardForm, deadline: float) -> None:
        self.size, self.players, self.deadline = len(form.lower), len(form.players), deadline
        self.kkt = kkt = KKT(without_kinks(form))
        self._rows = sum(len(player.constraints) for player in form.followers)
        inputs, stationarity = [kkt.unknowns, kkt.weights], np.count_nonzero(kkt.is_free)
        # A kink's argument is small against the size of its own variables, and of no others.
        kinks = ca.substitute(kink_arguments(form, kkt.form), form.duals, 0 * form.duals)
        sizes = ca.fmin(ca.mtimes(ca.fabs(ca.jacobian(kinks, kkt.form.z)), ca.fabs(kkt.form.z)) + 1, MAX_SIZE)
        self._kinks = Buffered([kkt.unknowns], ca.densify(ca.vec(kinks / sizes)))
        self._stationarity = Buffered(inputs, take(kkt.equalities, np.arange(stationarity)))

        z, unknowns = ca.vertsplit(kkt.unknowns, [0, self.size, kkt.unknowns.numel()])
        equalities, inequalities = (
            take(rows, np.flatnonzero(rows_with(rows, unknowns))) for rows in (kkt.equalities, kkt.inequalities)
        )
        program = Program(unknowns, kkt.objective, equalities, inequalities, ca.vertcat(z, kkt.weights))
        charge(2e-3 + 3 * DIFFERENTIATED * ca.n_nodes(form.functions))
        self.finds_the_best = is_linear(ca.vertcat(program.objective, program.constraints), unknowns)
        """Whether the program is linear, so that any guess leads to the best multipliers."""
        self._solvers: list[NLPSolver] = [Quadratic(), TrustRegion()] if self.finds_the_best else [TrustRegion()]
        self._prepared = cache(lambda solver: solver.prepare(program))

    def choose(self, z: Vector, weights: Vector, guess: Vector, tightness: Tightness) -> Choice | None:
        """The valid multipliers that are best for the leader, or None if there are none. `guess` is only a start."""
        kkt, size = self.kkt, self.size
        charge(3e-4 + 1e-6 * size)
        weights = np.insert(weights, self.players, np.ones(kkt.size - size))
        units, rows = kkt.units(weights), slice(kkt.size, kkt.size + self._rows)
        unknowns = np.zeros(len(units))
        unknowns[:size], unknowns[rows] = z, guess / units[rows]
        self._stationarity.arguments[1][:] = weights
        lower, upper = self._bounds(unknowns, tightness)
        task = Task(np.clip(unknowns[size:], lower, upper), lower, upper, 1e-11, np.r_[z, weights], None, self.deadline)
        for solver in self._solvers:
            if (found := self._prepared(solver)(task)).stop is Stop.CONVERGED:
                break
        unknowns[size:] = found.x
        leverage = np.r_[tightness.leverage, np.ones(kkt.size - size)][kkt.is_free]
        if not largest(leverage * self._stationarity(unknowns)) <= VIOLATION:
            return None
        return Choice((unknowns * units)[rows], largest(unknowns[kkt.size :]) > MAX_MULTIPLIER)

    def _bounds(self, unknowns: Vector, tightness: Tightness) -> tuple[Vector, Vector]:
        """The lower and upper bounds of the kinks' signs and of the multipliers."""
        kkt, signs = self.kkt, slice(self.size, self.kkt.size)
        for _ in range(kkt.size - self.size):  # a kink within another needs the inner one's sign
            arguments, before = self._kinks(unknowns), unknowns[signs].copy()
            unknowns[signs] = np.where(np.abs(arguments) > VIOLATION, np.sign(arguments), 0.0)
            if (unknowns[signs] == before).all():
                break
        lower, upper = np.full(len(unknowns), -2 * MAX_MULTIPLIER), np.full(len(unknowns), 2 * MAX_MULTIPLIER)
        lower[signs], upper[signs] = (np.where(unknowns[signs], unknowns[signs], side) for side in (-1.0, 1.0))
        lower[kkt.paired] = 0.0
        of_signs = np.ones(kkt.size - self.size, dtype=bool)
        at_lower, at_upper = (np.r_[mask, of_signs] for mask in (tightness.lower, tightness.upper))
        upper[kkt.paired[~np.r_[tightness.inequalities, at_lower[kkt.at_lower], at_upper[kkt.at_upper]]]] = 0.0
        return lower[self.size :], upper[self.size :]
