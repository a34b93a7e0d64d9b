"""What is done at a node of the tree, so that the followers' optimality holds in the end."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.random import Generator

from bilevel.algorithms.integer.blocking import Blocking, is_blocking
from bilevel.algorithms.integer.cuts import Audit, Cut
from bilevel.algorithms.integer.decisions import Decision, Decisions
from bilevel.algorithms.integer.free_sets import ImprovingDirections, ImprovingSolutions
from bilevel.algorithms.integer.interdiction import Interdiction
from bilevel.algorithms.integer.intersection import intersection_cuts
from bilevel.algorithms.integer.linear_problem import LinearProblem
from bilevel.scip.lazy import Action, Node
from bilevel.scip.milp import NodeBudget
from bilevel.support.arrays import Indices, Vector, largest
from bilevel.support.work import Meter

ROOT_ROUNDS, INTEGRAL_ROUNDS, ROUNDS = 20, 10, 1  # of intersection cuts at one node
INTERDICTION_ROUNDS = 5  # at a fractional point; the root and whole points have MOST_ROUNDS
MOST_ROUNDS = 100
NODE_WORK = 0.5  # after so much work a fractional node gets no more cuts, since a tree pauses only between nodes
DEEP, VIOLATED = 1e-3, 1e-6  # relative violations: of a cut that is worth adding, and of one that SCIP notices
GUESSING_SHARE = 0.2  # of the work, for decisions that are guessed at fractional points
FEW_BITS = 30  # that tell the linking variables' values apart


class Enforcement:
    """The enforcement is exact because it branches until the linking variables are fixed. Cuts only speed it up."""

    def __init__(
        self,
        problem: LinearProblem,
        budget: NodeBudget,
        rng: Generator,
        *,
        solutions: bool,
        directions: bool,
        interdiction: bool,
    ) -> None:
        self.problem, self.cost, self.decisions = problem, problem.relaxation.cost, Decisions(problem, budget)
        followers = dict(enumerate(problem.followers))
        candidates = {k: Interdiction(problem, each) for k, each in followers.items() if interdiction}
        self.interdictions = {k: each for k, each in candidates.items() if each.applies}
        others = {k: each for k, each in followers.items() if k not in self.interdictions}
        self.solutions = {k: ImprovingSolutions(problem, each) for k, each in others.items() if solutions}
        moves = [ImprovingDirections(problem, each) for each in others.values() if directions]
        self.families = [*moves, *self.solutions.values()]
        self.audit = Audit(problem, self.families)
        # Few decisions are quicker to go through than the followers' many, and interdiction cuts are exact at each.
        bits = np.log2(problem.relaxation.upper - problem.relaxation.lower + 1)
        are_few = bits[problem.linking].sum() <= min(FEW_BITS, sum(bits[each.own].sum() for each in others.values()))
        self.branch_first: Indices = problem.linking if are_few or not others else problem.linking[:0]
        packings = list(self.interdictions.values())
        self._blocking = Blocking(problem, packings, budget, rng) if is_blocking(problem, packings) else None
        self.relaxation = self._blocking.relaxation if self._blocking else problem.relaxation
        self.meter, self._guessing = Meter(), Meter()  # the caller runs the first, for all the work on the tree
        self._best: Vector | None = None
        self._work_at_node = 0.0
        self.cutoff = math.inf
        self.found: list[Vector] = []
        """Points that seem bilevel feasible, and beat the cutoff."""
        self.bound = math.inf
        """The bound on the nodes that were closed for having a known best point. It holds if the check rejects that."""

    def __call__(self, node: Node) -> Action:
        """At a fractional point nothing need be done, since SCIP then branches."""
        v, linking = node.point, self.problem.linking
        self._work_at_node = self._work_at_node if node.visits else self.meter.work
        unfixed = linking[node.lower[linking] < node.upper[linking]]
        is_decided = largest(v[linking] - v[linking].round()) < 1e-7
        if node.is_integral or not len(unfixed) or (is_decided and self.interdictions):
            decision = self.decide(v)
            if action := self._close(node, decision, not len(unfixed)) or self._cut_by_replies(node, decision):
                return action
        elif self._guessing.work < GUESSING_SHARE * self.meter.work:
            with self._guessing.running():
                self._guess(v)
        is_spent = self.meter.work > self._work_at_node + NODE_WORK
        if not is_spent and (action := self._cut_by_greedy_replies(node) or self._intersect(node)):
            return action
        if not node.is_integral:
            return Action.NOTHING
        if len(unfixed):
            return node.branch(max(unfixed, key=lambda j: v[j] - node.lower[j]))
        # The leader's program was too hard for its own solver, and the tree has solved it.
        self.found.append(np.where(self.problem.relaxation.integer, v.round(), v))
        return self._prune(self.cost @ v)

    def decide(self, v: Vector) -> Decision:
        """Work out the decision that v rounds to, and keep its best point and its replies."""
        decision, is_new = self.decisions.at(v, self.cutoff)
        if is_new:
            if decision.best.point is not None:
                self.found.append(decision.best.point)
                if self._best is None or self.cost @ decision.best.point < self.cost @ self._best:
                    self._best = decision.best.point
            for k, sets in self.solutions.items():
                if (reply := decision.replies[k]) is not None:
                    sets.learn(reply)
        return decision

    def _guess(self, v: Vector) -> None:
        """Try the decision that a fractional point rounds to, or the one that the followers' prices suggest."""
        guess = self._blocking.proposal(v if self._best is None else self._best) if self._blocking else v
        if guess is not None and self.decisions.is_allowed(guess):
            self.decide(guess)

    def _close(self, node: Node, decision: Decision, is_fixed: bool) -> Action:
        """Prune if the decision's best point is the node's too. If no other decision is left, add its value cuts."""
        best, least = decision.best, self.cost @ node.point
        if is_fixed and best.is_proved:
            return self._prune(best.bound)
        if best.point is not None and self.cost @ best.point <= least + 1e-9 * (1 + abs(least)):
            return self._prune(least)
        if not is_fixed:
            return Action.NOTHING
        pairs = zip(self.problem.followers, decision.replies, strict=True)
        cuts = (Cut("a value cut", each.cost, each.cost.dot(reply)) for each, reply in pairs if reply is not None)
        return self._add_violated(node, cuts)

    def _prune(self, bound: float) -> Action:
        self.bound = min(self.bound, bound)
        return Action.PRUNED

    def _cut_by_replies(self, node: Node, decision: Decision) -> Action:
        pairs = ((each, decision.replies[k]) for k, each in self.interdictions.items())
        return self._add_violated(node, (each.cut(y[each.own], node.point) for each, y in pairs if y is not None))

    def _cut_by_greedy_replies(self, node: Node) -> Action:
        if node.depth and node.visits >= INTERDICTION_ROUNDS:
            return Action.NOTHING
        packings = (each for each in self.interdictions.values() if each.is_packing)
        return self._add_violated(
            node, (each.cut(each.greedy_reply(node.point), node.point) for each in packings), DEEP
        )

    def _intersect(self, node: Node) -> Action:
        below_root = INTEGRAL_ROUNDS if node.is_integral else ROUNDS
        if node.visits >= (below_root if node.depth else ROOT_ROUNDS):
            return Action.NOTHING
        return self._add(node, intersection_cuts(node, self.families))

    def _add_violated(self, node: Node, cuts: Iterable[Cut], violation: float = VIOLATED) -> Action:
        """Add the first of the cuts that the node's point violates."""
        for cut in cuts if node.visits < MOST_ROUNDS else ():
            if cut.row @ node.point - cut.rhs > violation * (1 + abs(cut.rhs)):
                return self._add(node, [cut])
        return Action.NOTHING

    def _add(self, node: Node, cuts: list[Cut]) -> Action:
        for cut in cuts:
            self.audit.test(cut, node)
            if not cut.row.any() or node.cut(cut.row, cut.rhs, cut.is_local) is Action.PRUNED:
                return Action.PRUNED
        return Action.CUT if cuts else Action.NOTHING
