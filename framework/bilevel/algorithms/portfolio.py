"""The default: algorithms that take turns, and share the best point and the bound."""

import math
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial

from numpy.random import Generator, default_rng

from bilevel.algorithms.bounding.branch_and_bound import STOPPED_EARLY, BranchAndBound
from bilevel.algorithms.members import as_algorithm, default_members, switched
from bilevel.nlp.solver import Stop
from bilevel.solving.algorithm import Algorithm, BuiltIn, run_on
from bilevel.solving.diagnosis import diagnose
from bilevel.solving.turns import Turns
from bilevel.solving.workspace import Workspace
from bilevel.support.errors import Unsupported, require

# Work is counted in about seconds; see support/work.py.
TURN = 0.03
STAGGER = 0.012  # by which each member's first turn comes later than that of the one before it
FAVOUR = 16  # a member that keeps gaining gets up to so many times the work of one that does not
TREES_WAIT = 1 / 3  # a tree waits for this share of a long step's work, since it alone can end the solve early
NARROWER, MUCH_NARROWER = 0.97, 0.5  # a gap that falls to this share earns its member favour, and the solve patience
OPERATION_PATIENCE = 1.5e-4  # times the number of operations in the problem's functions to the power 1.5
PATIENCE, PATIENCE_IF_FINITE = (0.6, 2.0), (1.5, 15.0)  # the least and the most
CHECKS = 200  # where each point is dear to check, the patience pays for so many, up to the most of PATIENCE


@dataclass(frozen=True)
class Portfolio(BuiltIn):
    """Its members take turns until the gap is closed, or until none of them gains any more."""

    exhaustive: bool = False
    """Go on until the gap is closed or the time is up, however long nothing is gained."""
    local_search: bool = True
    """If this is false, the built-in members that use no tree of SCIP's are left out."""
    branch_and_bound: bool = True
    """If this is false, the members that use such a tree are left out."""
    duality: bool = True
    """If this is false, no member cancels products of prices and amounts, or dualises a zero-sum problem."""
    neighbourhoods: bool = True
    """This has no effect. It is accepted because it was released."""
    nested: bool = True
    """If this is false, the member `nested` is left out."""
    members: tuple[Algorithm, ...] = field(default_factory=default_members)
    """The algorithms, or their names in the group `algorithm`. Their first turns come in this order."""

    def __post_init__(self) -> None:
        require(self, "members", isinstance(self.members, list | tuple) and len(self.members) > 0, "a list of names")
        object.__setattr__(self, "members", tuple(map(as_algorithm, self.members)))

    def _work(self, workspace: Workspace, rng: Generator) -> Stop:
        workspace.bound.explain(STOPPED_EARLY)
        workspace.release_reserve()
        workspace.checkpoint()
        workspace.use_quadratic_solvers()
        algorithms = switched(
            self.members,
            local_search=self.local_search,
            trees=self.branch_and_bound,
            duality=self.duality,
            nested=self.nested,
        )
        seed = int(rng.integers(2**32))
        with ExitStack() as stack:
            members = [_Member(each, workspace, seed, place) for place, each in enumerate(algorithms)]
            for member in members:
                stack.callback(member.close)
            stop = _share_out(members, workspace, self.exhaustive)
            if not (workspace.best or workspace.reason.failure):
                diagnose(workspace)
                if workspace.best:  # it is a point at random, which the members can improve
                    stop = _share_out(members, workspace, self.exhaustive)
        if workspace.bound.why_none == STOPPED_EARLY:
            workspace.bound.explain("no member that gives one was run")
        return stop


class _Member(Turns):
    def __init__(self, algorithm: Algorithm, workspace: Workspace, seed: int, place: int) -> None:
        rng = default_rng([seed, *algorithm.name.encode()])  # so that leaving one out changes no other's numbers
        super().__init__(partial(_unless_declined, algorithm, workspace, rng), workspace.budget)
        self.name, self.work_at_gain = algorithm.name, -STAGGER * place
        self._wait = TREES_WAIT if isinstance(algorithm, BranchAndBound) else 1.0

    @property
    def account(self) -> float:
        """The member with the least goes next."""
        return self.work - self.work_at_gain + self._wait * self.ahead + self.work / FAVOUR


def _unless_declined(algorithm: Algorithm, workspace: Workspace, rng: Generator) -> None:
    with suppress(Unsupported):
        run_on(algorithm, workspace, rng)


def _share_out(members: list[_Member], workspace: Workspace, is_exhaustive: bool) -> Stop:
    """Give turns until no member is ready, or until the patience has run out."""
    best, bound, progress = workspace.best, workspace.bound, _Progress(workspace)
    while ready := [member for member in members if member.is_ready]:
        member = min(ready, key=lambda member: member.account)
        if not (is_exhaustive or progress.allows(member.ahead)):
            if bound.why_none == STOPPED_EARLY and any(each.ahead for each in ready):
                bound.explain("the problem is too large for the default's work; method=global tries all the same")
            return Stop.WORK_LIMIT
        best.finder = member.name
        member.take(TURN)
        if progress.has_gained():
            member.work_at_gain = member.work
        workspace.checkpoint()
    return Stop.NO_PROGRESS


class _Progress:
    """What the turns have gained, and how long the default may go on for that."""

    def __init__(self, workspace: Workspace) -> None:
        self.best, self.bound, self.budget = workspace.best, workspace.bound, workspace.budget
        self.patience, self.allowance = _patience(workspace), workspace.checker.allowance
        self.cost, self.gap, self.patient_gap, self.discoveries = self.best.cost, math.inf, 1.0, 0
        self.renewed_at, self.work_at_best = 2 * self.budget.meter.work, 0.0

    def allows(self, ahead: float) -> bool:
        """While nothing has been found, even a step that outlasts the patience is worth taking."""
        has_found = self.best.found_by != "the start" or self.best.converged
        patience = max(self.patience, min(CHECKS * self.allowance.mean_check, PATIENCE[1]))
        # After a better point, the solve goes on for at least all the work so far.
        return self.budget.meter.work + ahead * has_found <= max(self.renewed_at + patience, 2 * self.work_at_best)

    def has_gained(self) -> bool:
        """Whether the last turn has gained. A discovery is no gain, and yet it renews the patience."""
        work, gap = self.budget.meter.work, self.bound.gap
        is_better = self.best.cost < self.cost - self.best.allowed_gap
        if is_better or self.budget.discoveries > self.discoveries or gap < MUCH_NARROWER * self.patient_gap:
            self.patient_gap, self.discoveries = min(gap, 1.0), self.budget.discoveries
            self.renewed_at = max(self.renewed_at, work)
            self.work_at_best = work if is_better else self.work_at_best
        # A gap above 100% tells little, so only a large step counts there.
        if has_gained := is_better or gap < (NARROWER if gap < 1 else MUCH_NARROWER) * self.gap:
            self.cost, self.gap = self.best.cost, gap
        return has_gained


def _patience(workspace: Workspace) -> float:
    """How much work may pass without a gain. A tree that branches on pairs and integers ends, and so earns more."""
    structure = workspace.structure
    if structure.has_integers and structure.is_linear:  # even a small one may need a large tree
        return PATIENCE_IF_FINITE[1]
    least, most = PATIENCE_IF_FINITE if structure.has_integers or structure.is_quadratic else PATIENCE
    return min(max(OPERATION_PATIENCE * math.pow(len(structure.tape), 1.5), least), most)
