"""Optima by brute force, in NumPy alone. A polyhedron is a matrix of rows (a, b), each of which says a . v + b <= 0."""

from collections.abc import Callable, Sequence
from itertools import combinations, pairwise
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any
SLACK = 1e-9


def box(lower: Array, upper: Array) -> Array:
    lower, upper = np.broadcast_arrays(lower, upper)
    return np.block([[-np.eye(len(lower)), lower[:, None]], [np.eye(len(lower)), -upper[:, None]]])


def given(rows: Array, first: Array) -> Array:
    """The polyhedron that is left when the first variables have these values."""
    return np.c_[rows[:, len(first) : -1], rows[:, : len(first)] @ first + rows[:, -1]]


def vertices(rows: Array) -> Array:
    size = rows.shape[1] - 1
    tight = rows[np.array(list(combinations(range(len(rows)), size)))]
    return _inside(rows, _solutions(tight[:, :, :-1], -tight[:, :, -1]))


def stationary_points(form: Array, rows: Array) -> Array:
    """Those of (v, 1) form (v, 1) on each face of a polytope. Its least value on any face is at one of them."""
    size, form, found = rows.shape[1] - 1, form + form.T, [vertices(rows)]
    for count in range(size) if form[:-1, :-1].any() else ():
        tight = rows[np.array(list(combinations(range(len(rows)), count)), dtype=int)]
        systems, sides = np.zeros((len(tight), size + count, size + count)), np.zeros((len(tight), size + count))
        systems[:, :size, :size], sides[:, :size] = form[:-1, :-1], -form[:-1, -1]
        systems[:, size:, :size], sides[:, size:] = tight[:, :, :-1], -tight[:, :, -1]
        systems[:, :size, size:] = tight[:, :, :-1].transpose(0, 2, 1)
        found.append(_inside(rows, _solutions(systems, sides)[:, :size]))
    return np.vstack(found)


def values(form: Array, points: Array) -> Array:
    extended = np.c_[points, np.ones(len(points))]
    return np.einsum("ki,ij,kj->k", extended, form, extended)


def least(form: Array, rows: Array) -> float:
    return float(values(form, stationary_points(form, rows)).min(initial=np.inf))


def least_along(function: Callable[[Array], Array], breakpoints: Sequence[float]) -> float:
    """Of a function of one number that is continuous and tame between the breakpoints, by ever finer grids."""
    best = np.inf
    for low, high in pairwise(breakpoints):
        for _ in range(4):
            grid = np.linspace(low, high, 2001)
            k = int(np.argmin(costs := function(grid)))
            best, low, high = min(best, costs[k]), grid[max(k - 1, 0)], grid[min(k + 1, 2000)]
    return float(best)


def _solutions(systems: Array, sides: Array) -> Array:
    regular = np.abs(np.linalg.det(systems)) > 1e-9
    return np.linalg.solve(systems[regular], sides[regular][:, :, None])[:, :, 0]


def _inside(rows: Array, points: Array) -> Array:
    return points[(points @ rows[:, :-1].T + rows[:, -1] <= SLACK).all(axis=1)]
