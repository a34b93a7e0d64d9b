"""Three questions about integer variables, each put to SCIP as the problem of a made-up player."""

import math
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from bilevel.analysis.structure import FollowerStructure
from bilevel.model.standard import Player, StandardForm
from bilevel.support.arrays import Indices, Vector
from bilevel.support.expressions import take
from bilevel.verification.checker import Checker, describe
from bilevel.verification.exact import solve_globally
from bilevel.verification.tolerances import DEVIATION_VIOLATION, ROUNDING
from bilevel.verification.verdict import Verdict

TIE = 1e-9  # of the size of a follower's cost
NEAR = 2e-4  # of a variable's reach
JUMP = 10  # tolerances of the check, which a follower must gain


class IntegerTies:
    """Chooses for the leader among the best responses of the integer followers that no other follower sees."""

    def __init__(self, checker: Checker, deadline: float) -> None:
        self.checker, self.form, self.deadline = checker, checker.form, deadline
        followers = checker.structure.followers
        seen = np.concatenate([each.others for each in followers])
        self.levels = [k for k, f in enumerate(followers, start=1) if f.is_integer and not np.isin(f.own, seen).any()]

    def broken(self, z: Vector) -> Vector:
        """The point z of the followers' response, with those ties broken for the leader."""
        if not self.levels or self.checker.uses_duals or not (chooser := self._chooser):
            return z
        checker, levels, none = self.checker, self.levels, np.zeros(0)
        costs = checker.values(z, none)[levels]
        shifts = np.r_[np.zeros(chooser.functions.numel() - 1 - len(costs)), costs]
        known = z[chooser.own] if checker.is_feasible(z, none) else None
        gain = TIE * checker.slopes.changes(z, none)[0]
        for point in solve_globally(chooser, z[chooser.others], shifts, self.deadline, known, gain).points:
            moved = z.copy()
            moved[chooser.own] = np.where(chooser.integer, point.round(), point)
            allowed = TIE * np.minimum(1 + np.abs(costs), checker.slopes.changes(z, none)[levels])
            if (checker.values(moved, none)[levels] <= costs + allowed).all() and checker.is_feasible(moved, none):
                return moved
        return z

    @cached_property
    def _chooser(self) -> FollowerStructure | None:
        """A player with the leader's objective, whose last inequalities limit the followers' costs."""
        leader, followers = self.form.leader, [self.form.players[k] for k in self.levels]
        index = np.concatenate([each.index for each in followers])
        has_a_say = ca.depends_on(leader.functions, take(self.form.z, index)) and not self.checker.structure.is_zero_sum
        return _chooser(self.form, index, followers, followers) if has_a_say else None


class BestCase:
    """Bounds the leader's cost over all bilevel-feasible points in which some of its variables are held.

    No follower does worse there than with any feasible reply. So the bound needs no proof that a reply is the best.
    """

    def __init__(self, checker: Checker, held: Indices, deadline: float) -> None:
        self.checker, self.form, self.deadline = checker, checker.form, deadline
        self._free = np.setdiff1d(np.flatnonzero(self.form.lower < self.form.upper), held)
        is_decided = not np.isin(checker.structure.linking, self._free).any()
        self.applies = is_decided and checker.structure.are_independent and not checker.uses_duals

    @cached_property
    def is_any_response(self) -> bool:
        """The problem is zero-sum and the leader has nothing else to choose, so no tie matters to it."""
        return not np.isin(self.form.leader.index, self._free).any() and self.checker.structure.is_zero_sum

    def at(self, z: Vector, is_response: bool) -> tuple[float, list[Vector]]:
        """The bound, and points that may attain it. If z is no response, only the constraints limit the followers."""
        checker, none = self.checker, np.zeros(0)
        values, players = checker.values(z, none), checker.players
        has_replies = is_response and bool(np.isfinite(values).all()) and self._are_feasible_replies(z, values)
        is_feasible = has_replies and checker.is_feasible(z, none)
        if is_feasible and self.is_any_response:
            return float(values[0]), []  # a better reply could only cost the leader more
        if not len(self._free):
            return float(values[0]) if np.isfinite(values[0]) else -math.inf, []
        chooser, limits = (self._limited, values[1:players]) if has_replies else (self._unlimited, none)
        shifts = np.r_[np.zeros(len(values) - players), limits + ROUNDING * np.abs(limits)]
        known = z[chooser.own] if is_feasible else None
        outcome = solve_globally(chooser, z[chooser.others], shifts, self.deadline, known)
        points = np.tile(z, (len(outcome.points), 1))
        points[:, chooser.own] = np.reshape(outcome.points, (-1, len(chooser.own)))
        return outcome.bound, list(np.where(self.form.integer, points.round(), points))

    def _are_feasible_replies(self, z: Vector, values: Vector) -> bool:
        """A violation is measured by the followers' continuous variables, so that a big-M excuses none."""
        form, slopes, none = self.form, self.checker.slopes, np.zeros(0)
        first = form.rows[1].start
        is_equality = form.is_equality[first - len(form.players) :]
        if ((excess := np.where(is_equality, np.abs(values[first:]), values[first:])) <= 0).all():
            return True
        can_err = ~form.integer & (np.arange(len(z)) >= len(form.leader.index))
        sizes = np.minimum(slopes.around(z), slopes.around(z, units=form.units * can_err))
        return bool((excess <= (DEVIATION_VIOLATION * sizes + ROUNDING * slopes.terms(z, none))[first:]).all())

    @cached_property
    def _limited(self) -> FollowerStructure:
        return _chooser(self.form, self._free, self.form.followers, self.form.followers)

    @cached_property
    def _unlimited(self) -> FollowerStructure:
        return _chooser(self.form, self._free, self.form.followers, [])


def _chooser(form: StandardForm, index: Indices, heeded: list[Player], limited: list[Player]) -> FollowerStructure:
    """The leader's problem under some followers' constraints too, with some followers' costs as its last rows."""
    players = form.leader, *heeded
    equalities = ca.vertcat(*(each.equalities for each in players))
    inequalities = ca.vertcat(*(each.inequalities for each in players), *(each.cost for each in limited))
    return FollowerStructure(form, replace(form.leader, index=index, equalities=equalities, inequalities=inequalities))


def nearby_jump(checker: Checker, verdict: Verdict) -> str | None:
    """The evidence, if a tiny move of the leader's continuous variables lets a follower jump to a better decision.

    The leader's points on this side of such a jump form an open set, so their infimum need not be attained.
    """
    form, z = checker.form, verdict.z
    is_movable = ~form.integer & (form.lower < form.upper)
    followers = zip(form.followers, checker.structure.followers, verdict.tolerances, strict=True)
    for player, follower, tolerance in followers:
        moving = np.intersect1d(follower.others, form.leader.index[is_movable[form.leader.index]])
        if not (follower.is_integer and len(moving)):
            continue
        is_priced = ca.depends_on(form.leader.cost, take(form.z, np.flatnonzero(is_movable)))
        if is_priced and (better := _jump(checker, player, moving, z, JUMP * tolerance)) is not None:
            jumps = player.index[follower.integer & (better[player.index].round() != z[player.index])]
            move = describe([form.names[i] for i in jumps], better[jumps].round())
            return f"after a tiny move of the leader, the {player.name} would jump to {move}"
    return None


def _jump(checker: Checker, player: Player, moving: Indices, z: Vector, gain: float) -> Vector | None:
    """The follower may move the leader's variables a little: first with its integers held, and then with them free."""
    form, z, index = checker.form, z.copy(), np.r_[player.index, moving]
    radius = np.full(len(z), np.inf)
    radius[moving] = NEAR * form.reach(z)[moving]
    cost = ca.substitute(player.cost, take(form.z, moving), ca.SX(z[moving]))
    boxes = [(z - r, z + r) for r in (np.where(form.integer, 0.0, radius), radius)]
    for lower, upper in boxes:
        near = replace(form, lower=np.maximum(form.lower, lower), upper=np.minimum(form.upper, upper))
        mover, before = FollowerStructure(near, replace(player, index=index, cost=cost)), z.copy()
        shifts = np.zeros(len(player.constraints))
        for point in solve_globally(mover, z[mover.others], shifts, checker.deadline, z[index], gain).points[:1]:
            z[index] = point
    return z if (z.round() != before)[form.integer].any() else None
