"""The bounds: the affine scaling (3.12), (3.15) and the damping of Algorithm 3.3."""

import numpy as np

from bilevel.arrays import Vector, norm

_STOP_SHORT = 0.005  # of the way to a bound, at most; V is singular on it


class Box:
    """A fixed variable has no room on either side, so its scale is zero and it never moves."""

    def __init__(self, lower: Vector, upper: Vector, horizon: float) -> None:
        self.lower, self.upper, self.horizon = lower, upper, horizon
        self.is_open = bool(np.isinf(lower).all() and np.isinf(upper).all())
        self.fixed = lower == upper
        self.ones, self.zeros = np.ones(len(lower)), np.zeros(len(lower))

    def interior(self, x: Vector, margin: float) -> Vector:
        """The start, moved inside the bounds by a relative margin."""
        if self.is_open:
            return x
        x = self.clip(x)
        gap = margin * np.minimum(1 + np.abs(x), self.upper - self.lower)
        return np.minimum(np.maximum(x, self.lower + gap), self.upper - gap)

    def clip(self, x: Vector) -> Vector:
        return x if self.is_open else np.minimum(np.maximum(x, self.lower), self.upper)

    def room(self, x: Vector, gradient: Vector) -> Vector:
        """The distance to the bound that a descent heads for."""
        return np.where(gradient >= 0, x - self.lower, self.upper - x)

    def scaling(self, x: Vector, gradient: Vector) -> tuple[Vector, Vector]:
        """The diagonal of V^2, (3.12), and |theta|, (3.15). A bound beyond the horizon counts as none."""
        if self.is_open:
            return self.ones, self.zeros
        room = self.room(x, gradient)
        near = room < self.horizon
        return np.where(near, room, 1.0), near

    def damping(self, x: Vector, move: Vector) -> Vector | None:
        """The share of each component of a move that keeps x inside; (3.28) is the least. None if all fits."""
        if self.is_open:
            return None
        target = x + move
        if not np.count_nonzero((target <= self.lower) != (target >= self.upper)):
            return None
        room = (1 - min(_STOP_SHORT, norm(move))) * np.where(move <= 0, x - self.lower, self.upper - x)
        return np.fmin(room / np.abs(move), 1.0)  # fmin reads 0/0, a variable at rest on its bound, as 1
