"""Ask SCIP for a point of the relaxation that beats the best one. If there is none, that one is optimal."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bilevel.algorithms.bounding.audit import audit
from bilevel.algorithms.bounding.relaxed import Relaxed, first_node_work
from bilevel.algorithms.bounding.trees import ROOT_NODES, Trees
from bilevel.algorithms.bounding.units import natural_units
from bilevel.nlp.solver import Stop
from bilevel.solving.algorithm import BuiltIn
from bilevel.solving.workspace import Workspace
from bilevel.support.errors import require

STOPPED_EARLY = "the solve was stopped before one was found"
FIRST_CUTS = 2  # for each variable; so many may be needed before the bound or the best point moves
FAR_FROM_STATED = 200  # times its unit


@dataclass(frozen=True)
class BranchAndBound(BuiltIn):
    """SCIP on the followers' optimality conditions, with no local search. Its points are sharpened and checked."""

    duality: bool = True
    """Cancel products of prices and amounts, and dualise a zero-sum problem."""
    value_cuts: bool = True
    """Cut off a point at which a follower deviates, and ask again."""
    nodes: int = 100_000
    """The most nodes. Among the members of a portfolio, the work that they share is the limit instead."""

    def __post_init__(self) -> None:
        require(self, "nodes", self.nodes >= 1, "at least 1")

    def _work(self, workspace: Workspace, rng: Generator) -> Stop:
        if not (relaxed := self._relaxed(workspace)):
            return Stop.NO_PROGRESS
        bound, budget, trees = workspace.bound, workspace.budget, Trees(relaxed)
        workspace.audits.append(lambda: audit(relaxed))
        most_nodes = math.inf if budget.turn else self.nodes
        while (nodes := most_nodes - trees.nodes - ROOT_NODES * max(trees.count - 1, 0)) > 0:
            if bound.refutation and not trees.plain:  # it may have cut off better points as well
                trees = Trees(Relaxed(workspace, False, self.value_cuts), plain=True)
            if not budget.wait_until(lambda trees=trees: not trees.has_ended):  # type: ignore[misc]
                return Stop.NO_PROGRESS
            if not _may_begin(workspace, trees.work_ahead):
                return Stop.TIME_LIMIT
            cuts = trees.relaxed.program.disjunctions
            nodes_before, cuts_before = trees.nodes, len(cuts)
            trees.grow(budget.deadline, nodes)
            budget.counts.nodes += trees.nodes - nodes_before
            budget.discoveries += cuts_before < len(cuts) <= FIRST_CUTS * len(workspace.form.names)
            shown = workspace.form.leader.sign * trees.bound
            workspace.monitor.log(f"  {budget.counts.nodes} nodes: the relaxation's bound is {shown:.8g}")
            bound.explain(trees.why_no_bound)
            workspace.offer_bound(trees.bound)
        return Stop.WORK_LIMIT

    def _relaxed(self, workspace: Workspace) -> Relaxed | None:
        return relax(workspace, self.duality, self.value_cuts)


@dataclass(frozen=True)
class Rescaled(BranchAndBound):
    """Branch and bound in the model's natural units, where those are far from the stated ones."""

    def _relaxed(self, workspace: Workspace) -> Relaxed | None:
        if not workspace.budget.turn:
            return relax(workspace, self.duality, self.value_cuts, True)
        stated = super()._relaxed(workspace)
        if not stated or stated.is_rescaled:
            return None
        # SCIP scales a linear program by itself.
        if stated.is_linear and not workspace.budget.wait_until(lambda: stated.has_met_trouble):
            return None
        workspace.budget.make_way(first_node_work(workspace))
        ratios = workspace.shared(natural_units) / np.where(workspace.form.units > 0, workspace.form.units, 1.0)
        return relax(workspace, self.duality, self.value_cuts, True) if ratios.max() > FAR_FROM_STATED else None


@dataclass(frozen=True)
class Undualized(BranchAndBound):
    """Branch and bound on the KKT conditions of a zero-sum problem, whose dualised form may have no bound."""

    duality: bool = False

    def _refusal(self, workspace: Workspace) -> str | None:
        structure = workspace.structure
        workspace.budget.make_way(first_node_work(workspace))  # to recognise one takes nearly as long
        have_duals = all(each.is_convex and each.is_quadratic for each in structure.followers)
        return None if have_duals and structure.is_zero_sum else "it is no zero-sum problem that can be dualised"


def relax(workspace: Workspace, duality: bool, value_cuts: bool, rescale: bool = False) -> Relaxed | None:
    """The relaxation that the algorithms share. If SCIP cannot take the problem, the bound is told why."""
    bound = workspace.bound
    bound.explain(bound.why_none or STOPPED_EARLY)
    workspace.budget.wait_until(lambda: not workspace.specialists)
    if not _may_begin(workspace, first_node_work(workspace)):
        return None
    try:
        return workspace.shared(Relaxed, duality, value_cuts, rescale)
    except ArithmeticError as error:
        bound.explain(f"SCIP cannot take {error}; a model without it would get one")
        return None


def _may_begin(workspace: Workspace, work: float) -> bool:
    """Wait for a turn that pays for a first node. False if the time is too short."""
    workspace.budget.make_way(work)
    if not (has_time := workspace.budget.has_time_for(work / 2)):  # the building; SCIP minds the deadline itself
        workspace.bound.explain("the time limit is too short for a global solver on a problem of this size")
    return has_time
