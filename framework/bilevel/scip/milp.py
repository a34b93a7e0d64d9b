"""A mixed-integer linear program that is solved again and again, with other right-hand sides."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyscipopt as scip
from scipy import sparse

from bilevel.reformulation.disjunctive import row_weight
from bilevel.scip import settings
from bilevel.scip.model import INFINITY
from bilevel.scip.tree import PIVOT_DOUBLES
from bilevel.support.arrays import Indices, Mask, Matrix, Vector
from bilevel.support.work import charge

PLAIN_NODES = 300  # up to which plain branching is quicker than presolving, cuts and heuristics
START_NODES = 10  # what starting a solve costs
SMALL = 1_000  # coefficients and variables; a node of such a program costs twice that of a tiny one
VIOLATION, ROUNDING = 1e-9, 1e-14  # of a continuous variable's unit, and of a row's terms
MOST_SPLITS = 30  # of one program, on integers that SCIP takes for whole although a big-M makes them leak
# Counted work: of making a model and each entry of it, of a solve and each entry, and of a node and a pivot.
MODEL_WORK, ENTRY_WORK = 3e-3, 2e-6
SOLVE_WORK, SOLVED_ENTRY_WORK = 8e-4, 1e-6
NODE_WORK, PIVOT_WORK = 8e-5, 1.5e-5
FULL_SOLVE = 4  # times as much as a plain one, it costs to start a solve with presolving, cuts and heuristics


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise cost @ v with matrix @ v <= rhs, or == rhs where `is_equality`, and lower <= v <= upper."""

    cost: Vector
    matrix: Matrix  # sparse, by rows, and without stored zeros
    rhs: Vector
    is_equality: Mask
    lower: Vector
    upper: Vector
    integer: Mask

    @property
    def size(self) -> int:
        return int(self.matrix.nnz) + len(self.cost)

    @property
    def node_work(self) -> float:
        """What a node costs, if one of a tiny program costs 1."""
        return 1 + self.size / SMALL

    def broken_rows(self, point: Vector, rhs: Vector, rhs_terms: Vector | float = 0.0) -> Indices:
        """The rows that a point with whole integers violates. `rhs_terms` is the size of what was summed into `rhs`."""
        excess = self.matrix @ point - rhs
        allowed = self._tolerances + ROUNDING * (self._magnitudes @ np.abs(point) + rhs_terms)
        return np.flatnonzero(np.where(self.is_equality, np.abs(excess), excess) > allowed)

    def restricted(self, j: int, low: float, high: float) -> "Milp":
        """The program with other bounds on one variable. A fixed one leaves the rows, since bounds have tolerances."""
        lower, upper, matrix, rhs = self.lower.copy(), self.upper.copy(), self.matrix.copy(), self.rhs
        lower[j], upper[j] = low, high
        if low == high:
            rhs = rhs - low * matrix[:, [j]].toarray()[:, 0]
            matrix.data[matrix.indices == j] = 0.0
            matrix.eliminate_zeros()
        return replace(self, matrix=matrix, rhs=rhs, lower=lower, upper=upper).scaled()

    def scaled(self) -> "Milp":
        """The program with each row's largest coefficient in the range that suits SCIP's tolerances."""
        weights = np.array(list(map(row_weight, row_extremes(self._magnitudes)[1].tolist())))
        matrix = self.matrix.copy()
        matrix.data *= np.repeat(weights, np.diff(matrix.indptr))
        return replace(self, matrix=matrix, rhs=self.rhs * weights)

    @cached_property
    def _magnitudes(self) -> Matrix:
        return abs(self.matrix)

    @cached_property
    def _tolerances(self) -> Vector:
        return row_tolerances(self._magnitudes, self.integer)

    def add_rows(self, model: scip.Model, variables: list[Any]) -> list[Any]:
        """Give the model its constraints, and return them."""
        charge(ENTRY_WORK * self.size)
        terms = [scip.scip.Term(variable) for variable in variables]
        entries = list(
            zip(map(terms.__getitem__, self.matrix.indices.tolist()), self.matrix.data.tolist(), strict=True)
        )
        rows = (scip.Expr(dict(entries[first:end])) for first, end in pairwise(self.matrix.indptr.tolist()))
        sides = zip(rows, np.minimum(self.rhs, INFINITY).tolist(), self.is_equality.tolist(), strict=True)
        return [model.addCons(scip.ExprCons(row, rhs if is_equality else None, rhs)) for row, rhs, is_equality in sides]


def row_tolerances(magnitudes: Matrix, integer: Mask) -> Vector:
    """By how much each row may be violated. Integers are exact, and a large coefficient excuses nothing."""
    return np.where(magnitudes @ ~integer > 0, VIOLATION * row_extremes(magnitudes)[0], 0.0)


def row_extremes(magnitudes: Matrix) -> tuple[Vector, Vector]:
    """The least and the greatest stored entry of each row; 1 for an empty row."""
    least, most = np.ones((2, magnitudes.shape[0]))
    firsts = magnitudes.indptr[filled := np.flatnonzero(np.diff(magnitudes.indptr))]
    least[filled], most[filled] = (each.reduceat(magnitudes.data, firsts) for each in (np.minimum, np.maximum))
    return least, most


def compact(matrix: Matrix) -> Matrix:
    """The matrix in the form whose products are quicker: dense if it is small or well filled, and else sparse."""
    matrix = sparse.csr_array(matrix)
    return matrix.toarray() if math.prod(matrix.shape) <= 30_000 + 5 * matrix.nnz else matrix


def dense(matrix: Matrix) -> Matrix:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class Optimum(NamedTuple):
    point: Vector | None  # the best that was found below the cutoff, with whole numbers where they belong
    bound: float
    is_proved: bool = False  # nothing is better than the point, or than the cutoff if there is no point


class NodeBudget:
    """The clock and the count of nodes that a tree shares with the programs that are solved at its nodes."""

    def __init__(self, deadline: float) -> None:
        self.deadline, self.work = deadline, 0.0
        self.running: scip.Model | None = None

    @property
    def seconds_left(self) -> float:
        return min(max(self.deadline - time.monotonic(), 0.0), INFINITY)

    def interrupt(self) -> None:
        """End the present solve from another thread. Nothing is solved after it."""
        self.deadline = -math.inf
        if running := self.running:
            running.setParam("limits/time", 0.0)


class MilpSolver:
    """It keeps one model of SCIP's, since building one takes longer than most solves."""

    def __init__(self, milp: Milp, budget: NodeBudget, is_plain: bool = True) -> None:
        """A plain solver only branches, until it meets a program that takes many nodes."""
        charge(MODEL_WORK)
        self.milp, self.budget, self.model = milp, budget, scip.Model()
        model, self._rhs = self.model, milp.rhs
        model.hideOutput()
        self._variables = [
            model.addVar(lb=max(lower, -INFINITY), ub=min(upper, INFINITY), vtype="I" if integer else "C", obj=cost)
            for lower, upper, integer, cost in zip(milp.lower, milp.upper, milp.integer, milp.cost, strict=True)
        ]
        self._rows = milp.add_rows(model, self._variables)
        self._make_plain(is_plain)

    def change_cost(self, cost: Vector) -> None:
        self.milp = replace(self.milp, cost=cost)
        self.model.freeTransform()
        self.model.setObjective(scip.Expr(dict(zip(map(scip.scip.Term, self._variables), cost.tolist(), strict=True))))

    def solve(self, rhs: Vector, nodes: int, cutoff: float = math.inf) -> Optimum:
        """The optimum below the cutoff, as far as so many nodes tell it."""
        try:
            self._change(rhs)
            return self._solve_without_leaks(nodes, cutoff, iter(range(MOST_SPLITS, 0, -1)))
        except Exception:  # PySCIPOpt raises a plain Exception where SCIP gives up
            return Optimum(None, -math.inf)

    def _solve_without_leaks(self, nodes: int, cutoff: float, splits: Iterator[int]) -> Optimum:
        """SCIP takes 1e-9 for a whole number, which opens y <= 1e7 z. So where rounding breaks a row, we branch."""
        found, milp = self._solve(nodes, cutoff), self.milp
        if found.point is None or not len(broken := milp.broken_rows(found.point, self._rhs)):
            return found
        sizes = abs(milp.matrix[broken]).sum(axis=0) * milp.integer
        if not (sizes.any() and next(splits, 0)):
            return found
        value, parts = found.point[j := int(sizes.argmax())], []
        for low, high in ((value, value), (milp.lower[j], value - 1), (value + 1, milp.upper[j])):
            if low <= high:
                solver = MilpSolver(replace(milp, rhs=self._rhs).restricted(j, low, high), self.budget)
                parts.append(solver._solve_without_leaks(nodes, cutoff, splits))
        points = (part.point for part in parts if part.point is not None)
        point = min(points, key=lambda v: (len(milp.broken_rows(v, self._rhs)) > 0, milp.cost @ v), default=None)
        return Optimum(point, min(part.bound for part in parts), all(part.is_proved for part in parts))

    def _solve(self, nodes: int, cutoff: float) -> Optimum:
        self._optimize(min(nodes, PLAIN_NODES) if self._is_plain else nodes, cutoff)
        if self._is_plain and nodes > PLAIN_NODES and self.model.getStatus() == "totalnodelimit":
            self.model.freeTransform()
            self._make_plain(False)
            self._optimize(nodes, cutoff)
        return self._optimum(cutoff)

    def _make_plain(self, is_plain: bool) -> None:
        self._is_plain = is_plain
        settings.reset(self.model, is_quick=is_plain)

    def _change(self, rhs: Vector) -> None:
        model = self.model
        model.freeTransform()
        for i in np.flatnonzero(rhs != self._rhs):
            if self.milp.is_equality[i]:
                model.chgLhs(self._rows[i], None)
            model.chgRhs(self._rows[i], min(rhs[i], INFINITY))
            if self.milp.is_equality[i]:
                model.chgLhs(self._rows[i], rhs[i])
        self._rhs = rhs

    def _optimize(self, nodes: int, cutoff: float) -> None:
        model, milp, budget = self.model, self.milp, self.budget
        budget.running = model
        model.setObjlimit(min(cutoff, INFINITY))
        model.setParam("limits/totalnodes", nodes)
        model.setParam("limits/time", budget.seconds_left)
        model.optimizeNogil()
        has_pivots = model.getStage() in (scip.SCIP_STAGE.SOLVING, scip.SCIP_STAGE.SOLVED)
        nodes = model.getNTotalNodes()
        pivots = model.getNLPIterations() + model.getNStrongbranchLPIterations() if has_pivots else 0
        budget.work += milp.node_work * (START_NODES + nodes)
        start = (SOLVE_WORK + SOLVED_ENTRY_WORK * milp.size) * (1 if self._is_plain else FULL_SOLVE)
        charge(start + NODE_WORK * nodes * milp.node_work + PIVOT_WORK * pivots * (1 + milp.size / PIVOT_DOUBLES))

    def _optimum(self, cutoff: float) -> Optimum:
        model, milp, status = self.model, self.milp, self.model.getStatus()
        if status == "infeasible":
            return Optimum(None, cutoff, True)
        if status not in ("optimal", "totalnodelimit"):
            return Optimum(None, -math.inf)
        bound = min(model.getDualbound(), cutoff) if model.getDualbound() > -INFINITY else -math.inf
        if not model.getNSols() or model.getSolObjVal(best := model.getBestSol()) >= cutoff:
            return Optimum(None, bound, status == "optimal")
        point = np.array([best[variable] for variable in self._variables])
        point = np.clip(np.where(milp.integer, point.round(), point), milp.lower, milp.upper)
        return Optimum(point, bound, status == "optimal")
