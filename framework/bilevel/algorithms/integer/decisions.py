"""What follows once the linking variables are fixed: each follower's best response, and the leader's best point."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel.algorithms.integer.linear_problem import LinearProblem
from bilevel.scip.milp import Milp, MilpSolver, NodeBudget, Optimum, compact
from bilevel.support.arrays import Indices, Vector

FOLLOWER_NODES, LEADER_NODES = 200_000, 20_000  # for one program


class Decision(NamedTuple):
    """What follows from one value of the linking variables."""

    replies: list[Vector | None]
    """For each follower, a vector of those values and a feasible reply, zero elsewhere; None if none was found."""
    best: Optimum
    """The leader's optimum among the points at which no follower does worse than with its reply.

    Every bilevel-feasible point is among them, so the bound holds even if a reply is not the best.
    """


class _Part:
    """A program in some of the variables. The linking ones move its right-hand side."""

    def __init__(self, whole: Milp, cost: Vector, rows: Indices, columns: Indices, budget: NodeBudget) -> None:
        self.columns, matrix = columns, whole.matrix[rows]
        bounds = whole.lower[columns], whole.upper[columns], whole.integer[columns]
        self.milp = Milp(cost[columns], matrix[:, columns], whole.rhs[rows], whole.is_equality[rows], *bounds)
        self.matrix, self.solver = compact(matrix), MilpSolver(self.milp, budget)

    def solve(self, linking: Vector, rhs: Vector, nodes: int, cutoff: float = math.inf) -> Optimum:
        found = self.solver.solve(rhs - self.matrix @ linking, nodes, cutoff)
        if found.point is None:
            return found
        point = linking.copy()
        point[self.columns] = found.point
        return found._replace(point=point)

    def holds_at(self, linking: Vector, own: Vector) -> bool:
        """Every cut rests on a reply that is feasible, so SCIP's word for that is not enough."""
        terms = np.abs(self.milp.rhs) + abs(self.matrix) @ np.abs(linking)
        return not len(self.milp.broken_rows(own, self.milp.rhs - self.matrix @ linking, terms))


class Decisions:
    """The decisions of the leader, each worked out once."""

    def __init__(self, problem: LinearProblem, budget: NodeBudget) -> None:
        self.problem, self.budget, self.whole = problem, budget, problem.relaxation
        self._followers = [_Part(self.whole, each.cost, each.rows, each.own, budget) for each in problem.followers]
        others = np.setdiff1d(np.arange(len(problem.units)), problem.linking)
        self._own_rows = np.diff(self.whole.matrix[:, others].indptr) == 0
        self._own_matrix = compact(self.whole.matrix[self._own_rows])
        self._known: dict[bytes, Decision] = {}
        self._replies: dict[tuple[int, bytes], Vector | None] = {}

    def is_allowed(self, v: Vector) -> bool:
        """Whether v rounds to a decision that keeps the rows which have only linking variables."""
        excess = self._own_matrix @ v.round() - self.whole.rhs[self._own_rows]
        return bool((np.where(self.whole.is_equality[self._own_rows], np.abs(excess), excess) <= 1e-6).all())

    def at(self, v: Vector, cutoff: float) -> tuple[Decision, bool]:
        """The decision that v's linking variables round to, and whether it is new. The cutoff may only fall."""
        linking = np.zeros(len(v))
        linking[self.problem.linking] = v[self.problem.linking].round() + 0.0
        key = linking[self.problem.linking].tobytes()
        if is_new := key not in self._known:
            replies = [self._reply(k, linking) for k in range(len(self._followers))]
            self._known[key] = Decision(replies, self._best(linking, replies, cutoff))
        return self._known[key], is_new

    def _best(self, linking: Vector, replies: list[Vector | None], cutoff: float) -> Optimum:
        pairs = zip(self.problem.followers, replies, strict=True)
        values = [math.inf if reply is None else follower.cost @ reply for follower, reply in pairs]
        if self.problem.opposition is not None and math.isfinite(sum(values)):  # then no tie can help the leader
            point = linking + sum(reply - linking for reply in replies if reply is not None)
            if not len(self.whole.broken_rows(point, self.whole.rhs)):
                cost = float(self.whole.cost @ point)
                return Optimum(point if cost < cutoff else None, min(cost, cutoff), True)
        paid = float(self.whole.cost @ linking)
        best = self._leader.solve(linking, np.r_[self.whole.rhs, values], LEADER_NODES, cutoff - paid)
        return best._replace(bound=best.bound + paid)

    def _reply(self, k: int, linking: Vector) -> Vector | None:
        part = self._followers[k]
        key = k, (part.matrix @ linking).tobytes()  # many decisions look the same to one follower
        if key not in self._replies:
            point = part.solve(linking, part.milp.rhs, FOLLOWER_NODES).point
            y = None if point is None else point[part.columns]
            self._replies[key] = y if y is not None and part.holds_at(linking, y) else None
        if (y := self._replies[key]) is None:
            return None
        reply = linking.copy()
        reply[part.columns] = y
        return reply

    @cached_property
    def _leader(self) -> _Part:
        whole = self.whole
        costs = np.reshape([follower.cost for follower in self.problem.followers], (-1, len(whole.cost)))
        matrix, none = sparse.vstack((whole.matrix, sparse.csr_array(costs)), format="csr"), np.zeros(len(costs))
        rows = matrix, np.r_[whole.rhs, none], np.r_[whole.is_equality, none > 0]
        limited = Milp(whole.cost, *rows, whole.lower, whole.upper, whole.integer)
        columns = np.setdiff1d(np.arange(len(whole.cost)), self.problem.linking)
        return _Part(limited, whole.cost, np.arange(matrix.shape[0]), columns, self.budget)
