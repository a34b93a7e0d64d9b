"""Everything that one solve holds, by name: the problem, its tools, the best point, the bound and the budget."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from bilevel.local.settings import LocalMethod
from bilevel.local.solver import LocalSolver
from bilevel.model.standard import StandardForm
from bilevel.nlp.quadratic import QuadraticFirst
from bilevel.nlp.solver import Stop
from bilevel.solving.best import Best
from bilevel.solving.bound import Bound
from bilevel.solving.budget import Budget, Counts, Finished
from bilevel.solving.monitor import Monitor
from bilevel.solving.responses import Responses
from bilevel.support.arrays import Vector
from bilevel.verification.allowance import Allowance
from bilevel.verification.checker import Checker
from bilevel.verification.verdict import Status, Verdict
from bilevel.verification.worst_cases import guard_ties

T = TypeVar("T")

LEADS = 8


@dataclass
class Reason:
    """Why there is no answer."""

    unbounded: str | None = None
    """The evidence that no point is the best."""
    failure: tuple[Status, str] | None = None
    """What was seen where no point passed the check."""


class Workspace:
    """A tool is built when it is first needed."""

    def __init__(
        self,
        form: StandardForm,
        settings: LocalMethod,
        time_limit: float = math.inf,
        *,
        start: Vector | None = None,
        gap: float = 1e-4,
        check_effort: float = 1.0,
        verbose: bool = False,
    ) -> None:
        self.budget, self.monitor = Budget(time_limit), Monitor(verbose)
        self.form, self.settings, self.start = form, settings, form.start if start is None else start
        self.checker = Checker(form, self.budget.last_deadline, Allowance(check_effort, self.budget.meter))
        guard_ties(self.checker)
        self.structure = self.checker.structure
        self.best = Best(self.checker, gap, self.monitor, self._take_note)
        self.bound, self.reason = Bound(self.best), Reason()
        self.records: list[dict[str, float]] = []
        self.leads: deque[Vector] = deque(maxlen=LEADS)
        """The latest points of relaxations that are not bilevel feasible, for whoever can repair them."""
        self.specialists = 0
        """The number of algorithms at work that were made for this kind of problem. Slower, general ones wait."""
        self.audits: list[Callable[[], str | None]] = []
        """Each tests a relaxation at the checked points, and says what is wrong with it."""
        self.reserve: list[Verdict] = []
        """The start and the response to it, checked, and kept out of the algorithm's sight."""
        self.on_better: Callable[[], object] = lambda: False
        """It is told of each new best point, and calls the solve off by returning True."""
        self.challenge: Callable[[], None] = lambda: None
        """It tries to refute the bound, before anything rests on that."""
        self._is_called_off = False
        self._shared: dict[object, Any] = {}

    def offer(self, z: Vector | None) -> bool:
        """Have a point checked, and pass a checkpoint. True if it is the new best."""
        before = self.best.verdict
        if z is not None:
            self.best.consider(z)
        is_best = self.best.verdict is not before
        self.checkpoint()
        return is_best

    def offer_bound(self, value: float, word_of: str = "") -> None:
        if value >= self.best.cost - self.best.allowed_gap:  # the point would end the solve, or refute the bound
            self.best.prove()
        self.bound.offer(value, word_of)
        self.checkpoint()

    def checkpoint(self) -> None:
        """End the algorithm if there is a reason to, and else pause it if its turn is over."""
        if self.reason.unbounded is not None:
            raise Finished(Stop.DIVERGED)
        if self._is_called_off:
            raise Finished(Stop.CALLBACK)
        self.challenge()
        if self.bound.is_closed:
            raise Finished(Stop.GAP_CLOSED)
        self.budget.make_way()

    def release_reserve(self) -> None:
        finder, self.best.finder = self.best.finder, "the start"
        while self.reserve:
            self.best.admit(self.reserve.pop(0))
        self.best.finder = finder

    def shared(self, make: Callable[..., T], *settings: object) -> T:
        """`make(workspace, *settings)`, made once for all the algorithms that ask for it."""
        if (key := (make, *settings)) not in self._shared:
            self._shared[key] = make(self, *settings)
        made: T = self._shared[key]
        return made

    def use_quadratic_solvers(self) -> None:
        """Give linear and convex quadratic pieces to HiGHS and PIQP. Call it before the first local solve."""
        self.settings = replace(self.settings, solver=QuadraticFirst(self.settings.solver))

    @cached_property
    def solver(self) -> LocalSolver:
        solver = LocalSolver(self.form, self.checker.slopes, self.settings, self.budget.deadline)
        solver.observer = self.monitor.iteration if self.monitor.verbose else None
        return solver

    @cached_property
    def responses(self) -> Responses:
        return Responses(self.checker, self.settings.solver, self.budget.deadline)

    @property
    def counts(self) -> Counts:
        """The algorithm's own counts, plus those of its local solves and responses."""
        own, used = self.budget.counts, [tool for name, tool in vars(self).items() if name in ("solver", "responses")]
        return replace(
            own,
            iterations=own.iterations + sum(tool.iterations for tool in used),
            evaluations=own.evaluations + sum(tool.evaluations for tool in used),
        )

    def _take_note(self, verdict: Verdict) -> None:
        if verdict.status is Status.UNBOUNDED:
            self.reason.unbounded = verdict.reason
        if verdict is self.best.verdict and self.bound.is_closed:
            self.best.prove()
        if verdict is self.best.verdict:
            self.bound.test(self.best.merit, self.best.found_by)
            self._is_called_off = self._is_called_off or bool(self.on_better())
