"""The smoothing seam: one smooth equation in place of g >= 0, h >= 0, g h = 0."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import casadi as ca


class SmoothingFunction(ABC):
    """A function that is zero exactly where g > 0, h > 0 and g h = eps^2."""

    @abstractmethod
    def residual(self, g: ca.SX, h: ca.SX, eps: ca.SX) -> ca.SX:
        """Element by element, on CasADi columns of multipliers g and slacks h."""


@dataclass(frozen=True)
class CHKS(SmoothingFunction):
    """Chen, Harker, Kanzow and Smale, (2.3): g + h - sqrt((g - h)^2 + 4 eps^2)."""

    def residual(self, g: ca.SX, h: ca.SX, eps: ca.SX) -> ca.SX:
        return _difference(g + h, ca.sqrt((g - h) ** 2 + 4 * eps**2), 4 * (g * h - eps**2))


@dataclass(frozen=True)
class FischerBurmeister(SmoothingFunction):
    """g + h - sqrt(g^2 + h^2 + 2 eps^2)."""

    def residual(self, g: ca.SX, h: ca.SX, eps: ca.SX) -> ca.SX:
        return _difference(g + h, ca.sqrt(g**2 + h**2 + 2 * eps**2), 2 * (g * h - eps**2))


def _difference(total: ca.SX, root: ca.SX, difference_of_squares: ca.SX) -> ca.SX:
    """total - root, without cancellation."""
    return ca.if_else(total > 0, difference_of_squares / (ca.fabs(total) + root), total - root)
