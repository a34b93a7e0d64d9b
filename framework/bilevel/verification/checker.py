"""The independent check of a point: every constraint, and every follower's regret."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from bilevel.analysis.effort import EVALUATED
from bilevel.analysis.slopes import Slopes
from bilevel.analysis.structure import Structure
from bilevel.model.standard import Player, StandardForm
from bilevel.support.arrays import Mask, Vector, largest
from bilevel.support.buffered import Buffered
from bilevel.support.work import charge
from bilevel.verification.allowance import Allowance
from bilevel.verification.at_once import AtOnce
from bilevel.verification.duals import DualChooser, Tightness
from bilevel.verification.follower import Follower
from bilevel.verification.inquiry import Inquiry, hear_witnesses, look_further
from bilevel.verification.response import Response
from bilevel.verification.tolerances import FAR, VIOLATION, RegretTolerance, constraint_size, made_whole
from bilevel.verification.verdict import Status, Verdict

ONE_BY_ONE = 60  # variables of the followers; up to here their own solves cost less than a sparse factorisation
UNLIMITED_GAIN = 1e3  # times the leader's cost at the followers' own multipliers


class Checker:
    """docs/certificate.md states the tests. A check that the deadline cuts short passes nothing."""

    def __init__(self, form: StandardForm, deadline: float = math.inf, allowance: Allowance | None = None) -> None:
        self.allowance, self.seconds = allowance or Allowance(), 0.0
        self.form, self.deadline, self.players = form, deadline, len(form.players)
        self.slopes, self.structure = Slopes(form), Structure(form)
        self.constraints = [row for player in form.players for row in player.constraints]
        self._functions = Buffered([form.z, form.duals], form.functions)
        self.followers = [Follower(structure, deadline) for structure in self.structure.followers]
        self.own_rows = [np.r_[k, form.rows[k]] for k in range(1, self.players)]  # each follower's, in form.functions
        self.dual_signs = np.concatenate([player.dual_signs for player in form.followers])
        self.used_duals = np.flatnonzero([row.dual is not None for p in form.followers for row in p.constraints])
        self.uses_duals = len(self.used_duals) > 0

    @cached_property
    def _chooser(self) -> DualChooser:
        return DualChooser(self.form, self.deadline)

    @cached_property
    def _at_once(self) -> AtOnce | None:
        followers = self.structure.followers
        is_large = len(self.form.lower) - len(self.form.leader.index) > ONE_BY_ONE
        is_plain = all(type(each) is Follower for each in self.followers)  # an adversary's situation is not the point's
        pays = is_large and is_plain and any(each.modulus is not None for each in followers)
        return AtOnce(self.structure, self.slopes) if pays else None

    def values(self, z: Vector, duals: Vector) -> Vector:
        """The value of each of `form.functions`."""
        charge(1e-5 + EVALUATED * self.slopes.operations)
        self._functions.arguments[1][:] = duals
        return self._functions(z)

    def _excess(self, z: Vector, duals: Vector) -> Vector:
        rows, outside = self.values(z, duals)[self.players :], np.maximum(self.form.lower - z, z - self.form.upper)
        signed: Vector = np.concatenate((np.where(self.form.is_equality, np.abs(rows), rows), outside))
        return np.maximum(signed, 0.0)

    def violations(self, z: Vector, duals: Vector) -> Vector:
        """The violation of each constraint and then each bound, relative to its size; NaN where it is undefined."""
        if not (excess := self._excess(z, duals)).any():
            return excess
        return excess / np.concatenate(self._sizes(z, duals))

    def _sizes(self, z: Vector, duals: Vector) -> tuple[Vector, Vector]:
        """The sizes of the constraints, and those of the bounds."""
        slopes, form = self.slopes, self.form
        is_inside = ~form.integer & (form.lower != z) & (z != form.upper)  # the others are exact
        terms, changes = slopes.terms(z, duals, is_inside), slopes.continuous_changes(z, duals)
        of_rows = constraint_size(terms, changes, slopes.sums(z, duals))[self.players :]
        return of_rows, constraint_size(np.abs(z), np.where(self.form.units > 0, self.form.reach(z), np.inf))

    def _tightness(self, z: Vector) -> Tightness:
        form, duals = self.form, np.ones(self.form.duals.numel())
        (of_rows, of_bounds), first = self._sizes(z, duals), len(form.leader.constraints)
        rows = (self.values(z, duals)[self.players :] >= -VIOLATION * of_rows)[first:][~form.is_equality[first:]]
        widths = (self.slopes.changes(z, duals) / self.slopes.around(z, duals))[form.owners]
        at_lower, at_upper = (room <= VIOLATION * of_bounds for room in (z - form.lower, form.upper - z))
        return Tightness(rows, at_lower, at_upper, np.fmax(1.0, form.reach(z) / form.units / widths))

    def is_feasible(self, z: Vector, duals: Vector) -> bool:
        """Whether all constraints hold, optimally for the followers or not."""
        return largest(self.violations(z, duals)) <= VIOLATION

    def broken_constraints(self, z: Vector, duals: Vector) -> str:
        """The few constraints that are violated most, in the modeller's words."""
        return self._name(self._excess(z, duals), ~(self.violations(z, duals) <= VIOLATION))

    def judge(self, z: Vector, hint: Vector | None = None) -> Verdict:
        """The full check. `hint` holds multipliers from which to start the search for the leader's best duals."""
        return self._judge(z, hint, is_full=True)

    def screen(self, z: Vector, hint: Vector | None = None) -> Verdict:
        """The short check, which is the full one with less work. `complete` makes up for the rest."""
        verdict = self._judge(z, hint, is_full=False)
        is_final = verdict.status is Status.UNBOUNDED  # such a claim ends a solve, and nothing completes it later
        return self.judge(z, hint) if is_final and verdict.unfinished else verdict

    def complete(self, verdict: Verdict) -> None:
        """Take the short check of a verified point on to a full one. If time runs out, it stays unfinished."""
        with self._working():
            try:
                self._look_in_full(verdict.unfinished)
                if time.monotonic() <= self.deadline:
                    verdict.unfinished = []
            finally:  # what was found counts after Ctrl-C too
                self._note_regrets(verdict)
                verdict.status, verdict.reason = self._deviation(verdict) or (verdict.status, verdict.what_holds)

    @contextmanager
    def _working(self) -> Iterator[None]:
        began = time.monotonic()
        with np.errstate(all="ignore"), self.allowance.checks.running():
            yield
        self.seconds += time.monotonic() - began

    def _judge(self, z: Vector, hint: Vector | None, is_full: bool) -> Verdict:
        charge(4e-4 + 1e-4 * self.players)
        self.allowance.points += 1
        with self._working():
            z, duals = made_whole(z, self.form.integer), np.ones(self.form.duals.numel())
            verdict = Verdict(z, self.values(z, duals)[: self.players], math.nan)
            if np.isfinite(z).all() and np.isfinite(verdict.costs[1:]).all():
                self._measure_regrets(verdict, duals, is_full)
                if self.uses_duals and verdict.responses[-1].is_complete:
                    duals = self._choose_duals(verdict, hint)
            verdict.costs = self.values(z, duals)[: self.players]
            violations, excess = self.violations(z, duals), self._excess(z, duals)
        verdict.violation = largest(violations)
        verdict.imprecision = max(verdict.imprecision, verdict.violation)
        verdict.status, verdict.reason = self._conclude(verdict, violations, excess)
        return verdict

    def settled(self, z: Vector) -> Vector:
        """z with each follower at the very bottom of its well."""
        duals, moved = np.ones(self.form.duals.numel()), z.copy()
        weights, shifts = 1 / self.slopes.around(z, duals), self._shifts(z, duals)
        for follower, rows in zip(self.followers, self.own_rows, strict=True):
            moved[follower.own] = follower.replies.settle(follower.situation(z, weights[rows], shifts[rows]))
        return moved

    def duals_at(self, z: Vector) -> Vector:
        """The values of `form.duals` that are best for the leader; NaN if there are none."""
        return self.duals_of(self.judge(z).multipliers)

    def duals_of(self, multipliers: Vector | None) -> Vector:
        """The values of `form.duals`, from the multipliers of all the followers' constraints; NaN without them."""
        if multipliers is None:
            return np.full(len(self.used_duals), math.nan)
        return np.take(self.dual_signs * multipliers, self.used_duals)

    def _measure_regrets(self, verdict: Verdict, duals: Vector, is_full: bool) -> None:
        inquiries = list(self._first_looks(verdict.z, duals))
        if is_full:
            self._look_in_full(inquiries)
            for inquiry in inquiries:
                inquiry.end_in_time()
        else:
            with self.allowance.spent.running():
                look_further(inquiries, self.allowance.short(self.deadline), self.deadline)
            verdict.unfinished = [each for each in inquiries if each.is_open or each.needs_witness]
        for inquiry in inquiries:
            inquiry.response.multipliers = inquiry.multipliers()
            verdict.responses.append(inquiry.response)
        self._note_regrets(verdict)
        found = [response.multipliers for response in verdict.responses if response.multipliers is not None]
        verdict.multipliers = np.concatenate(found) if len(found) == len(self.followers) else None

    def _first_looks(self, z: Vector, duals: Vector) -> Iterator[Inquiry]:
        shifts, changes = self._shifts(z, duals), self.slopes.changes(z, duals)
        steepest, reach = self.slopes.steepest(z), self.form.reach(z) * ~self.form.integer
        terms, weights = self.slopes.sums(z, duals), 1 / self.slopes.for_followers(z, duals)
        known = self._at_once.certificates(z, duals, weights, shifts) if self._at_once else [None] * len(self.followers)
        for k, (follower, rows) in enumerate(zip(self.followers, self.own_rows, strict=True), start=1):
            own, others = follower.own, follower.structure.others
            tolerance = RegretTolerance(
                float(shifts[k]), changes[k], steepest[own], reach[own], reach[others], terms[k]
            )
            yield Inquiry(follower, z[own], follower.situation(z, weights[rows], shifts[rows]), tolerance, known[k - 1])

    def _look_in_full(self, inquiries: list[Inquiry]) -> None:
        work = self.allowance.full(self.deadline)
        look_further(inquiries, work, self.deadline)
        if not (self.allowance.solve and any(each.response.refutes for each in inquiries)):
            hear_witnesses(inquiries, work / 2, self.deadline)

    def _note_regrets(self, verdict: Verdict) -> None:
        verdict.regrets = [response.regret for response in verdict.responses]
        verdict.tolerances = [response.allowed for response in verdict.responses]
        verdict.imprecision = max(verdict.imprecision, *(response.imprecision for response in verdict.responses))

    def _shifts(self, z: Vector, duals: Vector) -> Vector:
        """Each cost at z, and by how much a deviation may violate each constraint: as much as z does, if z passes.

        Else a leader just outside the follower's domain would leave it no other decision, and any response would pass.
        """
        costs, rows = np.split(self.values(z, duals), [self.players])
        passes = self.violations(z, duals)[: len(rows)] <= VIOLATION
        return np.concatenate((costs, np.where(passes & (self.form.is_equality | (rows > 0)), rows, 0.0)))

    def _choose_duals(self, verdict: Verdict, hint: Vector | None) -> Vector:
        def rank(multipliers: Vector) -> tuple[float, float]:
            duals = self.duals_of(multipliers)
            return max(largest(self.violations(verdict.z, duals)), VIOLATION), self.values(verdict.z, duals)[0]

        valid, own = [], verdict.multipliers
        guesses = [guess for guess in (own, hint) if guess is not None] or [0 * self.dual_signs]
        for guess in guesses[: 1 if self._chooser.finds_the_best else 2]:
            guessed = self.duals_of(guess)
            weights = 1 / self.slopes.around(verdict.z, np.where(guessed != 0, guessed, 1.0))
            choice = self._chooser.choose(verdict.z, weights, guess, self._tightness(verdict.z))
            if choice and (own is not None or not choice.is_infinite):  # with no finite ones, none exist
                valid.append(choice)
        best = min(valid, key=lambda choice: rank(choice.multipliers), default=None)
        verdict.multipliers = best.multipliers if best else None
        if best and best.is_infinite and own is not None:
            usual = rank(own)[1]
            verdict.has_infinite_duals = rank(best.multipliers)[1] < usual - UNLIMITED_GAIN * (1 + abs(usual))
        return self.duals_of(verdict.multipliers)

    def _conclude(self, verdict: Verdict, violations: Vector, excess: Vector) -> tuple[Status, str]:
        form, z = self.form, verdict.z
        broken = self._name(excess, violations > VIOLATION)
        if (is_fractional := form.integer & (z != z.round())).any():
            i = is_fractional.argmax()
            return Status.INFEASIBLE, f"'{form.names[i]}' is integer, and {z[i]:.9g} is no whole number"
        if not all(response.is_complete for response in verdict.responses):
            return Status.NOT_FOUND, "the time limit was reached before the check was complete"
        judged, deviation = list(zip(form.followers, verdict.responses, strict=False)), self._deviation(verdict)
        for player, response in judged:
            if not response.replies and broken:
                return Status.FOLLOWER_INFEASIBLE, f"the {player.name} has no feasible decision: {broken}"
        if deviation and deviation[0] is Status.FOLLOWER_UNBOUNDED:
            return deviation
        if broken:
            return Status.INFEASIBLE, broken
        lacks_duals = bool(judged) and self.uses_duals and verdict.multipliers is None
        for player, cost in zip(form.players, verdict.costs, strict=True):
            if not (math.isfinite(cost) or lacks_duals):
                return Status.UNDEFINED, f"the objective of the {player.name} is undefined"
        if deviation:
            return deviation
        if lacks_duals:
            return Status.UNDEFINED, "the leader uses a dual, and the followers have no multipliers here"
        if undefined := self._name(excess, np.isnan(violations)):
            return Status.UNDEFINED, undefined
        if not judged or not np.isfinite(verdict.regrets).all():
            return Status.UNDEFINED, "a follower's problem could not be solved here"
        if verdict.has_infinite_duals:
            where = describe(form.names, z)
            return Status.UNBOUNDED, f"the leader gains without limit from duals that have no bound, at {where}"
        return Status.VERIFIED, verdict.what_holds

    def _deviation(self, verdict: Verdict) -> tuple[Status, str] | None:
        """Why the point fails, if a follower would rather do something else."""
        judged = list(zip(self.form.followers, verdict.responses, strict=False))
        for player, response in judged:
            if self._runs_away(verdict.z, player, response):
                return Status.FOLLOWER_UNBOUNDED, f"the objective of the {player.name} improves without limit"
        for player, response in judged:
            if response.refutes:
                move = describe([self.form.names[i] for i in player.index], response.replies[0].y)
                return (
                    Status.FOLLOWER_DEVIATES,
                    f"the {player.name} would gain {response.regret:.3g} by choosing {move}",
                )
        return None

    def _runs_away(self, z: Vector, player: Player, response: Response) -> bool:
        if response.proved or not response.replies:
            return False
        y = response.replies[0].y
        bounds = np.where(y > 0, self.form.upper[player.index], self.form.lower[player.index])
        is_far = response.refutes and largest(y[np.isinf(bounds)]) > FAR * math.sqrt(1 + largest(z))
        return is_far or response.is_unbounded

    def _name(self, excess: Vector, chosen: Mask) -> str:
        """The worst few of the chosen constraints and bounds, in the modeller's words."""
        found, count = [], len(self.constraints)
        worst = sorted(np.flatnonzero(chosen), key=lambda i: -excess[i])
        for i in worst[:3]:
            what = f"'{self.constraints[i].label}'" if i < count else f"a bound of '{self.form.names[i - count]}'"
            how = "undefined" if math.isnan(excess[i]) else f"violated by {excess[i]:.3g}"
            found.append(f"{what} is {how}")
        return "; ".join(found) + (f"; and {len(worst) - 3} more" if len(worst) > 3 else "")


def describe(names: list[str], values: Vector) -> str:
    shown = ", ".join(f"{name} = {round(value, 12) + 0.0:.6g}" for name, value in zip(names[:6], values, strict=False))
    return shown + (", ..." if len(names) > 6 else "")
