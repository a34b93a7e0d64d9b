"""Branch and cut on the high-point relaxation, in one tree of SCIP's."""

import math
from contextlib import closing
from dataclasses import dataclass

from numpy.random import Generator

from bilevel.algorithms.integer.enforcement import Enforcement
from bilevel.algorithms.integer.linear_problem import LinearProblem, linear_problem
from bilevel.nlp.solver import Stop
from bilevel.reformulation.steps import step_of
from bilevel.scip.lazy import Action, LazyTree, Node
from bilevel.scip.milp import NodeBudget
from bilevel.solving.algorithm import BuiltIn
from bilevel.solving.workspace import Workspace
from bilevel.support.errors import require
from bilevel.support.work import Meter
from bilevel.verification.verdict import Verdict

ROUND_NODES, ROUND_WORK = 200, 0.05  # at most, between two reports of the bound


@dataclass(frozen=True)
class BranchAndCut(BuiltIn):
    """It solves linear problems in which the followers' constraints hold only integer variables of the leader."""

    improving_solutions: bool = True
    """Intersection cuts from the followers' best responses."""
    improving_directions: bool = True
    """Intersection cuts from moves that help a follower."""
    interdiction: bool = True
    """Interdiction cuts, for a follower whose items the leader can only shut."""
    work: float = math.inf
    """The most work, in nodes of a small program. Those that are solved at the tree's nodes count too."""

    def __post_init__(self) -> None:
        require(self, "work", self.work >= 1, "at least 1")

    def _work(self, workspace: Workspace, rng: Generator) -> Stop:
        """Raises Unsupported, before anything is offered, if the problem is of another kind."""
        structure, budget = workspace.structure, NodeBudget(workspace.budget.deadline)
        has_integer_follower = any(each.is_integer for each in structure.followers)
        if structure.is_linear and not has_integer_follower:
            workspace.budget.end_turn()  # branch and bound is mostly quicker here
        problem = linear_problem(workspace.form, structure, budget)
        workspace.specialists += has_integer_follower
        try:
            workspace.checkpoint()
            run = _Run(self, problem, workspace, budget, rng)
            with closing(run.tree):
                return run.complete()
        finally:
            workspace.specialists -= has_integer_follower


class _Run:
    """The tree pauses for every point that it finds, so that the check runs in the caller's thread."""

    def __init__(
        self, settings: BranchAndCut, problem: LinearProblem, workspace: Workspace, budget: NodeBudget, rng: Generator
    ) -> None:
        self.problem, self.workspace, self.best = problem, workspace, workspace.best
        self.budget, self.most_work, self.round = budget, settings.work, Meter()
        self.enforcement = Enforcement(
            problem,
            self.budget,
            rng,
            solutions=settings.improving_solutions,
            directions=settings.improving_directions,
            interdiction=settings.interdiction,
        )
        self.tree = LazyTree(self.enforcement.relaxation, self._enforce, self.budget, self.enforcement.branch_first)
        self.tree.trouble = problem.poor_scaling or self.tree.trouble
        self.step = step_of(problem.relaxation.cost, problem.relaxation.integer)
        self._decided: Verdict | None = None
        workspace.audits.append(self._audit)

    def complete(self) -> Stop:
        problem, tree, workspace = self.problem, self.tree, self.workspace
        while not tree.is_finished and self.budget.work < self.most_work:
            workspace.checkpoint()
            before, self.enforcement.cutoff = tree.nodes, min(self._cutoff(), tree.cutoff)
            with self.enforcement.meter.running(), Meter().running() as self.round:
                tree.grow(ROUND_NODES, self.enforcement.cutoff, workspace.budget.deadline)
            workspace.budget.counts.nodes += tree.nodes - before
            self._offer_points()
            if fault := self._audit():
                workspace.bound.withdraw(fault)
            bound = problem.leader_cost(self._bound())
            workspace.monitor.log(f"  {tree.nodes} nodes: the bound is {workspace.form.leader.sign * bound:.8g}")
            workspace.bound.explain(
                f"{tree.trouble}; rescaling the model may give one"
                if tree.trouble
                else "SCIP had found none when it was stopped"
            )
            workspace.offer_bound(bound)
        return Stop.NO_PROGRESS if tree.is_finished else Stop.WORK_LIMIT

    def _enforce(self, node: Node) -> Action:
        # Another member may have found the best point, and its replies give new cuts.
        if self.best and self.best.verdict is not self._decided:
            self._decided = self.best.verdict
            self.enforcement.decide(self.problem.variables(self.best.z))
        action = self.enforcement(node)
        if self.enforcement.found or self.round.work > ROUND_WORK or self.budget.work > self.most_work:
            self.tree.pause()
        return action

    def _audit(self) -> str | None:
        """What is wrong with the cuts, if a checked point shows that something is."""
        for verdict in self.best.verified:  # one that was seen before may have had its full check since
            self.enforcement.audit.admit(verdict)
        self.enforcement.audit.test_sets()
        return self.enforcement.audit.fault

    def _offer_points(self) -> None:
        found, self.enforcement.found = self.enforcement.found, []
        for z in map(self.problem.point, sorted(found, key=self.problem.relaxation.cost.dot)):
            verdict = self.best.consider(z)
            is_rejected = self.best.could_win(self.best.cost_at(z)) and not (verdict and verdict.verified)
            # SCIP may take for a tie what the check does not.
            if is_rejected and (response := self.workspace.responses.optimistic(z)) is not None:
                self.best.consider(response)

    def _cutoff(self) -> float:
        """The best point's cutoff, lowered almost to the next value that the objective can take."""
        cutoff = self.problem.value(self.best.cutoff)
        if not (self.step and math.isfinite(cutoff)):
            return cutoff
        return min(cutoff, self.step * (math.ceil(cutoff / self.step) - 0.9))

    def _bound(self) -> float:
        """The tree's bound, raised to the next value that the objective can take."""
        bound = min(self.tree.bound, self.enforcement.bound)
        if not (self.step and math.isfinite(bound)):
            return bound
        steps = bound / self.step
        return max(bound, self.step * math.ceil(steps - 1e-6 * (1 + abs(steps))))
