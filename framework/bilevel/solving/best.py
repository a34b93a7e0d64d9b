"""The best point that has passed the check."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bilevel.local.solver import LocalSolution
from bilevel.solving.monitor import Monitor
from bilevel.support.arrays import Vector
from bilevel.verification.checker import Checker, describe
from bilevel.verification.verdict import Status, Verdict

FLATTERY = 0.1  # of the gap; so much the leader may gain from the followers' small regrets
NEGLIGIBLE = 1e-9  # of the leader's scale
ROUNDING = 1e-15  # an imprecision that is not held against a point
CUTOFF_SHARE = 0.5  # of the allowed gap, by which a point must beat the best one
ZERO, SMALL = 1e-6, 1e-2  # costs, as shares of 1 or of a smaller scale
REMEMBERED = 4  # verified points
CORRECTIONS = 3  # in a row, of a point that the full check refutes


class _Candidate(NamedTuple):
    verdict: Verdict
    source: LocalSolution | None
    finder: str
    merit: float
    scale: float


class Best:
    """Every point comes in through the short check, and `prove` gives the best one the full check.

    Costs are the leader's objective in the minimising sense.
    """

    def __init__(self, checker: Checker, gap: float, monitor: Monitor, on_verdict: Callable[[Verdict], None]) -> None:
        self._checker, self._gap, self._monitor, self._on_verdict = checker, gap, monitor, on_verdict
        self.verdict: Verdict | None = None
        self.source: LocalSolution | None = None
        """The local solve that gave the point, if one did."""
        self.converged = False
        """Whether a local test has found no better point nearby."""
        self.scale = 0.0
        """How much the leader's objective varies around the point."""
        self.merit = math.inf
        """The cost, plus what the leader may owe to the point's imprecision."""
        self.found_by = self.finder = "the start"
        """Who offered the point, and who is offering now."""
        self.verified: deque[Verdict] = deque(maxlen=REMEMBERED)
        """The last few points that passed more than a short search, whether they were the best or not."""
        self.was_misled = False
        """The full check has refuted a point that the short one passed. From then on every check is a full one."""
        self._certain: _Candidate | None = None  # the best point that has passed the full check
        self._uncertain: deque[_Candidate] = deque(maxlen=REMEMBERED)  # the latest better ones

    def __bool__(self) -> bool:
        return self.verdict is not None

    @property
    def z(self) -> Vector:
        assert self.verdict
        return self.verdict.z

    @property
    def cost(self) -> float:
        return float(self.verdict.costs[0]) if self.verdict else math.inf

    @property
    def magnitude(self) -> float:
        """1 + |cost|, with a smaller number for the 1 if the objective is small throughout, or the cost is."""
        one, size = min(1.0, self.scale), abs(self.cost)
        is_small = ZERO * one < size < SMALL * one  # such as the error of a good fit, where each digit matters
        return size + (max(size / SMALL, SMALL * one) if is_small else one)

    @property
    def allowed_gap(self) -> float:
        """The difference between cost and bound at which the gap counts as closed."""
        return self._gap * self.magnitude if self else 0.0

    @property
    def cutoff(self) -> float:
        """A global solver looks only for points that cost less than this."""
        return self.cost - CUTOFF_SHARE * self.allowed_gap

    def could_win(self, cost: float) -> bool:
        return cost < self.merit - NEGLIGIBLE * self.scale

    def cost_at(self, z: Vector, local: LocalSolution | None = None) -> float:
        """The leader's cost without any check; infinite where it is undefined."""
        cost = float(self._checker.values(z, self._duals(local))[0])
        return cost if math.isfinite(cost) else math.inf

    def is_feasible(self, z: Vector, local: LocalSolution | None = None) -> bool:
        return self._checker.is_feasible(z, self._duals(local))

    def consider(self, z: Vector, local: LocalSolution | None = None) -> Verdict | None:
        """The check is dear, so there is a verdict only on a point that could be the new best."""
        if local or not self._checker.uses_duals:  # else the cost is not known before the check
            if not self.could_win(cost := self.cost_at(z, local)):
                self._log(z, lambda: f"no better ({self._checker.form.leader.sign * cost:.8g})")
                return None
            if not self.is_feasible(z, local):
                self._log(z, lambda: f"infeasible: {self._checker.broken_constraints(z, self._duals(local))}")
                return None
        return self.judge(z, local, is_full=self.was_misled)

    def judge(self, z: Vector, local: LocalSolution | None = None, is_full: bool = True) -> Verdict:
        check = self._checker.judge if is_full else self._checker.screen
        verdict = check(z, local.multipliers if local else None)
        if verdict.verified and self.could_win(float(verdict.costs[0])):
            verdict = self._unflattered(verdict, local, check)
        self._log(z, lambda: "verified" if verdict.verified else f"{verdict.status}: {verdict.reason}")
        self.admit(verdict, local)
        return verdict

    def admit(self, verdict: Verdict, local: LocalSolution | None = None) -> None:
        """Take a point that was checked already."""
        if self.was_misled and verdict.verified and verdict.unfinished:
            self._checker.complete(verdict)
        if verdict.verified and not (self.was_misled and verdict.unfinished):
            self._remember(candidate := _Candidate(verdict, local, self.finder, *self.merit_of(verdict)))
            if candidate.merit < self.merit:
                self._take(candidate)
        self._on_verdict(verdict)

    def prove(self) -> None:
        """Give the best point the full check. If that refutes it, go back to the best one that passes."""
        if not ((verdict := self.verdict) and verdict.unfinished):
            return
        try:
            self._checker.complete(verdict)
        finally:
            if not verdict.verified:
                self.was_misled = True
                self.verified = deque((each for each in self.verified if each.verified), REMEMBERED)
                self._take(self._certain)
        if not verdict.verified:
            self._fall_back(verdict)
        elif not verdict.unfinished:
            self._remember(_Candidate(verdict, self.source, self.found_by, self.merit, self.scale))

    def _fall_back(self, refuted: Verdict) -> None:
        """Try the followers' better replies at the same decision of the leader, and then the earlier points."""
        self._log(refuted.z, lambda: f"withdrawn by the full check: {refuted.reason}")
        verdict, finder = refuted, self.finder
        if self.verdict:
            self._on_verdict(self.verdict)
        for _ in range(CORRECTIONS):
            z = verdict.z
            for follower, response in zip(self._checker.followers, verdict.responses, strict=True):
                z = follower.with_reply(z, response.replies[0]) if response.refutes else z
            if not (corrected := self.consider(z)) or corrected.status is not Status.FOLLOWER_DEVIATES:
                break
            verdict = corrected
        while self._uncertain:
            if (earlier := self._uncertain.pop()).verdict.verified and earlier.merit < self.merit:
                self.finder = earlier.finder
                self.admit(earlier.verdict, earlier.source)
        self.finder = finder

    def _remember(self, candidate: _Candidate) -> None:
        verdict = candidate.verdict
        if not (verdict.is_short or any(each is verdict for each in self.verified)):
            self.verified.append(verdict)
        if not verdict.unfinished:
            if not self._certain or candidate.merit < self._certain.merit:
                self._certain = candidate
        elif candidate.merit < self.merit:
            self._uncertain.append(candidate)

    def _take(self, candidate: _Candidate | None) -> None:
        nothing = None, None, self.finder, math.inf, 0.0
        self.verdict, self.source, self.found_by, self.merit, self.scale = candidate or nothing
        self.converged = self._is_local_test(self.source)

    def merit_of(self, verdict: Verdict) -> tuple[float, float]:
        """A point's merit and scale. A regret r lets a follower stray by sqrt(r), and flatter the leader as much."""
        scale = float(self._checker.slopes.changes(verdict.z, self._checker.duals_of(verdict.multipliers))[0])
        return verdict.costs[0] + scale * math.sqrt(max(verdict.imprecision - ROUNDING, 0.0)), scale

    def confirm(self, local: LocalSolution) -> None:
        """Note that a local solve converged, which is news if it ended at the best point."""
        if self and not self.converged and self._is_local_test(local) and np.allclose(local.z, self.z, 1e-6, 1e-6):
            self.source, self.converged = local, True

    def _is_local_test(self, local: LocalSolution | None) -> bool:
        """A local solve holds the integers fixed, and so says nothing of their other values."""
        return bool(local and local.converged and not self._checker.form.integer.any())

    def _unflattered(
        self, verdict: Verdict, local: LocalSolution | None, check: Callable[[Vector], Verdict]
    ) -> Verdict:
        """The verdict on the followers' exact decisions, if the leader has gained from their small regrets."""
        settled, cost = self._checker.settled(verdict.z), self.cost_at(verdict.z, local)
        if self.cost_at(settled, local) <= cost + FLATTERY * self._gap * (1 + abs(cost)):
            return verdict
        exact = check(settled)
        return exact if exact.verified else verdict

    def _duals(self, local: LocalSolution | None) -> Vector:
        return self._checker.duals_of(local.multipliers) if local else np.ones(len(self._checker.used_duals))

    def _log(self, z: Vector, outcome: Callable[[], str]) -> None:
        if self._monitor.verbose:
            self._monitor.log(f"  offered {describe(self._checker.form.names, z)}: {outcome()}")
