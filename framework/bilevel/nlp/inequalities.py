"""The inequality seam: how the active-set penalty (3.1)-(3.2) changes from step to step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from bilevel.derivatives.program import Program
from bilevel.nlp.solver import Solution, Solve, Task
from bilevel.support.arrays import Vector
from bilevel.support.buffered import Buffered
from bilevel.support.errors import require

MAX_WEIGHT = 1e14  # beyond it, rounding alone decides the penalty's gradient


@dataclass(slots=True)
class Penalty:
    """The term (|forces|^2 - |shift|^2) / (2 weight). With no shift it is the one in (3.2)."""

    weight: float  # sigma_u
    shift: Vector
    violation: float = math.inf  # when the shift last changed

    def forces(self, inequalities: Vector) -> Vector:
        """The multipliers that the penalty implies. D of (3.1) marks the positive ones."""
        return np.maximum(self.shift + self.weight * inequalities, 0.0)

    def value(self, forces: Vector) -> float:
        return float((forces - self.shift).dot(forces + self.shift)) / (2 * self.weight)


@dataclass(slots=True)
class PenaltyProgress:
    """What a step achieved, at the point that it reached."""

    forces: Vector
    violation: float  # |forces - shift| / weight: infeasibility and slackness together
    violation_slope: float  # |V grad(c_u) D c_u|
    subproblem_error: float  # how far (3.2) is from solved, for the present penalty
    tangential_decrease: float  # Tpred, (3.39)
    radius: float


class InequalityHandler(ABC):
    """How the penalty on the inequalities starts and is updated."""

    @abstractmethod
    def initial(self, multipliers: Vector) -> Penalty:
        """The first penalty, from the multipliers of the last solve, or from zeros."""

    @abstractmethod
    def update(self, penalty: Penalty, progress: PenaltyProgress) -> Penalty:
        """The penalty after a step that leaves a violation. Return the same object for no change."""

    def prepare(self, program: Program, solver: Callable[[Program], Solve]) -> Solve:
        """A handler may restate the program before the solver gets it."""
        return solver(program)


@dataclass(frozen=True)
class QuadraticPenalty(InequalityHandler):
    """Algorithm 3.6. The violation falls only as multiplier / weight."""

    weight: float = 1.0
    growth: float = 2.0

    def __post_init__(self) -> None:
        require(self, "weight", 0 < self.weight < math.inf, "positive")
        require(self, "growth", 1 < self.growth < math.inf, "above 1")

    def initial(self, multipliers: Vector) -> Penalty:
        return Penalty(self.weight, np.zeros_like(multipliers))

    def update(self, penalty: Penalty, progress: PenaltyProgress) -> Penalty:
        slope = progress.violation_slope
        is_enough = progress.tangential_decrease >= slope * min(slope, progress.radius)  # (3.40)
        if is_enough or penalty.weight == MAX_WEIGHT:
            return penalty
        return Penalty(min(self.growth * penalty.weight, MAX_WEIGHT), penalty.shift)


@dataclass(frozen=True)
class AugmentedLagrangian(InequalityHandler):
    """The penalty is shifted by a multiplier estimate, so the violation vanishes at a finite weight."""

    weight: float = 10.0
    growth: float = 10.0
    contraction: float = 0.25
    """The weight grows unless a shift cuts the violation to this share."""

    def __post_init__(self) -> None:
        require(self, "weight", 0 < self.weight < math.inf, "positive")
        require(self, "growth", 1 < self.growth < math.inf, "above 1")
        require(self, "contraction", 0 < self.contraction < 1, "between 0 and 1")

    def initial(self, multipliers: Vector) -> Penalty:
        return Penalty(self.weight, multipliers)

    def update(self, penalty: Penalty, progress: PenaltyProgress) -> Penalty:
        if progress.subproblem_error > progress.violation:
            return penalty  # the forces are no estimate of the multipliers before (3.2) is nearly solved
        slow = progress.violation > self.contraction * penalty.violation
        weight = min(self.growth * penalty.weight, MAX_WEIGHT) if slow else penalty.weight
        return Penalty(weight, progress.forces, progress.violation)


@dataclass(frozen=True)
class Slacks(InequalityHandler):
    """c_u + s = 0 with s >= 0: the interior-point scaling does the work, and nothing is left to penalise."""

    def initial(self, multipliers: Vector) -> Penalty:
        return Penalty(1.0, multipliers)

    def update(self, penalty: Penalty, progress: PenaltyProgress) -> Penalty:
        return penalty

    def prepare(self, program: Program, solver: Callable[[Program], Solve]) -> Solve:
        size, count = program.x.numel(), program.inequalities.numel()
        if not count:
            return solver(program)
        slacks, floor, ceiling = ca.SX.sym("slack", count), np.zeros(count), np.full(count, np.inf)
        equalities = ca.vertcat(program.equalities, program.inequalities + slacks)
        inner = solver(
            Program(ca.vertcat(program.x, slacks), program.objective, equalities, parameters=program.parameters)
        )
        inequalities = Buffered([program.x, program.parameters], ca.densify(program.inequalities))

        def solve(task: Task) -> Solution:
            inequalities.arguments[1][:] = task.parameters
            first = task.previous.memory if task.previous else np.fmin(np.fmax(-inequalities(task.start), 0.0), 1e100)
            start, lower, upper = map(np.concatenate, ((task.start, first), (task.lower, floor), (task.upper, ceiling)))
            solution = inner(replace(task, start=start, lower=lower, upper=upper))
            solution.x, solution.memory = solution.x[:size], solution.x[size:]
            return solution

        return solve
