"""Followers with curves, kinks and roots, whose response has a closed form."""

from collections.abc import Callable

import casadi as ca
import numpy as np
from numpy.polynomial import Polynomial
from numpy.random import Generator

from known_optima.disguises import FOLLOWER, LEADER, Model, Truth
from known_optima.enumeration import Array, least_along

Branch = tuple[float, float, Callable[[Array], Array]]  # from one x to another, this y is a best response


def _aim(model: Model, rng: Generator, x: ca.SX, y: ca.SX, *branches: Branch) -> float:
    """The leader wants to be near a random point, or to go in a random direction. Gives its optimum."""
    ends = [end for low, high, _ in branches for end in (low, high)]
    a, b, (p, q) = rng.uniform(min(ends) - 0.5, max(ends) + 0.5), rng.uniform(-2, 2), rng.normal(size=2)
    is_linear = rng.random() < 0.4

    def cost(x: Array, y: Array) -> Array:
        return p * x + q * y if is_linear else (x - a) ** 2 + (y - b) ** 2

    def along(low: float, high: float, response: Callable[[Array], Array]) -> float:
        return least_along(lambda x: cost(x, response(x)), (low, high))

    model.minimize(LEADER, cost(x, y))
    return min(along(*branch) for branch in branches)


def polynomial(model: Model, rng: Generator) -> Truth:
    """A whole x tilts a polynomial with two or three wells, whose stationary points are the roots of its slope."""
    slope = Polynomial.fromroots(rng.uniform(-1.8, 1.8, rng.choice([3, 5])))
    shape, tilt, (a, b) = slope.integ(), rng.uniform(0.1, 0.6), rng.uniform(-2, 2, 2)
    x, y = model.variables(LEADER, -2, 2, integer=True), model.variables(FOLLOWER, -2, 2)
    model.minimize(FOLLOWER, sum(c * y**k for k, c in enumerate(shape.coef.tolist())) + tilt * x * y)
    model.minimize(LEADER, 0.2 * (x - a) ** 2 + (y - b) ** 2)
    best, decoy = np.inf, None
    for at in range(-2, 3):
        roots = (slope + tilt * at).roots()
        points = np.r_[np.clip(roots[np.abs(roots.imag) < 1e-9].real, -2, 2), -2, 2]
        costs = shape(points) + tilt * at * points
        best = min(best, 0.2 * (at - a) ** 2 + (points[costs.argmin()] - b) ** 2)
        decoy = next(([at, point] for point in points[:-2][costs[:-2] > costs.min() + 0.01]), decoy)
    return Truth(best, decoy)


def two_wells(model: Model, rng: Generator) -> Truth:
    """The slope is (y^2 - 1)(4 y + 1.5 (x - c)), so the follower takes the sign of x - c."""
    c, x, y = rng.uniform(-0.5, 0.5), model.variables(LEADER, -1, 1), model.variables(FOLLOWER, -2, 2)
    model.minimize(FOLLOWER, (y**2 - 1) ** 2 - (x - c) * (3 * y - y**3) / 2)
    return Truth(_aim(model, rng, x, y, (-1, c, lambda x: -1), (c, 1, lambda x: 1)), [c - 0.1, 1])


def moving_limit(model: Model, rng: Generator) -> Truth:
    """y^3 - 3 y has a well at 1, and is lower still below -2, where the leader may let the follower go."""
    c, x, y = rng.uniform(2.5, 4), model.variables(LEADER, 0, 3), model.variables(FOLLOWER, -5, 3)
    model.minimize(FOLLOWER, y**3 - 3 * y)
    model.constrain(FOLLOWER, x - c - y)
    return Truth(_aim(model, rng, x, y, (0, c - 2, lambda x: x - c), (c - 2, 3, lambda x: 1)), [c - 2.1, 1])


def hole(model: Model, rng: Generator) -> Truth:
    """The follower wants y = x, and must keep out of (-r, r). So a convex cost meets a concave constraint."""
    r, weight = rng.uniform(0.5, 1.5), rng.choice([0.2, 1, 10])
    x, y = model.variables(LEADER, -2, 2), model.variables(FOLLOWER, -3, 3)
    model.minimize(FOLLOWER, weight * (y - x) ** 2)
    model.constrain(FOLLOWER, r**2 - y**2)
    branches = (-2, 0, lambda x: np.minimum(x, -r)), (0, 2, lambda x: np.maximum(x, r))
    return Truth(_aim(model, rng, x, y, *branches), [0.1, -r])


def _round(model: Model, rng: Generator, least: float, is_circle: bool) -> Truth:
    angle, x = rng.uniform(0, 2 * np.pi), model.variables(LEADER, least, 3)
    direction, y = np.array([np.cos(angle), np.sin(angle)]), model.variables(FOLLOWER, -2, [2, 2])
    model.minimize(FOLLOWER, -ca.dot(direction, y))
    model.constrain(FOLLOWER, ca.sumsqr(y) - x, "==" if is_circle else "<=")
    return Truth(_aim(model, rng, x, y[0], (least, 3, lambda x: direction[0] * np.sqrt(x))), [1, *-direction])


def disc(model: Model, rng: Generator) -> Truth:
    """A linear cost on a disc or a circle of radius sqrt(x)."""
    return _round(model, rng, 0.5, is_circle=rng.random() < 0.4)


def no_qualification(model: Model, rng: Generator) -> Truth:
    """The disc may shrink to a point, or y is the tip of a cusp. No multipliers exist there.

    At the cusp a violation of 1e-6 moves y by its cube root, which is 0.01.
    """
    if rng.random() < 0.5:
        return _round(model, rng, 0.0, is_circle=False)
    x, y = model.variables(LEADER, -1, 1), model.variables(FOLLOWER, [-2, 0], [2, 2])
    model.minimize(FOLLOWER, -y[0])
    model.constrain(FOLLOWER, y[1] + (y[0] - x) ** 3)
    return Truth(_aim(model, rng, x, y[0], (-1, 1, lambda x: x)), [0.5, 0, 0], flattery=0.05)


def kinks(model: Model, rng: Generator) -> Truth:
    """A kink that the follower seeks, one that it flees, and one in a constraint."""
    c, x, y = rng.uniform(0.3, 1.2), model.variables(LEADER, -2, 2), model.variables(FOLLOWER, -4, 4)
    weight, shape = [(c, "seeks"), (-c, "flees"), (0.0, "limit")][rng.integers(3)]
    model.minimize(FOLLOWER, (y - x) ** 2 / 2 + weight * ca.fabs(y))
    if shape == "limit":
        model.constrain(FOLLOWER, c - ca.fmax(y, -y))

    def size(x: Array) -> Array:
        return np.maximum(x - weight, c if shape == "limit" else 0)

    decoy = {"seeks": [c + 0.5, 0], "flees": [0.1, 0.1 - c], "limit": [0.1, -c]}[shape]
    return Truth(_aim(model, rng, x, y, (-2, 0, lambda x: -size(-x)), (0, 2, size)), decoy)


def shared_kink(model: Model, rng: Generator) -> Truth:
    """Two followers pay c |u - v| each, and both want x. Any u = v within c of x is an equilibrium, and no other."""
    c, x = rng.uniform(0.3, 1.2), model.variables(LEADER, -1, 1)
    u, v = model.variables(1, -3, 3), model.variables(2, -3, 3)
    apart, (p, q) = c * ca.fabs(u - v), rng.normal(size=2)
    model.minimize(1, (u - x) ** 2 / 2 + apart)
    model.minimize(2, (v - x) ** 2 / 2 + apart)
    model.minimize(LEADER, p * x + q * u)
    return Truth(-abs(p + q) - c * abs(q), [0, c + 0.3, c + 0.3])


def roots(model: Model, rng: Generator) -> Truth:
    """The optimum is often at y = 0, where the slope is infinite or the function's domain ends."""
    c, x, shape = rng.uniform(0.5, 1.5), model.variables(LEADER, -1, 2), rng.integers(3)
    y = model.variables(FOLLOWER, 0, 4)
    if shape == 0:  # concave in y, so one end wins
        model.minimize(FOLLOWER, 2 * c * ca.sqrt(y) - x * y)
        return Truth(_aim(model, rng, x, y, (-1, c, lambda x: 0), (c, 2, lambda x: 4)), [c - 0.1, 4])
    model.minimize(FOLLOWER, y - 2 * x * ca.sqrt(y) if shape == 1 else y**1.5 / 1.5 - x * y)
    return Truth(_aim(model, rng, x, y, (-1, 2, lambda x: np.maximum(x, 0) ** 2)), [1, 2])


def logarithms(model: Model, rng: Generator) -> Truth:
    """An entropy, a logarithmic utility and an exponential cost. The entropy's y may be as small as 1e-13."""
    shape, most = rng.integers(3), rng.choice([3, 30])
    x, y = model.variables(LEADER, 0.5, most), model.variables(FOLLOWER, -5 if shape == 2 else 0, 5)
    model.minimize(FOLLOWER, [y * ca.log(y) + (x - 1) * y, x * y - ca.log(y), ca.exp(y) - x * y][shape])
    return Truth(_aim(model, rng, x, y, (0.5, most, lambda x: [np.exp(-x), 1 / x, np.log(x)][shape])), [1, 2])


KINDS = (polynomial, two_wells, moving_limit, hole, disc, no_qualification, kinks, shared_kink, roots, logarithms)
