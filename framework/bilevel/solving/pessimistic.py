"""What a pessimistic problem asks beyond a solve: the worst case of one decision, and whether an optimum exists."""

from dataclasses import replace

import numpy as np

from bilevel.reformulation.pessimistic import WorstCaseForm, with_copies
from bilevel.solving.result import Result, result_of
from bilevel.solving.workspace import Workspace
from bilevel.support.arrays import Vector, largest
from bilevel.verification.checker import Checker, describe
from bilevel.verification.verdict import Status, Verdict

ROUNDS = 30  # in each of which the players that can gain take their better decisions
NEAR = 1e-3  # of a variable's reach: a tiny move of the leader
JUMP = 20  # times what such a move usually does to a function
PROBED = 8  # variables of the leader, one by one


class WorstCases:
    """Points are in the stated variables. Of a decision, the followers' entries are only where their solves start."""

    def __init__(self, form: WorstCaseForm, workspace: Workspace) -> None:
        self.form, self.workspace, self.checker = form, workspace, workspace.checker

    def respond(self, decision: Vector) -> Result:
        return result_of(self.form, self._verdict(decision))

    def check(self, z: Vector) -> Result:
        """The point must be feasible and within the regret, the decision safe, and no response worse than this one."""
        form, stated, allowed = self.form, self.form.stated, self.form.stated.regret or 0.0
        own = Checker(stated, self.checker.deadline).judge(z)
        if own.status not in (Status.VERIFIED, Status.FOLLOWER_DEVIATES) or not (own.verified or allowed):
            return result_of(stated, own)
        worst = self._verdict(own.z)
        shown = result_of(form, worst)
        # The stated check ends at the first better decision, so the regrets need the optima that were found since.
        optima = [min(each.cost for each in pair) for pair in zip(own.responses, worst.responses, strict=False)]
        regrets = [max(cost - least, 0.0) for cost, least in zip(own.costs[1:].tolist(), optima, strict=False)]
        result = replace(result_of(stated, own), regrets=regrets, regret_basis=shown.regret_basis, duals={})
        for player, regret, tolerance in zip(stated.followers, regrets, own.tolerances, strict=False):
            if regret > allowed + tolerance:
                reason = f"the {player.name} has a regret of {regret:.3g}, and may have {allowed:g} at most"
                return replace(result, status=Status.FOLLOWER_DEVIATES, reason=reason)
        if not worst.verified:
            return replace(result, status=worst.status, reason=shown.reason)
        adversary, loss = form.for_objective, worst.costs[0] - own.costs[0]
        if adversary and loss > worst.responses[len(stated.followers)].tolerance.overall:
            move = describe([stated.names[i] for i in adversary.originals], worst.z[adversary.player.index])
            reason = f"this is not the worst case: the leader would lose {loss:.3g} more at the response {move}"
            return replace(result, status=Status.FOLLOWER_DEVIATES, reason=reason)
        return replace(result, status=Status.VERIFIED, reason=shown.reason, duals=shown.duals)

    def nearby_jump(self, z: Vector) -> str | None:
        """The evidence, if the leader gains on its way to a point at which the worst case jumps.

        The tie itself belongs to the far side of such a jump, so the best value is approached and never reached.
        """
        form, stated, structure = self.form, self.form.stated, self.workspace.structure
        movable = structure.linking[(~form.integer & (form.lower < form.upper))[structure.linking]]
        is_continuous = stated.regret and all(each.is_convex for each in structure.followers[: len(stated.followers)])
        if is_continuous or not (form.adversaries and len(movable)) or not (here := self._outcome(z)):
            return None
        steps = [np.where(np.arange(len(z)) == i, NEAR * stated.reach(z), 0.0) for i in movable[:PROBED]]
        change = self.checker.slopes.changes(with_copies(form, z), np.zeros(0))[0]
        for step in (sign * step for step in steps for sign in (1, -1)):
            if not (there := self._outcome(z + step)):
                continue
            loss, violation = there[0] - here[0], there[1]
            has_jumped = loss > JUMP * NEAR * change or violation > JUMP * NEAR
            if has_jumped and (behind := self._outcome(z - step)) and behind[0] > here[0]:
                moved = describe([stated.names[step.nonzero()[0][0]]], (z + step)[step != 0])
                effect = "breaks a constraint" if violation > JUMP * NEAR else f"is worse by {loss:.3g}"
                return f"the answer lies just short of a tie, and at {moved} the worst case {effect}"
        return None

    def _outcome(self, decision: Vector) -> tuple[float, float] | None:
        """The leader's cost and the largest violation in the worst case, unchecked."""
        stated, none = self.form.stated, np.zeros(0)
        z = self.workspace.responses.at(with_copies(self.form, np.clip(decision, stated.lower, stated.upper)))
        return None if z is None else (self.checker.values(z, none)[0], largest(self.checker.violations(z, none)))

    def _verdict(self, decision: Vector) -> Verdict:
        form, count, z = self.form, len(self.form.stated.followers), with_copies(self.form, decision)
        quick = self.workspace.responses.at(z)
        verdict = self.checker.judge(z if quick is None else quick)
        for turn in range(ROUNDS):
            judged = enumerate(zip(verdict.responses, verdict.regrets, verdict.tolerances, strict=True))
            is_start = quick is None and not turn  # it may be infeasible, and then seems to have no regret
            movers = [k for k, (own, regret, most) in judged if own.replies and (is_start or regret > most)]
            if not movers or verdict.status in (Status.FOLLOWER_UNBOUNDED, Status.NOT_FOUND):
                break
            z = verdict.z.copy()
            for k in movers:
                z[form.followers[k].index] = verdict.responses[k].replies[0].y
            # The adversaries' ties rest on the followers' decisions, so they start again when one of those moves.
            verdict = self.checker.judge(with_copies(form, z[: len(decision)]) if movers[0] < count else z)
        return verdict
