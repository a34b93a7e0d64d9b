"""The leader's problem in the linking variables x alone: each evaluation solves the followers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bilevel.algorithms.nested.sensitivity import Sensitivity
from bilevel.solving.responses import Reaction
from bilevel.solving.workspace import Workspace
from bilevel.support.arrays import Matrix, Vector, largest, norm
from bilevel.support.work import Meter
from bilevel.verification.tolerances import FAR
from bilevel.verification.verdict import Verdict

PENALTY = 1e3  # on the violation of a constraint of the leader, between functions of slope 1
FEASIBLE = 1e-9  # a violation that goes unpunished
INSIDE = 1e-8  # how far a projection is carried on into the followers' domain, if they have no reply on its edge
OFFER_EVERY, OFFER_AFTER = 20, 0.2  # trials, or work
REAL_GAIN = 1e-5  # of the leader's cost
CHECKS_SHARE = 0.25  # of the work, at most, for the offers on the way
MAX_HINTS = 4  # for each follower


@dataclass(frozen=True)
class Trial:
    """One decision x. If a follower has no reply there, the reaction is that to the nearest decision with one."""

    x: Vector
    reaction: Reaction | None = None
    cost: float = math.inf  # the leader's, with a charge for the distance to that decision
    rows: Vector | None = None  # the leader's constraints, weighted
    merit: float = math.inf  # the cost, with a penalty on their violation


class ReducedProblem:
    """It keeps the best trial that was not yet checked, and offers it from time to time."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.best, self.responses, self.checker = workspace.best, workspace.responses, workspace.checker
        self.form, self.linking = workspace.form, workspace.structure.linking
        self.lower, self.upper = self.form.lower[self.linking], self.form.upper[self.linking]
        self.is_equality = self.form.is_equality[: len(self.form.leader.constraints)]
        self.warm = workspace.start.copy()
        """Where the next solves start."""
        self.hints: list[tuple[int, Vector]] = []
        """Replies that the check has found and the followers' local solves had missed."""
        self.trials = self.refutations = 0
        self.meter = Meter()
        """The work of the trials and their gradients."""
        self._unchecked: Trial | None = None
        self._last_work = 0.0  # of one trial
        self._offered_at, self._check_work = (0, 0.0), 0.0
        self.rescale(workspace.start)

    def rescale(self, z: Vector) -> None:
        """Weigh the leader's functions by their slopes near z. Merits compare only under the same weights."""
        slopes = self.checker.slopes.around(z)
        self.slope, self.row_weights = float(slopes[0]), 1 / slopes[self.form.rows[0]]

    @property
    def trial_work(self) -> float:
        """The average work of one trial."""
        return self.meter.work / max(self.trials, 1)

    @property
    def real_gain(self) -> float:
        """A point must be better by so much to be worth a dear check, or further descents."""
        return REAL_GAIN * self.best.magnitude if self.best else 0.0

    def at(self, x: Vector) -> Trial:
        budget, before = self.workspace.budget, self.meter.work
        budget.make_way(min(self._last_work, self.trial_work))
        with self.meter.running():
            trial = self._evaluate(np.clip(x, self.lower, self.upper))
        self.trials, self._last_work = self.trials + 1, self.meter.work - before
        if trial.merit == trial.cost < (self._unchecked.cost if self._unchecked else math.inf):
            self._unchecked = trial
        if self._unchecked and (self._is_offer_due or budget.seconds_left < 2 * self._last_work + self._check_work):
            best, self._unchecked = self._unchecked, None
            if self.best.could_win(best.cost):
                self.offer(best)
        self.workspace.checkpoint()
        return trial

    @property
    def _is_offer_due(self) -> bool:
        trials, work = self.trials - self._offered_at[0], self.meter.work - self._offered_at[1]
        return (trials >= OFFER_EVERY or work >= OFFER_AFTER) and CHECKS_SHARE * work >= self._check_work

    def offer(self, trial: Trial) -> None:
        """Have a trial checked. If the check finds other replies, later trials start from those too."""
        is_worth_it = self._check_work < OFFER_AFTER or trial.cost < self.best.cost - self.real_gain
        with Meter().running() as meter:
            verdict = self.best.consider(trial.reaction.z) if trial.reaction and is_worth_it else None
        if verdict:
            self._offered_at, self._check_work = (self.trials, self.meter.work), meter.work
        if verdict and self._learn(verdict):
            self.refutations += 1
            if again := self._evaluate(trial.x).reaction:
                self.best.consider(again.z)
        self.workspace.checkpoint()

    def excess(self, rows: Vector) -> Vector:
        """The violation of each constraint, with its sign."""
        return np.where(np.where(self.is_equality, np.abs(rows), rows) > FEASIBLE, rows, 0.0)

    def gradients(self, trial: Trial, multipliers: Vector | None = None) -> Matrix | None:
        """The gradients of the cost and of each constraint without a private variable; None at an irregular response.

        With multipliers for those constraints, there is one row, which is the Lagrangian's.
        """
        if not (reaction := trial.reaction) or trial.rows is None:
            return None
        is_private = self.responses.is_private_row
        shared = np.flatnonzero(~is_private)
        combinations = np.zeros((1 + len(shared) * (multipliers is None), 1 + len(is_private)))
        # The private variables are optimal, so their constraints enter through their multipliers.
        charges = PENALTY * self.slope * self.row_weights * np.sign(self.excess(trial.rows))
        combinations[0] = np.r_[1.0, is_private * (reaction.leader_multipliers + charges)]
        if multipliers is None:
            combinations[np.arange(1, len(combinations)), 1 + shared] = self.row_weights[shared]
        else:
            combinations[0, 1 + shared] = multipliers * self.row_weights[shared]
        with self.meter.running():
            gradients = self._sensitivity.gradients(reaction, combinations)
        if gradients is not None and (outward := trial.x - reaction.z[self.linking]).any():
            normal = outward / norm(outward)
            gradients -= np.outer(gradients @ normal, normal)
            gradients[0] += self.slope * normal
        return gradients

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self.responses)

    def _evaluate(self, x: Vector) -> Trial:
        if not largest(x) < FAR or not (reaction := self._react(self._point(x)) or self._react_nearby(x)):
            return Trial(x)
        reaction = self.responses.favour_leader(reaction, adjusts_leader=True)
        values = self.checker.values(reaction.z, reaction.duals)
        cost = float(values[0]) + self.slope * norm(x - reaction.z[self.linking])
        rows = values[self.form.rows[0]] * self.row_weights
        if not (math.isfinite(cost) and np.isfinite(rows).all()):
            return Trial(x)
        self.warm = reaction.z
        charges = PENALTY * self.slope * np.abs(self.excess(rows))
        return Trial(x, reaction, cost + charges[self.responses.is_private_row].sum(), rows, cost + charges.sum())

    def _point(self, x: Vector) -> Vector:
        z = self.warm.copy()
        z[self.linking] = x
        return z

    def _react(self, z: Vector) -> Reaction | None:
        followers = enumerate(self.workspace.structure.followers)
        last = [(k, z[each.own]) for k, each in followers if not each.is_convex]
        return self.responses.react(z, self.responses.weights(z), hints=last + self.hints)

    def _react_nearby(self, x: Vector) -> Reaction | None:
        """Many optima lie on the edge of the followers' domain, and a projection lands exactly there."""
        if self.workspace.budget.out_of_time or not any(player.constraints for player in self.form.followers):
            return None
        nearest = self.responses.nearest_feasible(self._point(x))
        if not (distance := norm(inward := nearest[self.linking] - x)) > 0:
            return None
        if reaction := self._react(nearest):
            return reaction
        further = nearest[self.linking] + INSIDE * (1 + largest(x)) * inward / distance
        nearest[self.linking] = np.clip(further, self.lower, self.upper)
        return self._react(nearest)

    def _learn(self, verdict: Verdict) -> bool:
        """Keep the best replies that lie elsewhere: those that refute the point, and those that tie with it."""
        known = self.hints
        for k, (response, tolerance) in enumerate(zip(verdict.responses, verdict.tolerances, strict=True)):
            follower = self.checker.followers[k]
            if follower.structure.is_convex:
                continue
            seen = [verdict.z[follower.own], *(y for whose, y in known if whose == k)]
            for reply in response.replies:
                is_best = reply.cost <= response.cost + tolerance
                if is_best and not any(np.allclose(reply.y, y, 1e-2, 1e-2) for y in seen):
                    seen.append(reply.y)
                    self.hints = [*self.hints, (k, reply.y)][-MAX_HINTS * len(verdict.responses) :]
        return self.hints is not known
