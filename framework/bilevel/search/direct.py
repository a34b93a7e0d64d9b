"""Compass search over the leader's variables, for optima where the KKT conditions do not hold or jump."""

import itertools

import numpy as np

from bilevel.arrays import Vector
from bilevel.search.pool import Pool
from bilevel.search.responses import Responses

MAX_TRIALS = 60
SMALLEST_STEP = 1e-6


def direct_search(pool: Pool, responses: Responses, start: Vector) -> Vector:
    """The best point met on the followers' response. It has not been checked."""
    form, best, least = responses.form, start, pool.cost(start)
    moves = [(i, sign) for i in form.leader.index for sign in (1, -1)]
    step, misses = 0.1, 0
    for i, sign in itertools.islice(itertools.cycle(moves), MAX_TRIALS):
        if step < SMALLEST_STEP or responses.solver.out_of_time:
            break
        trial = best.copy()
        trial[i] = np.clip(best[i] + sign * step * (1 + abs(best[i])), form.lower[i], form.upper[i])
        found = responses.at(trial) if trial[i] != best[i] else None
        if found is not None and (cost := pool.cost(found)) < least and pool.is_feasible(found):
            best, least, misses = found, cost, 0
        elif (misses := misses + 1) == len(moves):
            step, misses = step / 3, 0
    return best
