"""Points on the followers' true response, which need no multipliers."""

import time
from functools import cached_property

import casadi as ca
import numpy as np

from bilevel.arrays import Indices, Vector, largest
from bilevel.derivatives.program import Program
from bilevel.model import intervals
from bilevel.nlp.quadratic import Quadratic
from bilevel.nlp.solver import NLPSolver, Solution, Solve, Stop, Task
from bilevel.reformulation.kkt import take
from bilevel.verification.checker import Checker
from bilevel.verification.tolerances import FAR

SWEEPS = 30  # of best replies among followers who depend on each other
FOLLOWER_WEIGHT = 1e-6  # of a move of the followers' variables, against one of the leader's


class Responses:
    """Nothing here is checked. The work is counted, since it is an algorithm's and not the check's."""

    def __init__(self, checker: Checker, solver: NLPSolver, deadline: float) -> None:
        self.checker, self.solver, self.deadline = checker, solver, deadline
        self.form, self.structure = checker.form, checker.structure
        self.iterations = self.evaluations = 0

    def at(self, z: Vector, sweeps: int = SWEEPS) -> Vector | None:
        """z with each follower's decision replaced by its best reply; None if one has no reply."""
        z, weights = z.copy(), 1 / self.checker.slopes.around(z)
        for _ in range(1 if self.structure.are_independent else sweeps):
            before = z.copy()
            for follower, rows in zip(self.checker.followers, self.checker.own_rows, strict=True):
                replies = follower.replies
                iterations, evaluations = replies.iterations, replies.evaluations
                reply = follower.quick_reply(follower.situation(z, weights[rows]))
                self.iterations += replies.iterations - iterations
                self.evaluations += replies.evaluations - evaluations
                if reply is None or largest(reply.y) > FAR:
                    return None
                z[follower.own] = reply.y
            if largest(z - before) <= 1e-7 * (1 + largest(z)) or time.monotonic() > self.deadline:
                break
        return z

    def optimistic(self, z: Vector, adjusts_leader: bool = False) -> Vector | None:
        """The same, with ties broken for the leader along the variables in which a follower's problem is linear.

        With `adjusts_leader`, the leader's variables on which no follower depends are chosen as well.
        """
        if (answered := self.at(z)) is None or not len(movable := self._movable):
            return answered
        form, checker = self.form, self.checker
        stays = (movable < len(form.leader.index)) & (not adjusts_leader)
        if stays.all():
            return answered
        start, weights = answered[movable], 1 / checker.slopes.around(answered)
        lower, upper = (np.where(stays, start, bound[movable]) for bound in (form.lower, form.upper))
        values = checker.values(answered, np.zeros(0))
        # The followers' costs may not rise, and their constraints may stay as they are.
        shifts = np.where(np.r_[np.ones(checker.players, dtype=bool), checker.is_equality] | (values > 0), values, 0.0)
        shifts[form.rows[0]] = 0.0
        parameters = np.r_[np.delete(answered, movable), weights, shifts]
        found = self._counted(self._ties, Task(start, lower, upper, 1e-10, parameters, is_probe=True))
        if found.stop is Stop.CONVERGED:
            answered[movable] = found.x
        return answered

    def nearest_feasible(self, z: Vector) -> Vector:
        """The nearest decision of the leader at which all constraints can hold, optimally or not.

        From outside the followers' domain this lands on its edge, where multipliers tend not to exist.
        """
        form, free = self.form, np.full(self.form.duals.numel(), np.inf)
        weights = 1 / self.checker.slopes.around(z)[len(form.players) :]
        start, lower, upper = np.r_[z, np.zeros(len(free))], np.r_[form.lower, -free], np.r_[form.upper, free]
        task = Task(start, lower, upper, 1e-9, np.r_[z, weights], is_probe=True)
        found = self._counted(self._projection, task).x[: len(z)]
        return np.where(form.integer, found.round(), found)

    def _counted(self, solve: Solve, task: Task) -> Solution:
        task.deadline = self.deadline
        solution = solve(task)
        self.iterations += solution.iterations
        self.evaluations += solution.evaluations
        return solution

    def _split(self, rows: ca.SX) -> tuple[ca.SX, ca.SX]:
        """A row for each constraint, as the equalities and the inequalities."""
        is_equality = self.checker.is_equality
        return take(rows, np.flatnonzero(is_equality)), take(rows, np.flatnonzero(~is_equality))

    @cached_property
    def _projection(self) -> Solve:
        form = self.form
        target, weights = ca.SX.sym("target", len(form.lower)), ca.SX.sym("weight", form.constraints.numel())
        metric = np.full(len(form.lower), FOLLOWER_WEIGHT)
        metric[form.leader.index] = 1.0
        distance = ca.dot(metric, (form.z - target) ** 2) / 2
        unknowns, parameters = ca.vertcat(form.z, form.duals), ca.vertcat(target, weights)
        return self.solver.prepare(Program(unknowns, distance, *self._split(weights * form.constraints), parameters))

    @cached_property
    def _movable(self) -> Indices:
        """The continuous variables that no other follower sees, and in which their own follower is linear."""
        form, leader = self.form, self.form.leader
        is_movable = ~form.integer & (not form.duals.numel())
        for follower in self.structure.followers:
            is_movable[follower.others] = False
            is_plain = follower.is_smooth and not follower.epigraph
            is_movable[follower.own] &= is_plain and (follower.is_linear or ~follower.curvature.is_nonlinear)
        movable, functions = np.flatnonzero(is_movable), ca.vertcat(leader.cost, leader.equalities, leader.inequalities)
        return movable if len(movable) and ca.depends_on(functions, take(form.z, movable)) else movable[:0]

    @cached_property
    def _ties(self) -> Solve:
        form, players, unknowns = self.form, self.checker.players, take(self.form.z, self._movable)
        weights, shifts = (ca.SX.sym(name, form.functions.numel()) for name in ("weight", "shift"))
        cost, costs, rows = ca.vertsplit(weights * (form.functions - shifts), [0, 1, players, weights.numel()])
        equalities, inequalities = self._split(rows)
        rest = take(form.z, np.setdiff1d(np.arange(len(form.lower)), self._movable))
        program = Program(
            unknowns, cost, equalities, ca.vertcat(inequalities, costs), ca.vertcat(rest, weights, shifts)
        )
        is_smooth = intervals.SMOOTH.issuperset(self.structure.tape.operations)
        return (Quadratic() if is_smooth and ca.is_linear(form.functions, unknowns) else self.solver).prepare(program)
