"""One descent on the reduced problem: along gradients while it is smooth, and by a direct search where it is not."""

import math
import warnings
from contextlib import suppress

import numpy as np
from scipy.optimize import Bounds, minimize

from bilevel.algorithms.nested.reduced import FEASIBLE, ReducedProblem, Trial
from bilevel.nlp.effort import Code, slsqp_work
from bilevel.support.arrays import Mask, Matrix, Vector, largest
from bilevel.support.process_wide import ProcessWide
from bilevel.support.work import charge

STATIONARY = 1e-3  # the gradient that may be left, as a share of the slope of the leader's cost nearby
FIRST_SIMPLEX = 0.3  # of a unit
TOLERANCE = 1e-10  # of the leader's cost; a smaller gain is none
SLOW, SLOW_WORK, SLOW_TRIALS = 5e-5, 0.5, 5  # a descent ends when so much work and so many trials gain less
STALE = 100  # SLSQP starts anew once the cost, on which its tolerance rests, has fallen by this factor
MEMORY = 30  # the steps that L-BFGS-B keeps; with no more variables than that it saves nothing
DENSE_UP_TO = 300  # variables and constraints, beyond which a step of SLSQP costs more than most trials
ROUNDS, FIRST_PENALTY = 12, 10.0  # of the augmented Lagrangian

# SLSQP warns that a step was clipped to the bounds.
_without_warnings = ProcessWide(lambda: warnings.catch_warnings(action="ignore", category=RuntimeWarning))


class _Stuck(Exception):
    """Ends one of SciPy's methods from within."""


class _Progress:
    """Whether a descent still gains: at all within its patience, and enough for the work that it takes."""

    def __init__(self, reduced: ReducedProblem, merit: float, patience: float) -> None:
        self._reduced, self._patience = reduced, patience
        self._record, self._last_gain = merit, reduced.trials
        self._mark = merit, reduced.trials, reduced.meter.work  # at the last gain that was not slow

    def note(self, merit: float) -> None:
        reduced, size = self._reduced, min(1.0, self._reduced.slope) + abs(merit)
        if merit < self._record - TOLERANCE * size:
            self._record, self._last_gain = merit, reduced.trials
        if merit < self._mark[0] - SLOW * size:
            self._mark = merit, reduced.trials, reduced.meter.work

    @property
    def is_idle(self) -> bool:
        return self._reduced.trials - self._last_gain >= self._patience

    @property
    def is_slow(self) -> bool:
        _, trials, work = self._mark
        return self._reduced.trials - trials >= SLOW_TRIALS and self._reduced.meter.work - work >= SLOW_WORK


class Descent:
    """One descent. Its variables are u = (x - start) / unit, where a unit is a fair first step."""

    def __init__(self, reduced: ReducedProblem, start: Vector, unit: Vector, due: float) -> None:
        self.reduced, self.origin, self.unit, self._due = reduced, start, unit, due
        self.bounds = Bounds((reduced.lower - start) / unit, (reduced.upper - start) / unit)
        self.best = self._last = reduced.at(start)
        self.converged, self.is_regular = bool((reduced.lower == reduced.upper).all()), True
        self._gradients: Matrix | None = None  # at the last trial
        self._progress = _Progress(reduced, self.best.merit, math.inf)
        self._is_shared = ~reduced.responses.is_private_row
        self._is_equality = reduced.is_equality[self._is_shared]

    def follow_gradients(self) -> None:
        size, rows = len(self.unit), len(self._is_equality)
        with suppress(_Stuck), _without_warnings:
            if size > MEMORY and not (rows and size + rows <= DENSE_UP_TO):
                self._with_limited_memory()
                return
            tolerance = math.inf
            while self._negligible < tolerance / STALE:
                tolerance, self.converged = self._negligible, False
                self._by_slsqp()

    def _by_slsqp(self) -> None:
        self._progress = _Progress(self.reduced, self.best.merit, 8 + len(self.unit) // 2)
        first, offset, is_equality = self._place(self.best), self.best.cost, self._is_equality
        size = largest(self._slopes(first)[0]) or self.reduced.slope

        def constraints(kind: str, chosen: Mask) -> dict[str, object]:
            return {
                "type": kind,
                "fun": lambda u: -self._rows(u)[chosen],
                "jac": lambda u: -self._slopes(u)[1:][chosen],
            }

        kinds = [(kind, chosen) for kind, chosen in (("eq", is_equality), ("ineq", ~is_equality)) if chosen.any()]
        found = minimize(
            lambda u: min((self._at(u).cost - offset) / size, 1e20),
            first,
            jac=lambda u: self._slopes(u)[0] / size,
            method="SLSQP",
            bounds=self.bounds,
            constraints=[constraints(*each) for each in kinds],
            callback=lambda _: charge(slsqp_work(Code(0.0, 0.0), len(first), 0)),
            options={"maxiter": 100 + 4 * len(first), "ftol": min(self._negligible / size, 1e-6)},
        )
        if found.success:
            slopes = self._slopes(found.x)
            of_rows = slopes[1:][np.argsort(~is_equality, kind="stable")]
            self._test_for_convergence(found.x, slopes[0] + size * found.multipliers @ of_rows)

    def _with_limited_memory(self) -> None:
        """L-BFGS-B, on an augmented Lagrangian if there are constraints. A gradient takes one adjoint solve."""
        reduced, u, offset = self.reduced, self._place(self.best), self.best.cost
        multipliers, penalty, violation = np.zeros(len(self._is_equality)), FIRST_PENALTY, math.inf
        size = largest(self._slopes_of_lagrangian(u, multipliers)) or reduced.slope

        def updated(u: Vector) -> Vector:
            moved = multipliers + penalty * self._rows(u)
            return np.where(self._is_equality, moved, np.maximum(moved, 0.0))

        def lagrangian(u: Vector) -> tuple[float, Vector]:
            if not (trial := self._at(u, is_noted=False)).reaction:
                return 1e20, np.zeros(len(u))
            new = updated(u)
            value = trial.cost + size * (new.dot(new) - multipliers.dot(multipliers)) / (2 * penalty)
            self._progress.note(value)
            return (value - offset) / size, self._slopes_of_lagrangian(u, size * new) / size

        for _ in range(ROUNDS):
            self._progress = _Progress(reduced, math.inf, MEMORY)
            options = {"maxcor": MEMORY, "ftol": 0.0, "gtol": 1e-8}
            with suppress(_Stuck):
                minimize(lagrangian, u, jac=True, method="L-BFGS-B", bounds=self.bounds, options=options)
            self._progress = _Progress(reduced, math.inf, MEMORY)
            u = self._place(self._last if len(multipliers) else self.best)
            before, violation, multipliers = violation, largest(updated(u) - multipliers) / penalty, updated(u)
            if violation <= FEASIBLE or not self.is_regular:
                break
            penalty *= 10 if violation > before / 10 else 1
        self._test_for_convergence(u, self._slopes_of_lagrangian(u, size * multipliers))

    def _test_for_convergence(self, u: Vector, gradient: Vector) -> None:
        """SciPy's methods also report success at a kink, where their steps have merely become short."""
        reduced, end = self.reduced, self._at(u)
        if end.reaction and end.merit <= self.best.merit + 10 * self._negligible:
            units = reduced.form.units[reduced.linking]
            step = gradient * end.reaction.weights[0] / self.unit * units**2
            move = np.clip(end.x - step, reduced.lower, reduced.upper) - end.x
            self.converged = bool((np.abs(move) <= STATIONARY * units).all())

    def search_directly(self, trials: int) -> None:
        first, size = self._place(self.best), len(self.unit)
        room = self.bounds.ub - first, first - self.bounds.lb
        steps = np.where(room[0] >= room[1], 1.0, -1.0) * np.minimum(FIRST_SIMPLEX, np.maximum(*room))
        self._progress = _Progress(self.reduced, self.best.merit, 60 + 10 * size)
        options = {
            "initial_simplex": np.vstack((first, first + np.diag(steps))),
            "maxfev": trials,
            "adaptive": size > 2,
            "xatol": 100 * TOLERANCE,
            "fatol": math.inf,  # the merit may jump
        }

        # Outside the box the merit rises, for a simplex that is clipped to a face never leaves it.
        def merit(u: Vector) -> float:
            inside = np.clip(u, self.bounds.lb, self.bounds.ub)
            return self._at(inside).merit + self.reduced.slope * largest((u - inside) * self.unit)

        try:
            self.converged = bool(minimize(merit, first, method="Nelder-Mead", options=options).success)
        except _Stuck:  # the merit has settled before the simplex, unless the work has run out
            self.converged = self._progress.is_idle

    @property
    def _negligible(self) -> float:
        return TOLERANCE * (min(1.0, self.reduced.slope) + abs(self.best.cost))

    def _place(self, trial: Trial) -> Vector:
        return (trial.x - self.origin) / self.unit

    def _at(self, u: Vector, is_noted: bool = True) -> Trial:
        x = np.clip(self.origin + self.unit * u, self.reduced.lower, self.reduced.upper)
        if largest(x - self._last.x) <= 1e-15 * largest(x):
            return self._last
        is_behind = self.reduced.meter.work > self._due and not self.reduced.best.could_win(self.best.merit)
        if is_behind or self._progress.is_idle or self._progress.is_slow:
            raise _Stuck
        is_best = largest(x - self.best.x) <= 1e-15 * largest(x)
        self._last, self._gradients = self.best if is_best else self.reduced.at(x), None
        if is_noted:
            self._progress.note(self._last.merit)
        if self._last.merit < self.best.merit:
            self.best, reduced = self._last, self.reduced
            reduced.workspace.monitor.log(f"  {reduced.trials:5} {reduced.form.leader.sign * self.best.merit:16.9g}")
        return self._last

    def _rows(self, u: Vector) -> Vector:
        rows = self._at(u).rows
        return np.zeros(len(self._is_equality)) if rows is None else rows[self._is_shared]

    def _slopes(self, u: Vector) -> Matrix:
        """The gradients in u of the cost and of each constraint."""
        trial = self._at(u)
        if self._gradients is None:
            self._gradients = self.reduced.gradients(trial)
        return self._scaled(self._gradients)

    def _slopes_of_lagrangian(self, u: Vector, multipliers: Vector) -> Vector:
        slopes: Vector = self._scaled(self.reduced.gradients(self._at(u), multipliers))[0]
        return slopes

    def _scaled(self, gradients: Matrix | None) -> Matrix:
        if gradients is None:
            self.is_regular = False
            raise _Stuck
        return gradients * self.unit
