"""Zero-sum interdiction of packing problems, where the leader cares only how much profit the followers keep."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.optimize import linprog

from bilevel.algorithms.integer.interdiction import Interdiction
from bilevel.algorithms.integer.linear_problem import PIVOTS, LinearProblem
from bilevel.scip.milp import Milp, MilpSolver, NodeBudget
from bilevel.support.arrays import Vector
from bilevel.support.work import charge

NODES = 20  # of the leader's program for one proposal
NOISE = (0.02, 0.05, 0.15, 0.4)  # of the prices, in turn at random
PRICING_WORK, ENTRY_WORK = 3e-3, 2e-6


class Blocking:
    """It needs `problem.opposition`, a packing problem for each follower, and no row of the leader on their items."""

    def __init__(
        self, problem: LinearProblem, packings: list[Interdiction], budget: NodeBudget, rng: Generator
    ) -> None:
        self.problem, self.packings, self.budget, self.rng = problem, packings, budget, rng
        whole, items = problem.relaxation, np.concatenate([each.own for each in packings])
        rows, upper = np.flatnonzero(np.diff(whole.matrix[:, items].indptr) == 0), whole.upper.copy()
        upper[items] = 0.0
        self._leaders = replace(
            whole, matrix=whole.matrix[rows], rhs=whole.rhs[rows], is_equality=whole.is_equality[rows], upper=upper
        )
        self._solver = MilpSolver(self._leaders, budget, is_plain=False)
        self._priced: tuple[Vector, list[Vector]] | None = None

    @property
    def relaxation(self) -> Milp:
        """The leader's own program. One item of each follower stands for all its profit, which the cuts then bound.

        The other items would only make each linear program larger and degenerate.
        """
        lower, upper, integer = self._leaders.lower.copy(), self._leaders.upper.copy(), self._leaders.integer.copy()
        for each in self.packings:
            j, most = each.own[each.profit.argmax()], np.maximum(each.profit, 0.0) @ each.most
            upper[j], integer[j] = most / each.profit.max(), False
        return replace(self._leaders, lower=lower, upper=upper, integer=integer)

    def proposal(self, v: Vector) -> Vector | None:
        """A decision that shuts the items whose profit most exceeds the price of their resources at v.

        That is a step of alternating minimisation on the dual of the followers' linear relaxations, which Caprara,
        Carvalho, Lodi and Woeginger (2016) solve whole. From the same v, further proposals shake the prices.
        """
        is_new, cost, rng = self._priced is None or self._priced[0] is not v, self._leaders.cost.copy(), self.rng
        if self._priced is None or is_new:
            self._priced = v, [self._prices(each, v) for each in self.packings]
        noise = 0.0 if is_new else rng.choice(NOISE)
        assert self.problem.opposition is not None
        for each, prices, weight in zip(self.packings, self._priced[1], self.problem.opposition, strict=True):
            paid = (prices * rng.lognormal(0.0, noise, len(prices))) @ each.use
            surplus = np.maximum(each.profit - paid * rng.lognormal(0.0, noise / 2, len(paid)), 0.0)
            cost -= weight * ((surplus + 1e-3 * each.profit) * each.most) @ each.shut
        self._solver.change_cost(cost)
        return self._solver.solve(self._leaders.rhs, NODES).point

    def _prices(self, packing: Interdiction, v: Vector) -> Vector:
        """The multipliers of a follower's resources, in its linear relaxation at v; zeros if there are none."""
        if not len(packing.capacity):
            return np.zeros(0)
        charge(PRICING_WORK + ENTRY_WORK * packing.use.nnz)
        most = packing.most * np.clip(1 - packing.shut @ v - packing.shut_at_zero, 0.0, 1.0)
        limits = {"maxiter": PIVOTS * sum(packing.use.shape), "time_limit": self.budget.seconds_left}
        found = linprog(-packing.profit, packing.use, packing.capacity, bounds=np.c_[0 * most, most], options=limits)
        return np.asarray(-found.ineqlin.marginals if found.status == 0 else 0 * packing.capacity)


def is_blocking(problem: LinearProblem, packings: list[Interdiction]) -> bool:
    if problem.opposition is None or not 0 < len(packings) == len(problem.followers):
        return False
    items, rows = np.concatenate([each.own for each in packings]), sum(len(each.rows) for each in problem.followers)
    are_packings = all(each.is_packing and each.profit.max() > 0 for each in packings)
    return are_packings and np.count_nonzero(np.diff(problem.relaxation.matrix[:, items].indptr)) == rows
