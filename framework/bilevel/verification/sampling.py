"""Where to look for a better decision of a follower that is not known to be convex."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from bilevel.arrays import Matrix, Vector
from bilevel.buffered import Buffered
from bilevel.derivatives.program import Program

SAMPLES = 4096
MAX_NUMBERS = 200_000  # in all samples together
BEST_STARTS = 6


def latin_hypercube(rng: np.random.Generator, count: int, size: int) -> Matrix:
    """Points of the unit cube that fall, along each axis, one into each of `count` equal slices."""
    slices = rng.permuted(np.tile(np.arange(count)[:, None], size), axis=0)
    return (slices + rng.random((count, size))) / count


class Sampler:
    """The samples are the same at every call, so that a verdict depends on the point alone."""

    def __init__(self, program: Program, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        size, rng = len(lower), np.random.default_rng(0)
        half = max(4, min(SAMPLES, MAX_NUMBERS // size) // 2)
        self.filling = 2.1 * latin_hypercube(rng, half, size) - 1.05  # the overshoot lands on faces and corners
        self.around = rng.uniform(-1, 1, (half, size)) * 10 ** rng.uniform(-3, 3, (half, 1))
        self.around[::2] *= rng.random(self.around[::2].shape) < max(0.3, 1 / size)  # some move few variables
        self.blind_starts = min(2 + 2 * size, 12) if size < 1000 else 1
        excess = ca.vertcat(0, ca.fabs(program.equalities), program.inequalities)
        scores = ca.densify(ca.vertcat(program.objective, ca.mmax(excess) + 0 * ca.sum1(excess)))
        self._scores = Buffered([program.x, program.parameters], scores, batch=2 * half)

    def starts(self, y: Vector, parameters: Vector) -> Iterator[Vector]:
        """The best samples that lie apart, and then some taken blindly."""
        reach = 4 * (1 + np.abs(y))
        low = np.where(np.isfinite(self.lower), self.lower, y - reach)
        high = np.where(np.isfinite(self.upper), self.upper, y + reach)
        samples = np.vstack(((low + high + (high - low) * self.filling) / 2, y + (1 + np.abs(y)) * self.around))
        samples = np.minimum(np.maximum(samples, self.lower), self.upper)
        self._scores.arguments[1].reshape(len(samples), -1)[:] = parameters
        cost, excess = self._scores(samples.ravel()).reshape(-1, 2).T
        defined = np.flatnonzero(np.isfinite(cost + excess))
        ranked = samples[defined[np.lexsort((cost[defined], excess[defined]))]]
        apart = 0.05 * np.minimum(high - low, 2 * reach)
        for _ in range(min(BEST_STARTS, 2 * self.blind_starts)):
            if len(ranked):
                yield ranked[0]
                ranked = ranked[(np.abs(ranked - ranked[0]) > apart).any(axis=1)]
        yield from samples[defined[: self.blind_starts]]
