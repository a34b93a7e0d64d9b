"""Each tolerance of the check, once. docs/certificate.md has the formulas under the same names."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bilevel.support.arrays import Mask, Vector

VIOLATION = 1e-6  # of a constraint's size
MAX_SIZE = 1e3
INTEGRALITY = 1e-6
REGRET = 5e-6  # of the size of a follower's cost
NEGLIGIBLE_REGRET = 1e-11
ROUNDING = 1e-14
SPREAD = 1e3  # a variable on which the cost depends so many times less than on another gets a local solve of its own
DEVIATION_VIOLATION = 1e-9  # a follower's other decision must be feasible to this, between functions of slope 1
FAR = 1e9  # a response this large is on its way to infinity
MAX_MULTIPLIER = 1e7  # between functions of slope 1; a larger one stands for none, or for an unbounded one


def constraint_size(largest_term: Vector, change: Vector | float = np.inf, terms: Vector | float = 0.0) -> Vector:
    """What a violation is divided by. The change near the point keeps 1e-9 y >= 1e-9 as strict as y >= 1.

    No test is finer than the rounding in the sum of the `terms`.
    """
    size: Vector = np.minimum(np.clip(largest_term, 1.0, MAX_SIZE), change)
    return np.maximum(size, np.minimum(ROUNDING / VIOLATION * terms, MAX_SIZE))


def made_whole(z: Vector, integer: Mask) -> Vector:
    """The point z, with each integer variable that is nearly whole rounded."""
    return np.where(integer & (np.abs(z - z.round()) <= INTEGRALITY), z.round(), z) if integer.any() else z


@dataclass(frozen=True)
class RegretTolerance:
    """How much one follower may gain by deviating from a point."""

    cost: float
    change: float  # of the cost, over a large move of one variable
    slopes: Vector  # of the cost, along each of the follower's variables
    reach: Vector  # a large move of each; zero for an integer, which has no error
    reach_of_others: Vector = field(default_factory=lambda: np.zeros(0))  # of the other variables that it sees
    terms: float = 0.0  # the sum of the magnitudes of the cost's terms

    @property
    def size(self) -> float:
        return min(1 + abs(self.cost), self.change * len(self.slopes))

    @cached_property
    def overall(self) -> float:
        """No larger regret passes."""
        return REGRET * self.size + ROUNDING * abs(self.cost)

    @cached_property
    def negligible(self) -> float:
        """No smaller regret is looked for."""
        return NEGLIGIBLE_REGRET * self.size + ROUNDING * abs(self.cost)

    @cached_property
    def rounding(self) -> float:
        """Any smaller regret passes."""
        return ROUNDING * max(abs(self.cost), self.terms, self.size)

    def against(self, move: Vector) -> float:
        """What errors in the variables that a deviation moves could cost. So one large term hides no other."""
        errors = np.minimum(np.abs(move), REGRET * self.reach)
        return min(self.overall, self.rounding + 2 * float(self.slopes.dot(errors)))

    def change_along(self, move: Vector) -> float:
        """The change of the cost over a large move of the variables that a deviation moves."""
        moved = float((self.slopes * self.reach).max(initial=0.0, where=move != 0))
        return moved if 0 < moved < self.change / SPREAD else self.change

    @cached_property
    def proof(self) -> float:
        """A bound on the follower's optimum this near to its best known cost is a proof."""
        return self.overall / 10

    @cached_property
    def finest(self) -> float:
        """Below this gap no deviation that moves any one variable could fail the point, so the looking ends."""
        one_variable = 2 * self.slopes * REGRET * self.reach
        return max(self.negligible, float(one_variable.min(initial=self.proof, where=self.slopes > 0)))
