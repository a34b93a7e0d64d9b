"""Points on the followers' true response, which need no multipliers."""

from functools import cached_property

import casadi as ca
import numpy as np

from bilevel.arrays import Vector, largest
from bilevel.derivatives.program import Program
from bilevel.local.solver import LocalSolver
from bilevel.nlp.solver import Solution, Solve, Task
from bilevel.verification.checker import Checker
from bilevel.verification.follower import FAR

SWEEPS = 30  # of best replies among several followers
FOLLOWER_WEIGHT = 1e-6  # of a move of the followers' variables, against one of the leader's


class Responses:
    def __init__(self, checker: Checker, solver: LocalSolver) -> None:
        self.checker, self.solver, self.form = checker, solver, checker.form

    @cached_property
    def _projection(self) -> Solve:
        form, is_equality = self.form, self.checker.is_equality
        target, weights = ca.SX.sym("target", len(form.lower)), ca.SX.sym("weight", len(is_equality))
        metric = np.full(len(form.lower), FOLLOWER_WEIGHT)
        metric[form.leader.index] = 1.0
        rows = ca.vertsplit(weights * form.constraints) if len(is_equality) else []
        equalities, inequalities = (
            ca.vertcat(ca.SX(0, 1), *(rows[i] for i in np.flatnonzero(kind))) for kind in (is_equality, ~is_equality)
        )
        distance = ca.dot(metric, (form.z - target) ** 2) / 2
        unknowns, parameters = ca.vertcat(form.z, form.duals), ca.vertcat(target, weights)
        return self.solver.method.solver.prepare(Program(unknowns, distance, equalities, inequalities, parameters))

    def nearest_feasible(self, z: Vector) -> Solution:
        """The nearest decision of the leader at which all constraints can hold, optimally or not.

        From outside the followers' domain this lands on its edge, where multipliers tend not to exist.
        """
        form, free = self.form, np.full(self.form.duals.numel(), np.inf)
        weights = self.solver.weights(z)[len(form.players) :]
        start, lower, upper = (
            np.concatenate(pair) for pair in ((z, 0 * np.sign(free)), (form.lower, -free), (form.upper, free))
        )
        task = Task(start, lower, upper, 1e-9, np.concatenate((z, weights)), is_probe=True)
        solution = self.solver.counted(self._projection, task)
        solution.x = solution.x[: len(z)]
        return solution

    def at(self, z: Vector, sweeps: int = SWEEPS) -> Vector | None:
        """z with each follower's decision replaced by its best reply; None if one has no reply."""
        checker = self.checker
        z, weights = z.copy(), 1 / checker.slopes.around(z)
        for _ in range(sweeps if len(checker.followers) > 1 else 1):
            before = z.copy()
            for k, follower in enumerate(checker.followers):
                reply = follower.quick_reply(z, weights[checker.own_rows[k]])
                if reply is None or largest(reply.y) > FAR:
                    return None
                z[follower.own] = reply.y
            if largest(z - before) <= 1e-7 * (1 + largest(z)) or self.solver.out_of_time:
                break
        return z
