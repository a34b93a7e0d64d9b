"""The candidates of a search, and the best of them that passed the check."""

import math
from collections.abc import Callable

import numpy as np

from bilevel.arrays import Vector, largest
from bilevel.local.solver import LocalSolution, LocalSolver
from bilevel.verification.checker import VIOLATION_TOLERANCE, Checker
from bilevel.verification.verdict import Status, Verdict

NEGLIGIBLE = 1e-9  # of the leader's scale
ROUNDING = 1e-15


class Incumbent:
    """The check is dear, so only a point that could be the new best is judged."""

    def __init__(self, checker: Checker, solver: LocalSolver, on_better: Callable[[Verdict], object]) -> None:
        self.checker, self.solver, self.on_better = checker, solver, on_better
        self.best: Verdict | None = None
        self.source: LocalSolution | None = None  # the local solve that gave the best point, if one did
        self.merit = math.inf
        self.scale = 0.0  # how much the leader's objective varies around the best point
        self.is_called_off = False
        self.unbounded: str | None = None  # the evidence that there is no best

    def _duals(self, local: LocalSolution | None) -> Vector:
        return self.solver.kkt.duals(local.unknowns) if local else np.ones(self.checker.form.duals.numel())

    def cost(self, z: Vector, local: LocalSolution | None = None) -> float:
        """The leader's; infinite where it is undefined."""
        cost = float(self.checker.values(z, self._duals(local))[0])
        return cost if math.isfinite(cost) else math.inf

    def could_win(self, cost: float) -> bool:
        return cost < self.merit - NEGLIGIBLE * self.scale

    def is_feasible(self, z: Vector, local: LocalSolution | None = None) -> bool:
        return largest(self.checker.violations(z, self._duals(local))) <= VIOLATION_TOLERANCE

    def offer(self, z: Vector, local: LocalSolution | None = None) -> Verdict | None:
        """The verdict, if the point was worth one."""
        knows_duals = local or not self.checker.uses_duals
        if knows_duals and not (self.could_win(self.cost(z, local)) and self.is_feasible(z, local)):
            return None
        return self.judge(z, local)

    def judge(self, z: Vector, local: LocalSolution | None = None) -> Verdict:
        verdict = self.checker.judge(z, self.solver.multipliers(local) if local else None)
        if verdict.status is Status.UNBOUNDED:
            self.unbounded = verdict.reason
        if verdict.verified and not self.is_called_off:
            # A regret r lets a follower stray by sqrt(r), and flatter the leader as much. So a sharp point wins.
            scale = float(self.checker.slopes.changes(z, self._duals(local))[0])
            merit = verdict.costs[0] + scale * math.sqrt(max(verdict.imprecision - ROUNDING, 0.0))
            if merit < self.merit:
                self.best, self.source, self.merit, self.scale = verdict, local, merit, scale
                self.is_called_off = bool(self.on_better(verdict))
        return verdict
