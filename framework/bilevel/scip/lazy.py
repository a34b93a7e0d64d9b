"""A tree for a mixed-integer linear program with one further constraint, which the caller enforces node by node."""

import math
from collections.abc import Callable
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyscipopt as scip
from pyscipopt import SCIP_RESULT

from bilevel.analysis.polynomials import Algebra, Polynomial
from bilevel.reformulation.disjunctive import DisjunctiveProgram
from bilevel.scip import settings
from bilevel.scip.milp import Milp, NodeBudget, dense
from bilevel.scip.model import INFINITY
from bilevel.scip.tree import NUMERICAL_TROUBLE, Tree
from bilevel.support.arrays import Indices, Matrix, Vector
from bilevel.support.work import charge

MAX_INVERSE = 1e7  # of a basis whose rows have size 1; a cut from a worse one would be noise
VISIT_NODES = 8  # what a look at a node from Python costs, in nodes of SCIP's own
MAX_CONE_ENTRIES = 1_000_000  # basic variables times all; a larger cone costs more than its cuts save
# Counted work: of a look at a node and each column of it, and of a cone's entries and its products.
VISIT_WORK, COLUMN_WORK, CONE_ENTRY_WORK, PRODUCT_WORK = 4e-4, 2e-6, 8e-8, 2e-10
PIVOT_WORK, PIVOT_ENTRY_WORK, DENSE_ROWS = 1.2e-5, 1e-9, 30  # about so many rows of the LP are dense cuts


class Action(Enum):
    """What was done about a node."""

    NOTHING = SCIP_RESULT.FEASIBLE  # only at a fractional point, on which SCIP then branches
    CUT = SCIP_RESULT.SEPARATED
    BRANCHED = SCIP_RESULT.BRANCHED
    PRUNED = SCIP_RESULT.CUTOFF

    def __bool__(self) -> bool:
        return self is not Action.NOTHING


class Cone(NamedTuple):
    """It holds the node's points. Each of its rays loosens one tight bound or one tight row, by a slack t >= 0."""

    apex: Vector
    at_bound: Indices  # the variables of the first rays
    inward: Vector  # 1 for each of those that is at its lower bound, and -1 at its upper
    rows: Matrix  # rows @ v <= sides are the tight rows, and give the other rays
    sides: Vector
    basic: Indices
    basic_rays: Matrix  # how the basic variables move along each ray

    def rates(self, facets: Matrix) -> Matrix:
        """How fast each row of `facets @ v` grows along each ray."""
        rates = facets[:, self.basic] @ self.basic_rays
        rates[:, : len(self.at_bound)] += dense(facets[:, self.at_bound]) * self.inward
        return rates

    @property
    def squared_lengths(self) -> Vector:
        return np.asarray((self.basic_rays**2).sum(axis=0) + np.r_[self.inward**2, np.zeros(len(self.basic))])

    def slacks(self, v: Vector) -> Vector:
        return np.concatenate((self.inward * (v - self.apex)[self.at_bound], self.sides - self.rows @ v))

    def inequalities(self, weights: Matrix) -> tuple[Matrix, Vector]:
        """weights @ slacks(v) >= 1 as rows @ v <= rhs."""
        of_bounds, of_rows = weights[:, : len(self.at_bound)] * self.inward, weights[:, len(self.at_bound) :]
        rows = of_rows @ self.rows
        rows[:, self.at_bound] -= of_bounds
        return rows, of_rows @ self.sides - of_bounds @ self.apex[self.at_bound] - 1


class Node:
    """The present node, with the optimum of its LP."""

    def __init__(self, model: scip.Model, variables: list[Any], places: dict[int, int], visits: int) -> None:
        self._model, self._variables, self._places = model, variables, places
        self.visits = visits
        """How often this node was seen before."""
        self.depth: int = model.getDepth()
        self.point = np.array([variable.getLPSol() for variable in variables])
        self.is_integral: bool = model.getNLPBranchCands() == 0

    @cached_property
    def lower(self) -> Vector:
        return _with_infinities([variable.getLbLocal() for variable in self._variables])

    @cached_property
    def upper(self) -> Vector:
        return _with_infinities([variable.getUbLocal() for variable in self._variables])

    def cut(self, row: Vector, rhs: float, is_local: bool) -> Action:
        """Add row @ v <= rhs, below this node or everywhere."""
        model, used = self._model, np.flatnonzero(row)
        cut = model.createEmptyRowUnspec(lhs=None, rhs=rhs, local=is_local)
        model.cacheRowExtensions(cut)
        for j, coefficient in zip(used.tolist(), row[used].tolist(), strict=True):
            model.addVarToRow(cut, self._variables[j], coefficient)
        model.flushRowExtensions(cut)
        is_infeasible = model.addCut(cut, forcecut=True)
        if not is_local:
            model.addPoolCut(cut)
        model.releaseRow(cut)
        return Action.PRUNED if is_infeasible else Action.CUT

    def branch(self, j: int) -> Action:
        """Branch on an integer variable that is not fixed, even if its value is whole."""
        self._model.branchVarVal(self._variables[j], round(self.point[j]))
        return Action.BRANCHED

    @cached_property
    def cone(self) -> Cone | None:
        """The cone of the bounds and rows that the LP's basis holds tight; None if there is no sound one.

        It is computed here from those constraints, so it holds the node whatever the errors of the LP solver.
        """
        model, size = self._model, len(self.point)
        columns = model.getLPColsData()
        places = [self._places.get(column.getVar().getIndex(), -1) for column in columns]
        if -1 in places or not (model.isLPSolBasic() and model.allColsInLP()):
            return None
        status = np.full(size, "lower")  # for those that presolving has fixed
        status[places] = [column.getBasisStatus() for column in columns]
        basic = np.flatnonzero(status == "basic")
        charge(COLUMN_WORK * (size + model.getNLPRows()))
        if len(basic) * size > MAX_CONE_ENTRIES:
            return None
        charge(len(basic) * (CONE_ENTRY_WORK + PRODUCT_WORK * len(basic)) * size)
        rows, sides = self._tight_rows(places)
        apex = np.where(status == "upper", self.upper, self.lower)
        apex[basic] = 0.0
        if len(rows) != len(basic) or (status == "zero").any() or not np.isfinite(apex).all():
            return None
        try:
            inverse = np.linalg.inv(rows[:, basic])
        except np.linalg.LinAlgError:
            return None
        if not np.abs(inverse).max(initial=0.0) <= MAX_INVERSE:
            return None
        apex[basic] = inverse @ (sides - rows @ apex)
        at_bound = np.flatnonzero((status != "basic") & (self.lower < self.upper))
        inward = np.where(status[at_bound] == "upper", -1.0, 1.0)
        basic_rays = -np.hstack((inverse @ (rows[:, at_bound] * inward), inverse))
        return Cone(apex, at_bound, inward, rows, sides, basic, basic_rays)

    def _tight_rows(self, places: list[int]) -> tuple[Matrix, Vector]:
        """The rows that the basis holds tight, as rows @ v <= sides, each of size 1."""
        tight = [(row, side) for row in self._model.getLPRowsData() if (side := row.getBasisStatus()) != "basic"]
        rows = np.zeros((len(tight), len(self.point) + 1))
        for entries, (row, side) in zip(rows, tight, strict=True):
            entries[[places[column.getLPPos()] for column in row.getCols()]] = row.getVals()
            entries[-1] = (row.getRhs() if side == "upper" else row.getLhs()) - row.getConstant()
            entries *= 1.0 if side == "upper" else -1.0
        rows /= np.abs(rows[:, :-1]).max(axis=1, keepdims=True, initial=1e-9)
        return rows[:, :-1], rows[:, -1]


class LazyTree(Tree):
    """SCIP accepts no point itself: `enforce` sees every LP's optimum, and its caller lowers the cutoff.

    The program's LP must be bounded, and its rows well scaled. `enforce` runs in SCIP's thread, and what it raises is
    raised by `grow`.
    """

    def __init__(self, milp: Milp, enforce: Callable[[Node], Action], budget: NodeBudget, first: Indices) -> None:
        """SCIP branches on the variables `first` before any other."""
        algebra = Algebra()
        for bounds in zip(milp.lower.tolist(), milp.upper.tolist(), milp.integer.tolist(), strict=True):
            algebra.variable(*bounds)
        objective: Polynomial = {(j,): float(milp.cost[j]) for j in np.flatnonzero(milp.cost).tolist()}
        super().__init__(DisjunctiveProgram(algebra, objective), 1.0, math.inf, is_bounded=True)
        model, variables, self._budget = self.model, list(self.translation.variables.values()), budget
        milp.add_rows(model, variables)  # ten times quicker than as polynomials
        self.size, self._enforce, self._work = milp.size, enforce, VISIT_NODES * milp.node_work
        settings.set_known(model, settings.LAZY)
        for j in first:
            model.chgVarBranchPriority(variables[j], 1)
        self._handler = _Handler(variables, self._visit)
        # A positive priority comes before integrality, so that fractional points are seen too.
        model.includeConshdlr(self._handler, "lazy", "", enfopriority=1, chckpriority=1)
        model.addPyCons(model.createCons(self._handler, "lazy"))

    def grow(self, nodes: int, cutoff: float, deadline: float) -> None:
        super().grow(nodes, cutoff, deadline)
        if self._handler.error:
            self.trouble, self.is_finished = "the tree met an error", True
            raise self._handler.error
        if self._handler.has_lost_node:
            self.trouble = NUMERICAL_TROUBLE

    def pause(self) -> None:
        """Let `grow` return after this node. Only `enforce` may call it."""
        self.model.setParam("limits/totalnodes", self.model.getNTotalNodes())

    def close(self) -> None:
        """The model and its handler hold each other, so the tree would stay until a garbage collection."""
        self.model.freeProb()

    def _visit(self, node: Node) -> Action:
        self._budget.work += self._work
        # The pivots are charged now and not after the round, so that `enforce` knows when to pause.
        model, before = self.model, self._pivots
        self._pivots = model.getNLPIterations() + model.getNStrongbranchLPIterations()
        of_pivot = PIVOT_WORK + PIVOT_ENTRY_WORK * (self.size + len(node.point) * min(model.getNLPRows(), DENSE_ROWS))
        charge(VISIT_WORK + COLUMN_WORK * len(node.point) + of_pivot * (self._pivots - before))
        return self._enforce(node)

    def _interrupt(self) -> None:
        self._budget.interrupt()
        super()._interrupt()


class _Handler(scip.Conshdlr):  # type: ignore[misc]
    def __init__(self, variables: list[Any], enforce: Callable[[Node], Action]) -> None:
        self.originals, self.enforce = variables, enforce
        self.error: BaseException | None = None
        self.has_lost_node = False
        self._number, self._visits = -1, 0

    def consinitsol(self, constraints: object) -> None:
        self._variables = list(map(self.model.getTransformedVar, self.originals))
        self._places = {variable.getIndex(): j for j, variable in enumerate(self._variables)}

    def conslock(self, constraint: object, locktype: int, nlockspos: int, nlocksneg: int) -> None:
        if self.model.getStage() <= scip.SCIP_STAGE.SOLVING:
            for variable in self.originals:
                self.model.addVarLocksType(variable, locktype, nlockspos + nlocksneg, nlockspos + nlocksneg)

    def conscheck(self, *arguments: object) -> dict[str, int]:
        return {"result": SCIP_RESULT.INFEASIBLE}

    def consenfops(self, *arguments: object) -> dict[str, int]:
        """The LP has failed. SCIP branches while it can."""
        can_branch = self.model.getPseudoBranchCands()[1] > 0
        self.has_lost_node |= not (can_branch or arguments[-1])
        return {"result": SCIP_RESULT.INFEASIBLE if can_branch else SCIP_RESULT.CUTOFF}

    def consenfolp(self, *arguments: object) -> dict[str, int]:
        model = self.model
        try:
            number = model.getCurrentNode().getNumber()
            self._number, self._visits = number, self._visits + 1 if number == self._number else 0
            if model.getLPSolstat() == scip.SCIP_LPSOLSTAT.OPTIMAL:
                return {"result": self.enforce(Node(model, self._variables, self._places, self._visits)).value}
            self.has_lost_node = True
        except BaseException as error:  # PySCIPOpt would print it and go on
            self.error = self.error or error
            model.interruptSolve()
        return {"result": SCIP_RESULT.CUTOFF}


def _with_infinities(bounds: list[float]) -> Vector:
    values = np.array(bounds)
    return np.where(np.abs(values) < INFINITY, values, np.copysign(np.inf, values))
