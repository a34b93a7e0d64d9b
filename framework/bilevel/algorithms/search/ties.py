"""The problem is optimistic: a follower that is indifferent does what suits the leader."""

import numpy as np

from bilevel.arrays import Vector
from bilevel.solving.incumbent import Incumbent
from bilevel.verification.checker import Checker
from bilevel.verification.verdict import Verdict


def best_tie(incumbent: Incumbent, checker: Checker, verdict: Verdict) -> Vector | None:
    """Among the other replies that the check found to be as good for a follower, the best for the leader."""
    ties = (
        follower.with_reply(verdict.z, reply)
        for follower, response, tolerance in zip(checker.followers, verdict.responses, verdict.tolerances, strict=True)
        for reply in response.replies
        if reply.cost <= response.cost + tolerance / 10
        and (np.abs(reply.y - verdict.z[follower.own]) > 0.01 * (1 + np.abs(reply.y))).any()
    )
    return min(filter(incumbent.is_feasible, ties), key=incumbent.cost_at, default=None)
