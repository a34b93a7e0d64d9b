"""Points on the followers' true response, which need no multipliers."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from bilevel.derivatives.program import Program
from bilevel.nlp.quadratic import Quadratic
from bilevel.nlp.solver import NLPSolver, Solution, Solve, Stop, Task
from bilevel.solving.integers import IntegerTies
from bilevel.solving.stack import Stack, suits_stack
from bilevel.support.arrays import Indices, Mask, Vector, largest
from bilevel.support.expressions import is_linear, rows_with, take
from bilevel.support.work import charge
from bilevel.verification.checker import Checker
from bilevel.verification.follower import Follower
from bilevel.verification.replies import Reply
from bilevel.verification.tolerances import FAR, VIOLATION

SWEEPS = 30  # of best replies among followers who depend on each other
FOLLOWER_WEIGHT = 1e-6  # of a move of the followers' variables, against one of the leader's
NEAR = 0.3  # of a variable's reach; so far, the functions keep their weights
TIE = 1e-12  # of the size of a follower's cost

Hints: TypeAlias = Sequence[tuple[int, Vector]]


@dataclass(frozen=True)
class Reaction:
    """A point on the followers' response, with what its solves have found besides."""

    z: Vector
    weights: Vector  # of `form.functions`: the inverses of their slopes
    multipliers: list[Vector]  # of each follower: its constraints', and then its kinks'
    duals: Vector  # those that the leader uses
    leader_multipliers: Vector  # of its constraints, from the choice of its private variables


class Answer(NamedTuple):
    """A decision of the leader with the followers' response, as a search sees it."""

    z: Vector
    cost: float  # the leader's; infinite where it is undefined
    violation: float  # the largest, relative to its constraint's size; zero within the check's tolerance


class Responses:
    """Nothing here is checked. The work is counted, since it is an algorithm's and not the check's."""

    def __init__(self, checker: Checker, solver: NLPSolver, deadline: float) -> None:
        self.checker, self.solver, self.deadline = checker, solver, deadline
        self.form, self.structure = checker.form, checker.structure
        self.iterations = self.evaluations = 0
        self._integer_ties = IntegerTies(checker, deadline)
        self._weighed: tuple[Vector, Vector] | None = None  # a point, and the weights there

    def weights(self, z: Vector) -> Vector:
        """The inverse slopes of `form.functions` near z. They are kept, since weighing costs as much as solving."""
        if self._weighed:
            is_far = np.abs(z - self._weighed[0]) > self.form.reach(z) * (1.0 if self._are_linear else NEAR)
            if not is_far[self.form.leader.index if self._are_linear else slice(None)].any():
                return self._weighed[1]
        charge(6 * self._evaluation_work)
        self._weighed = z.copy(), 1 / self.checker.slopes.around(z)
        return self._weighed[1]

    def at(self, z: Vector, sweeps: int = SWEEPS) -> Vector | None:
        """z with each follower's decision replaced by its best reply; None if one has no reply."""
        reaction = self.react(z, self.weights(z), sweeps)
        return reaction.z if reaction else None

    def optimistic(self, z: Vector, adjusts_leader: bool = False) -> Vector | None:
        """The response, with ties broken for the leader: an integer follower's, and those along linear variables.

        With `adjusts_leader`, the leader's variables on which no follower depends are chosen as well.
        """
        reaction = self.react(z, self.weights(z))
        return self.favour_leader(reaction, adjusts_leader).z if reaction else None

    def answer(self, z: Vector) -> Answer | None:
        """The optimistic response, with the leader's other variables chosen to suit it; None if there is none."""
        if not (reaction := self.react(z, self.weights(z))):
            return None
        reaction = self.favour_leader(reaction, adjusts_leader=True)
        cost = float(self.checker.values(reaction.z, reaction.duals)[0])
        violation = float(np.nan_to_num(largest(self.checker.violations(reaction.z, reaction.duals)), nan=math.inf))
        return Answer(reaction.z, cost if math.isfinite(cost) else math.inf, violation * (violation > VIOLATION))

    def react(self, z: Vector, weights: Vector, sweeps: int = SWEEPS, hints: Hints = ()) -> Reaction | None:
        """The followers' response with its multipliers. A hint (k, y) is a further start for follower k."""
        checker, z = self.checker, z.copy()
        charge(3 * self._evaluation_work)
        solve = self._react_together if self.stack else self._react_in_turn
        if (multipliers := solve(z, weights, sweeps, hints)) is None:
            return None
        stated = [each[: len(rows) - 1] for each, rows in zip(multipliers, checker.own_rows, strict=True)]
        duals = checker.duals_of(np.concatenate(stated))
        return Reaction(z, weights, multipliers, duals, np.zeros(len(self.form.leader.constraints)))

    def _react_in_turn(self, z: Vector, weights: Vector, sweeps: int, hints: Hints) -> list[Vector] | None:
        """Solve the followers one by one, write their replies into z, and return their multipliers."""
        multipliers: list[Vector] = []
        for _ in range(1 if self.structure.are_independent else sweeps):
            before, multipliers = z.copy(), [np.zeros(0)] * len(self.form.followers)
            if not all(self._reply(k, z, weights, hints, multipliers) for k in range(len(multipliers))):
                return None
            if largest(z - before) <= 1e-7 * (1 + largest(z)) or time.monotonic() > self.deadline:
                break
        return multipliers

    def _react_together(self, z: Vector, weights: Vector, _: int, hints: Hints) -> list[Vector] | None:
        """Solve all followers as one program, as `_react_in_turn` does one by one. One that fails is solved alone."""
        assert self.stack
        found = self.stack.best_of(z, weights, hints)
        self.iterations += found.iterations
        self.evaluations += 1 + found.iterations
        z[:], multipliers = found.z, self.stack.split(found.multipliers)
        is_mended = all(
            self._reply(k, z, weights, hints, multipliers) for k in np.flatnonzero(~found.converged).tolist()
        )
        return multipliers if is_mended else None

    def favour_leader(self, reaction: Reaction, adjusts_leader: bool) -> Reaction:
        """Break the followers' ties for the leader. With `adjusts_leader`, choose its private variables too."""
        form, checker, movable = self.form, self.checker, self._movable
        reaction = replace(reaction, z=self._integer_ties.broken(reaction.z))
        stays = (movable < len(form.leader.index)) & (not adjusts_leader)
        if stays.all():
            return reaction
        z, weights, own = reaction.z.copy(), reaction.weights, form.rows[0]
        lower, upper = (np.where(stays, z[movable], bound[movable]) for bound in (form.lower, form.upper))
        values = checker.values(z, reaction.duals)
        # The followers' costs may not rise, and their constraints may stay as they are.
        loose = np.where(np.r_[np.ones(checker.players, dtype=bool), form.is_equality] | (values > 0), values, 0.0)
        loose[own] *= ~self.is_private_row
        strict = loose.copy()
        strict[own] = 0.0
        # Where no tie mends a constraint of the leader, its private variables can still be chosen.
        may_settle_for_less = adjusts_leader and len(self._private) and loose[own].any()
        for shifts in (strict, loose) if may_settle_for_less else (strict,):
            parameters = np.r_[np.delete(z, movable), reaction.duals, weights, shifts]
            found = self._counted(self._ties, Task(z[movable], lower, upper, 1e-10, parameters, is_probe=True))
            if found.stop is Stop.CONVERGED:
                z[movable] = found.x
                rows = np.argsort(np.argsort(~form.is_equality, kind="stable"))[: own.stop - own.start]
                return replace(reaction, z=z, leader_multipliers=found.multipliers[rows] * weights[own] / weights[0])
        return reaction

    @cached_property
    def stack(self) -> Stack | None:
        """All followers as one program, if that suits them."""
        return Stack(self.checker) if suits_stack(self.structure) else None

    @cached_property
    def _are_linear(self) -> bool:
        return all(each.is_linear for each in self.structure.followers)

    @cached_property
    def _evaluation_work(self) -> float:
        return 3e-5 + 1e-8 * len(self.structure.tape)

    @cached_property
    def _private(self) -> Indices:
        """The leader's variables on which no follower depends."""
        return np.setdiff1d(self.form.leader.index, self.structure.linking)

    @cached_property
    def is_private_row(self) -> Mask:
        """For each constraint of the leader, whether it has a private variable."""
        rows = ca.vertcat(self.form.leader.equalities, self.form.leader.inequalities)
        return rows_with(rows, take(self.form.z, self._private))

    def _reply(self, k: int, z: Vector, weights: Vector, hints: Hints, multipliers: list[Vector]) -> bool:
        """Write follower k's reply into z and the multipliers. False if it has none."""
        follower, own_hints = self.checker.followers[k], [y for whose, y in hints if whose == k]
        reply = self._best_reply(follower, z, weights[self.checker.own_rows[k]], own_hints)
        if reply is None or largest(reply.y) > FAR or time.monotonic() > self.checker.deadline:
            return False
        z[follower.own], multipliers[k] = reply.y, reply.multipliers
        return True

    def _best_reply(self, follower: Follower, z: Vector, weights: Vector, hints: list[Vector]) -> Reply | None:
        """Among equally good replies, the best for the leader."""
        replies, situation = follower.replies, follower.situation(z, weights)
        iterations, evaluations = replies.iterations, replies.evaluations
        hinted = (replies.descend(replies.solvers(situation)[0], y, situation) for y in hints)
        found = list(filter(None, (follower.quick_reply(situation), *hinted)))
        self.iterations += replies.iterations - iterations
        self.evaluations += replies.evaluations - evaluations
        if len(found) < 2:
            return found[0] if found else None
        least, duals = min(reply.cost for reply in found), np.ones(self.form.duals.numel())

        def rank(reply: Reply) -> tuple[bool, float]:
            moved = follower.with_reply(z, reply)
            return not self.checker.is_feasible(moved, duals), self.checker.values(moved, duals)[0]

        return min((reply for reply in found if reply.cost <= least + TIE * (abs(least) + 1 / weights[0])), key=rank)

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
        is_equality = self.form.is_equality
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
        is_movable = ~form.integer
        for follower in self.structure.followers:
            is_movable[follower.others] = False
            is_plain = follower.is_smooth and not follower.epigraph
            is_movable[follower.own] &= is_plain and (follower.is_linear or ~follower.curvature.is_nonlinear)
        movable, functions = np.flatnonzero(is_movable), leader.functions
        if not (len(movable) and ca.depends_on(functions, take(form.z, movable))):
            return movable[:0]
        # In a zero-sum problem, what is the same to the followers is the same to the leader.
        return movable[movable < len(leader.index)] if self.structure.is_zero_sum else movable

    @cached_property
    def _ties(self) -> Solve:
        form, players, unknowns = self.form, self.checker.players, take(self.form.z, self._movable)
        weights, shifts = (ca.SX.sym(name, form.functions.numel()) for name in ("weight", "shift"))
        cost, costs, rows = ca.vertsplit(weights * (form.functions - shifts), [0, 1, players, weights.numel()])
        equalities, inequalities = self._split(rows)
        rest = take(form.z, np.setdiff1d(np.arange(len(form.lower)), self._movable))
        parameters = ca.vertcat(rest, form.duals, weights, shifts)
        program = Program(unknowns, cost, equalities, ca.vertcat(inequalities, costs), parameters)
        suits_simplex = self.structure.is_smooth and is_linear(form.functions, unknowns)
        return (Quadratic(is_linear=True) if suits_simplex else self.solver).prepare(program)
