"""How much counted work a check may spend on looking beyond its first look."""

import time

from bilevel.support.work import Meter

ALONE = 10.0  # for a check that is no part of a solve
FULL, FULL_SHARE = 2.0, 0.25  # for a full check within a solve: so much, and this share of the solve's other work
SHORT, SHORT_SHARE = 0.3, 0.1  # for all the short checks of a solve together: so much, and this share
SHORTEST = 0.02  # for one short check, when that is used up
TIME_SHARE = 0.3  # of the seconds that are left; work is only an estimate of them


class Allowance:
    def __init__(self, effort: float = 1.0, solve: Meter | None = None) -> None:
        self.effort, self.solve = effort, solve
        self.checks, self.spent = Meter(), Meter()
        """The work of all checks, and that part of the short ones which was theirs to leave out."""
        self.points = 0
        """The number of points that were checked."""

    @property
    def mean_check(self) -> float:
        return self.checks.work / max(self.points, 1)

    def full(self, deadline: float) -> float:
        return self._in_time(FULL + FULL_SHARE * self._rest if self.solve else ALONE, deadline)

    def short(self, deadline: float) -> float:
        earned = SHORT + SHORT_SHARE * self._rest
        return self._in_time(min(max(earned - self.spent.work / self.effort, SHORTEST), SHORT), deadline)

    @property
    def _rest(self) -> float:
        return max(self.solve.work - self.checks.work, 0.0) if self.solve else 0.0

    def _in_time(self, work: float, deadline: float) -> float:
        return min(self.effort * work, TIME_SHARE * (deadline - time.monotonic()))
