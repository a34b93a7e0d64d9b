"""Many independent followers as one program, so that one call of a solver answers for all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from bilevel.analysis.structure import Structure
from bilevel.derivatives.program import Program
from bilevel.nlp.interior.blocks import Blocks
from bilevel.nlp.interior.method import Ends, minimize
from bilevel.nlp.quadratic import Quadratic
from bilevel.nlp.solver import Stop, Task
from bilevel.support.arrays import Mask, Vector
from bilevel.support.expressions import take
from bilevel.verification.checker import Checker
from bilevel.verification.replies import SLSQP_IF_CONVEX, SLSQP_UP_TO

BETTER = 1e-9  # between costs of slope 1; a reply from another start must gain so much


def suits_stack(structure: Structure) -> bool:
    """Whether to stack the followers. A tiny set, one convex follower, and one that needs samples are left alone."""
    followers = structure.followers
    if sum(len(each.own) for each in followers) <= SLSQP_IF_CONVEX or not structure.are_independent:
        return False
    if not all(each.is_smooth and not each.epigraph and not each.is_integer for each in followers):
        return False
    if len(followers) == 1:
        return len(followers[0].own) > SLSQP_UP_TO and not followers[0].is_convex
    return all(each.split > 1 or len(each.own) > SLSQP_UP_TO or each.is_convex for each in followers)


class Stacked(NamedTuple):
    """The followers' local replies."""

    z: Vector
    multipliers: Vector  # of all their constraints, in the order of `form.functions`
    converged: Mask  # for each follower; one that has not keeps its start
    iterations: int


class Stack:
    """The followers must be smooth, continuous and independent. Each solve starts from the last one's multipliers."""

    def __init__(self, checker: Checker) -> None:
        form, followers, players = checker.form, checker.structure.followers, checker.players
        self._checker, self._form, self._first = checker, form, len(form.leader.index)
        self._owners, self._row_owners = form.owners[self._first :] - 1, form.function_owners[form.rows[0].stop :] - 1
        is_equality = form.is_equality[len(form.leader.constraints) :]
        self._order = np.argsort(~is_equality, kind="stable")
        self._rows, self._costs = form.rows[0].stop + self._order, 1 + self._row_owners[self._order]
        weights = ca.SX.sym("weight", form.functions.numel())
        weighted, split = weights * form.functions, is_equality.sum()
        x, y = ca.vertsplit(form.z, [0, self._first, len(form.lower)])
        rows = take(weighted, self._rows[:split]), take(weighted, self._rows[split:])
        program = Program(y, weighted[1:players], *rows, ca.vertcat(x, weights))
        self._multipliers = np.zeros(len(self._rows))  # of the last replies
        self._simplex = self._blocks = None
        if all(each.is_linear for each in followers):
            self._simplex = Quadratic(is_linear=True).prepare(replace(program, objective=ca.sum1(program.objective)))
        else:
            self._blocks = Blocks(program, self._owners, self._costs - 1, all(each.is_convex for each in followers))

    def best_of(self, z: Vector, weights: Vector, hints: Sequence[tuple[int, Vector]]) -> Stacked:
        """Each follower's cheapest reply, from its decision in z and from each further start (k, y) of follower k."""
        best, followers = self._solve(z, weights, self._multipliers), self._form.followers
        waiting = [(k, y) for k, y in hints if not np.array_equal(y, z[followers[k].index])]
        while waiting:
            start, starts = best.z.copy(), dict(waiting)
            waiting = [(k, y) for k, y in waiting if y is not starts[k]]
            for k, y in starts.items():
                start[followers[k].index] = y
            is_kept = ~np.isin(self._row_owners, list(starts))
            other = self._solve(start, weights, is_kept * best.multipliers)
            wins = self._costs_at(other, weights) < self._costs_at(best, weights) - BETTER
            best = Stacked(
                np.where(np.r_[np.zeros(self._first, dtype=bool), wins[self._owners]], other.z, best.z),
                np.where(wins[self._row_owners], other.multipliers, best.multipliers),
                best.converged | wins,
                best.iterations + other.iterations,
            )
        self._multipliers = best.multipliers
        return best

    def split(self, multipliers: Vector) -> list[Vector]:
        """The multipliers, divided among the followers."""
        first = self._form.rows[0].stop
        return [multipliers[rows.start - first : rows.stop - first] for rows in self._form.rows[1:]]

    def _costs_at(self, found: Stacked, weights: Vector) -> Vector:
        costs = weights * self._checker.values(found.z, np.ones(self._form.duals.numel()))
        return np.where(found.converged, costs[1 : self._checker.players], np.inf)

    def _solve(self, z: Vector, weights: Vector, multipliers: Vector) -> Stacked:
        form, first, units = self._form, self._first, weights[self._rows] / weights[self._costs]
        task = Task(z[first:], form.lower[first:], form.upper[first:], 1e-10, np.r_[z[:first], weights])
        task.deadline = self._checker.deadline
        if self._blocks:
            ends = minimize(self._blocks, task, multipliers[self._order] / units)
        else:
            assert self._simplex
            found = self._simplex(task)
            converged = np.full(len(form.followers), found.stop is Stop.CONVERGED)
            ends = Ends(found.x, found.multipliers, converged, found.iterations)
        multipliers = np.empty(len(units))
        multipliers[self._order] = np.where(ends.converged[self._costs - 1], ends.multipliers * units, 0.0)
        y = np.where(ends.converged[self._owners], ends.x, task.start)
        return Stacked(np.r_[z[:first], y], multipliers, ends.converged, ends.iterations)
