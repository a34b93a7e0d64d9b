"""The penalty alternating direction method (Kleinert and Schmidt 2021)."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.random import Generator

from bilevel.local.starts import Starts
from bilevel.model.standard import StandardForm
from bilevel.nlp.quadratic import Quadratic
from bilevel.nlp.solver import Stop, Task
from bilevel.reformulation.duality_gap import PenalizedGap
from bilevel.solving.algorithm import BuiltIn
from bilevel.solving.workspace import Workspace
from bilevel.support.arrays import Vector
from bilevel.support.buffered import Buffered
from bilevel.support.expressions import take
from bilevel.support.work import charge

FIRST_PENALTY, GROWTH, LAST_PENALTY = 2.0, 1.3, 1e3  # times a follower's stake
NOISE = 0.4  # of the logarithms of the penalties, in the runs after the first
WIDE = 1e3  # how far from the start the stakes are measured, at most
CLOSED = 1e-8  # a duality gap, between functions of slope 1
OPERATION_WORK = 2e-5  # of stating the penalised problem
SAMPLED_ROWS = 64
CURVATURE_WORK = 1e-5  # of the first programs, for each entry of the leader's Hessian


@dataclass(frozen=True)
class AlternatingDirections(BuiltIn):
    """It penalises the followers' duality gaps, and solves in turn for their decisions and for their multipliers."""

    patience: int = 20
    """Stop after so many runs without a better answer."""

    def _refusal(self, workspace: Workspace) -> str | None:
        structure = workspace.structure
        if not (structure.is_smooth and structure.are_independent):
            return "it has a kink, or its followers depend on each other"
        if not all(each.is_convex and each.is_quadratic for each in structure.followers):
            return "a follower solves no linear or convex quadratic program"
        return None if structure.is_quadratic else "a function of it is not quadratic"

    def _work(self, workspace: Workspace, rng: Generator) -> Stop:
        workspace.budget.make_way(work := OPERATION_WORK * len(workspace.structure.tape))
        charge(work)
        workspace.budget.make_way(work := CURVATURE_WORK * _hessian_entries(workspace.form))
        if not workspace.budget.has_time_for(work):
            return Stop.TIME_LIMIT
        runs, best, form, misses = _Runs(workspace, rng), workspace.best, workspace.form, 0
        for k, z in enumerate(Starts(form, workspace.start, rng)):
            if misses >= self.patience or not runs.gap.moves_the_leader:
                break
            before = best.cost
            workspace.budget.counts.starts += 1
            runs.run(best.z if best and k % 2 else np.where(form.integer, z.round(), z), NOISE * (k > 0))
            misses = 0 if best.cost < before - best.allowed_gap else misses + 1
        return Stop.NO_PROGRESS


def _hessian_entries(form: StandardForm) -> float:
    """About how many the leader's cost has, from a sample of the rows, since a dense pattern takes long to find."""
    stride = 1 + len(form.names) // SAMPLED_ROWS
    rows = take(ca.gradient(form.leader.cost, form.z), np.arange(0, len(form.names), stride))
    return float(stride * ca.jacobian_sparsity(rows, form.z).nnz())


class _Runs:
    def __init__(self, workspace: Workspace, rng: Generator) -> None:
        self.workspace, self.form, self.rng = workspace, workspace.form, rng
        is_curved = np.zeros(len(self.form.names), dtype=bool)
        for follower in workspace.structure.followers:
            is_curved[follower.own] = not follower.is_linear and follower.curvature.is_nonlinear
        self.gap = gap = PenalizedGap(self.form, is_curved)
        self._blocks = [(block, Quadratic().prepare(gap.program(block))) for block in (gap.dual, gap.primal)]
        self._gap = Buffered([gap.unknowns, gap.parameters], ca.densify(gap.gap))
        form = self.form
        own = (ca.gradient(each.cost, take(form.z, each.index)) for each in form.followers)
        slopes = ca.vertcat(ca.gradient(form.leader.cost, form.z), ca.SX.zeros(len(form.leader.index)), *own)
        self._slopes = Buffered([form.z, form.duals], ca.densify(slopes))
        self._slopes.arguments[1][:] = 1.0

    def run(self, start: Vector, noise: float) -> None:
        """From the response to a start, raise the penalties until the gaps are closed."""
        workspace, size = self.workspace, len(start)
        response = workspace.responses.at(start)
        unknowns = np.zeros(len(self.gap.lower))
        unknowns[:size] = start if response is None else response
        weights = 1 / workspace.checker.slopes.around(unknowns[:size])
        stakes = self._stakes(weights) * np.exp(noise * self.rng.normal(size=len(self.form.followers)))
        self._gap.arguments[1][:] = np.r_[weights, np.ones(len(stakes))]
        penalty, answered = FIRST_PENALTY * math.exp(noise * self.rng.normal()), None
        while penalty < LAST_PENALTY and self._alternate(unknowns, np.r_[weights, penalty * stakes]):
            if answered is None or not np.allclose(answered, unknowns[self.form.leader.index]):
                answered, answer = unknowns[self.form.leader.index], workspace.responses.answer(unknowns[:size])
                workspace.offer(answer.z if answer and workspace.best.could_win(answer.cost) else None)
            if self._gap(unknowns)[0] <= CLOSED * size:
                return
            penalty *= GROWTH

    def _stakes(self, weights: Vector) -> Vector:
        """For each follower, the penalty at which its decision weighs as much in its gap as in the leader's cost."""
        form = self.form
        low, high = np.fmax(form.lower, form.start - WIDE), np.fmin(form.upper, form.start + WIDE)
        leaders, own = np.nan_to_num(np.abs(self._slopes((low + high) / 2))).reshape(2, -1)
        stakes = np.ones(len(form.followers))
        for k, follower in enumerate(form.followers):
            shared = follower.index[leaders[follower.index] > 0]
            if own[shared].any():
                stakes[k] = weights[0] * leaders[shared].sum() / (weights[1 + k] * own[shared].sum())
        return stakes

    def _alternate(self, unknowns: Vector, parameters: Vector) -> bool:
        """Minimise over each block once. False if neither block's program has a solution."""
        gap, budget, is_solved = self.gap, self.workspace.budget, False
        for block, solve in self._blocks:
            constants = np.r_[np.delete(unknowns, block), parameters]
            found = solve(
                Task(unknowns[block], gap.lower[block], gap.upper[block], 1e-9, constants, None, budget.deadline)
            )
            budget.counts.iterations += found.iterations
            if found.stop is Stop.CONVERGED:
                unknowns[block], is_solved = found.x, True
            self.workspace.checkpoint()
        return is_solved
