"""A mixed-integer linear bilevel problem as sparse arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bilevel.algorithms.integer.presolving import with_small_big_ms, without_dominated
from bilevel.analysis.affine import affine
from bilevel.analysis.structure import Structure
from bilevel.model.standard import StandardForm
from bilevel.reformulation.disjunctive import row_weight
from bilevel.scip.milp import ROUNDING, Milp, NodeBudget, row_extremes
from bilevel.scip.trouble import HARMLESS, MAX_NUMBER, MAX_SPREAD
from bilevel.support.arrays import Indices, Matrix, Vector
from bilevel.support.errors import Unsupported
from bilevel.support.work import charge

ENTRY_WORK = 3e-6  # of finding and scaling one coefficient
PIVOTS = 20  # at most, for each row and column of a linear program


@dataclass(frozen=True, eq=False)
class LinearFollower:
    """It minimises cost @ v over v[own], under the rows `rows` of the high-point relaxation."""

    own: Indices
    cost: Vector  # zero outside `own`
    rows: Indices  # those that have a variable of its own


class LinearProblem:
    """The problem in variables v, with z = origin + units * v. Rows and variables are scaled for SCIP's tolerances."""

    def __init__(self, form: StandardForm, functions: Matrix, constants: Vector) -> None:
        """`form.functions` is functions @ z + constants."""
        self._form, players = form, len(form.players)
        costs, matrix, rhs = functions[:players].toarray(), functions[players:], -constants[players:]
        rows = [np.arange(part.start, part.stop) - players for part in form.rows]
        is_equality, lower, upper = form.is_equality, form.lower.copy(), form.upper.copy()
        for k, player in enumerate(form.followers, start=1):
            own = player.index
            costs[k, : own[0]] = costs[k, own[-1] + 1 :] = 0.0
            own_rows = matrix[rows[k]][:, own], is_equality[rows[k]]
            lower[own], upper[own] = without_dominated(costs[k, own], *own_rows, lower[own], upper[own])

        self.units, self.origin = np.minimum(1.0, upper - lower), np.clip(0.0, lower, upper)
        lower, upper = ((bound - self.origin) / np.where(self.units > 0, self.units, 1.0) for bound in (lower, upper))
        self.offset = float(constants[0] + costs[0] @ self.origin)
        costs, matrix, rhs = costs * self.units, matrix @ sparse.diags_array(self.units), rhs - matrix @ self.origin
        matrix.eliminate_zeros()
        matrix.sort_indices()
        # What rounding has left of a row whose variables are all fixed is no violation.
        rhs[(np.diff(matrix.indptr) == 0) & (np.abs(rhs) <= 1e-9)] = 0.0
        matrix, rhs = with_small_big_ms(matrix, rhs, is_equality, lower, upper, form.integer)
        weights = np.array([row_weight(slope or 1.0) for slope in np.abs(costs).max(axis=1).tolist()])
        costs, self.weight = costs * weights[:, None], float(weights[0])

        self.relaxation = Milp(costs[0], matrix, rhs, is_equality, lower, upper, form.integer).scaled()
        """The high-point relaxation: all constraints, and no follower's optimality."""
        self.followers = [
            LinearFollower(own, costs[k], rows[k][np.diff(matrix[rows[k]][:, own].indptr) > 0])
            for k, player in enumerate(form.followers, start=1)
            if costs[k].any() and len(own := player.index[self.units[player.index] > 0])
        ]
        """The followers that have a choice and a preference."""
        seen = np.concatenate([matrix.indices[:0], *(matrix[each.rows].indices for each in self.followers)])
        self.linking: Indices = np.intersect1d(form.leader.index, seen)

    def point(self, v: Vector) -> Vector:
        return np.asarray(self.origin + self.units * v)

    def variables(self, z: Vector) -> Vector:
        """The inverse of `point`. A fixed variable is zero only if z has it at its value."""
        return np.asarray((z - self.origin) / np.where(self.units > 0, self.units, 1.0))

    def leader_cost(self, value: float) -> float:
        """The leader's cost, from a value of the relaxation's objective."""
        return value / self.weight + self.offset

    def value(self, leader_cost: float) -> float:
        return (leader_cost - self.offset) * self.weight

    def inequalities(self, follower: LinearFollower) -> tuple[Matrix, Vector]:
        """All that limits the follower, its finite bounds too, as matrix @ v <= rhs."""
        whole, rows, own = self.relaxation, follower.rows, follower.own
        equalities, identity = rows[whole.is_equality[rows]], sparse.eye_array(len(whole.cost), format="csr")[own]
        matrix = sparse.vstack((whole.matrix[rows], -whole.matrix[equalities], identity, -identity), format="csr")
        rhs = np.concatenate((whole.rhs[rows], -whole.rhs[equalities], whole.upper[own], -whole.lower[own]))
        return matrix[np.isfinite(rhs)], rhs[np.isfinite(rhs)]

    @cached_property
    def opposition(self) -> list[float] | None:
        """Each follower's w >= 0, if the leader's cost is -sum of w f apart from the linking variables."""
        rest, weights = self.relaxation.cost.copy(), []
        rest[self.linking] = 0.0
        for cost in (follower.cost for follower in self.followers):
            weights.append(max(-float(rest[steepest := np.abs(cost).argmax()] / cost[steepest]), 0.0))
            rest += weights[-1] * cost
        return weights if (np.abs(rest) <= ROUNDING * np.abs(self.relaxation.cost)).all() else None

    @cached_property
    def poor_scaling(self) -> str | None:
        """Why SCIP's bound cannot be trusted, if the numbers of some row are too far apart for its tolerances."""
        whole, labels = self.relaxation, (label for player in self._form.players for label in player.labels[1:])
        sizes, reach = abs(whole.matrix), np.maximum(-whole.lower, whole.upper)
        most = row_extremes(sizes)[1]
        sizes.data[sizes.data * reach[sizes.indices] <= HARMLESS] = np.inf
        is_poor = (most > MAX_SPREAD * row_extremes(sizes)[0]) | (np.abs(whole.rhs) > MAX_NUMBER * most)
        poor = next((label for label, each in zip(labels, is_poor.tolist(), strict=True) if each), None)
        return poor and f"the numbers in {poor} differ too much in size for SCIP's tolerances"

    def is_bounded(self, budget: NodeBudget) -> bool:
        """It was shown that no objective falls without limit along a ray of its player's constraints."""
        whole, everything = self.relaxation, np.arange(len(self.units))
        leader = LinearFollower(everything, whole.cost, np.arange(len(whole.rhs)))
        return all(self._has_no_falling_ray(player, budget) for player in (leader, *self.followers))

    def _has_no_falling_ray(self, player: LinearFollower, budget: NodeBudget) -> bool:
        whole, own, cost = self.relaxation, player.own, player.cost[player.own]
        box = np.c_[-1.0 * np.isinf(whole.lower[own]), np.isinf(whole.upper[own])]
        if not (cost[:, None] * box < 0).any():
            return True
        rows, is_equality = whole.matrix[player.rows][:, own], whole.is_equality[player.rows]
        rows = sparse.vstack((rows, -rows[is_equality]))
        charge(ENTRY_WORK * rows.nnz)
        limits = {"maxiter": PIVOTS * sum(rows.shape), "time_limit": budget.seconds_left}
        ray = linprog(cost, rows, np.zeros(rows.shape[0]), bounds=box, options=limits)
        return bool(ray.status == 0 and ray.fun > -1e-9)


def linear_problem(form: StandardForm, structure: Structure, budget: NodeBudget) -> LinearProblem:
    """The problem as sparse arrays. Raises Unsupported unless branch and cut can take it."""

    def refusal(why: str) -> Unsupported:
        return Unsupported(f"BranchAndCut cannot take this problem, since {why}; use method=default or method=global")

    if not (parts := structure.is_linear and affine(form.functions, form.z)):
        raise refusal("it is not linear")
    if not structure.are_independent:
        raise refusal("its followers depend on each other")
    charge(ENTRY_WORK * parts[0].nnz)
    problem = LinearProblem(form, *parts)
    if continuous := [form.names[i] for i in problem.linking if not form.integer[i]]:
        raise refusal(f"a follower's constraint has the leader's continuous variable '{continuous[0]}'")
    slopes = (np.abs(follower.cost[follower.cost != 0]) for follower in problem.followers)
    if any(each.max() > MAX_SPREAD * each.min() for each in slopes):
        raise refusal("the coefficients of a follower's objective differ too much in size")
    if not problem.is_bounded(budget):
        raise refusal("a linear relaxation of it is unbounded")
    return problem
