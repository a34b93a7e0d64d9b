"""Seeded small problems with integers, and their optima by enumeration."""

from itertools import combinations, product

import casadi as ca
import numpy as np

import bilevel

KINDS = "general binary interdiction equality two_followers mixed fractional badly_scaled big_m".split()


def grid(lower, upper):
    return np.array(list(product(*map(range, lower.astype(int), upper.astype(int) + 1))), dtype=float)


class Linear:
    """Row i is matrix[i] @ z <= rhs[i], of the level owner[i]. Level 0 is the leader, and all minimise."""

    def __init__(self, kind, seed):
        rng = np.random.default_rng([KINDS.index(kind), seed])
        sizes = {"binary": (5, 7), "interdiction": (6, 6), "two_followers": (3, 2, 2), "mixed": (2, 4)}.get(
            kind, (3, 4)
        )
        self.level = np.repeat(range(len(sizes)), sizes)
        n, is_binary = len(self.level), kind in ("binary", "interdiction")
        self.lower = np.zeros(n) if is_binary else 1.0 * rng.integers(-2, 2, n)
        self.upper = self.lower + (1 if is_binary else rng.integers(2, 6, n))
        self.integer = np.arange(n) < n - 2 * (kind == "mixed")
        self.costs = 1.0 * rng.integers(-9, 10, (len(sizes), n))
        if rng.random() < 0.5:  # opposed interests make a deep tree
            self.costs[0] = np.where(self.level, -self.costs[self.level, range(n)], self.costs[0] * rng.integers(2))
        self.owner = np.repeat(range(len(sizes)), [rng.integers(3), *rng.integers(2, 5, len(sizes) - 1)])
        sees = (self.owner[:, None] == 0) | (self.level == 0) | (self.owner[:, None] == self.level)
        self.matrix = 1.0 * rng.integers(-6, 10, sees.shape) * sees * (rng.random(sees.shape) < 0.8)
        self.matrix[:, 0] *= (self.owner == 0) | (rng.random() < 0.7)  # at times no follower sees it
        self.is_equality = (kind == "equality") & (np.arange(len(self.owner)) == len(self.owner) - 1)
        self.matrix[self.is_equality] = np.sign(self.matrix[self.is_equality])
        if kind == "big_m":
            self.matrix *= np.where(rng.random(sees.shape) < 0.25, 10 ** rng.integers(2, 7, sees.shape), 1)
        inside = rng.integers(self.lower, self.upper + 1)
        self.rhs = self.matrix @ inside + rng.integers(0, 12, len(self.owner)) * ~self.is_equality
        if kind == "interdiction":
            self._interdict(rng)
        if kind in ("fractional", "badly_scaled"):
            noise = rng.normal(0, 0.3, self.matrix.shape) * (self.matrix != 0)
            self.matrix = self.matrix + noise.round(rng.choice([1, 2, 15]))
            self.rhs, self.costs = (
                self.rhs + rng.integers(10, size=len(self.rhs)) / 10,
                self.costs / rng.choice([3, 10]),
            )
        self.scales = 10.0 ** (rng.integers(-5, 7, len(sizes) + len(self.rhs)) * (kind == "badly_scaled"))

    def _interdict(self, rng):
        """Each x shuts or opens one y. Now and then a negative weight spoils the follower's monotony."""
        n, count = 6, rng.integers(1, 3)
        self.upper[n:] = rng.choice([1, 1, 1, 2], n)
        self.costs[1, n:] = -rng.integers(-1, 20, n)
        if rng.random() < 0.7:
            self.costs[0] = -self.costs[1] * self.level
        shuts, most = rng.random(n) < 0.8, self.upper[n:]
        weights, effort = rng.integers(-(rng.random() < 0.2), 9, (count, n)), rng.integers(1, 6, n)
        self.matrix = np.block(
            [
                [np.where(shuts, effort, -effort), np.zeros(n)],
                [np.zeros((count, n)), weights],
                [np.diag(np.where(shuts, most, -most)), np.eye(n)],
            ]
        )
        self.rhs = np.r_[effort.sum() // 3 - effort[~shuts].sum(), np.abs(weights).sum(axis=1) // 2, most * shuts]
        self.owner, self.is_equality = np.r_[0, np.ones(count + n, dtype=int)], np.zeros(1 + count + n, dtype=bool)

    def problem(self):
        problem = bilevel.Problem("linear")
        levels = [problem.leader, *(problem.add_follower() for _ in self.costs[1:])]
        bounds = zip(self.level, self.lower, self.upper, self.integer.tolist(), strict=True)
        z = ca.vertcat(
            *(levels[k].variable(f"z{j}", lower=a, upper=b, integer=whole) for j, (k, a, b, whole) in enumerate(bounds))
        )
        for k, level in enumerate(levels):
            level.minimize(ca.dot(self.scales[k] * self.costs[k] * np.isin(self.level, (0, k) if k else self.level), z))
        for i in np.flatnonzero(self.matrix.any(axis=1)):
            row, rhs = (self.scales[len(levels) + i] * part for part in (ca.dot(self.matrix[i], z), self.rhs[i]))
            levels[self.owner[i]].subject_to(row == rhs if self.is_equality[i] else row <= rhs)
        return problem

    def optimum(self):
        return self.scales[0] * (self.points() @ self.costs[0]).min(initial=np.inf)

    def points(self, decisions=None):
        """Those that are bilevel feasible, a row each; of continuous followers, only the vertices."""
        is_leaders, is_counted = self.level == 0, (self.level > 0) & self.integer
        decisions = grid(self.lower[is_leaders], self.upper[is_leaders]) if decisions is None else decisions
        y = grid(self.lower[is_counted], self.upper[is_counted])
        return np.vstack([self._responses(self._completed(np.c_[np.tile(x, (len(y), 1)), y])) for x in decisions])

    def _completed(self, known):
        """With the last two variables, if they are continuous, wherever two rows or bounds are tight."""
        if self.integer[-1]:
            return known
        box = np.eye(len(self.level))[-2:]
        rows, sides = np.vstack((self.matrix, box, box)), np.r_[self.rhs, self.lower[-2:], self.upper[-2:]]
        rest = sides - known @ rows[:, :-2].T
        pairs = [pair for pair in map(list, combinations(range(len(rows)), 2)) if round(np.linalg.det(rows[pair, -2:]))]
        z = np.vstack([np.c_[known, np.linalg.solve(rows[pair, -2:], rest[:, pair].T).T] for pair in pairs])
        return z[((self.lower - 1e-9 <= z) & (z <= self.upper + 1e-9)).all(axis=1)]

    def _responses(self, z):
        excess = z @ self.matrix.T - self.rhs
        holds = np.where(self.is_equality, np.abs(excess), excess) <= 1e-9
        counts = holds.all(axis=1)
        for k in range(1, len(self.costs)):
            costs = z @ (self.costs[k] * (self.level == k))
            counts &= costs <= costs[holds[:, self.owner == k].all(axis=1)].min(initial=np.inf) + 1e-9
        return z[counts]


class ContinuousLeader(Linear):
    """One continuous x over integers. The response changes only where a row is tight, so those points decide."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.level, self.owner, self.is_equality = np.array([0, 1, 1]), np.ones(3, dtype=int), np.zeros(3, dtype=bool)
        self.lower, self.upper, self.integer, self.scales = np.zeros(3), np.full(3, 4.0), self.level > 0, np.ones(5)
        self.matrix = 1.0 * rng.integers(-6, 10, (3, 3))
        self.rhs = self.matrix @ rng.integers(1, 4, 3) + rng.integers(0, 6, 3)
        # The leader wants the follower to do poorly, and pays for the x that makes it so.
        cost = 1.0 * rng.integers(-9, 10, 2)
        self.costs = np.array([[rng.integers(-9, 10), *-cost], [0, *cost]])

    def optimum(self, nudges=(0.0, -1e-7, 1e-7)):
        """With the nudges it is the infimum."""
        y, slopes = grid(self.lower[1:], self.upper[1:]), self.matrix[:, 0]
        tight = (self.rhs - y @ self.matrix[:, 1:].T)[:, slopes != 0] / slopes[slopes != 0]
        ends = np.unique(np.r_[tight.ravel(), self.lower[0], self.upper[0]])
        decisions = np.clip(np.add.outer(ends, nudges).ravel(), self.lower[0], self.upper[0])
        return (self.points(decisions[:, None]) @ self.costs[0]).min(initial=np.inf)


class Nonlinear:
    """Quadratic objectives and a curved constraint, with integers at the follower's level, the leader's or both."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.squares, self.slopes = rng.integers(-3, 4, (2, 4, 4)), rng.integers(-9, 10, (3, 4))
        self.room, self.has_integer_follower = rng.integers(3, 12) + 0.5, seed % 3 > 0
        if not self.has_integer_follower:  # then its response has a closed form
            self.squares[1, 2:, 2:] = np.diag(rng.integers(1, 4, 2))

    def cost(self, k, z):
        return sum(z[i] * (self.slopes[k, i] + sum(self.squares[k, i, j] * z[j] for j in range(4))) for i in range(4))

    def load(self, z):
        return z[2] ** 2 + z[0] * z[3] + sum(self.slopes[2, i] * z[i] for i in range(4)) / 2

    def problem(self):
        problem = bilevel.Problem("nonlinear")
        leader, follower = problem.leader, problem.add_follower()
        x = leader.variable("x", 2, lower=-2, upper=2, integer=True)
        z = ca.vertcat(x, follower.variable("y", 2, lower=-2, upper=3, integer=self.has_integer_follower))
        leader.minimize(self.cost(0, z))
        follower.minimize(self.cost(1, z))
        if self.has_integer_follower:
            follower.subject_to(self.load(z) <= self.room)
        return problem

    def responses(self, x):
        if not self.has_integer_follower:
            square = self.squares[1] + self.squares[1].T
            return [np.r_[x, np.clip(-(self.slopes[1, 2:] + square[2:, :2] @ x) / square.diagonal()[2:], -2, 3)]]
        feasible = [z for y in product(range(-2, 4), repeat=2) if self.load(z := (*x, *y)) <= self.room]
        least = min((self.cost(1, z) for z in feasible), default=None)
        return [z for z in feasible if self.cost(1, z) == least]

    def optimum(self):
        points = (z for x in product(range(-2, 3), repeat=2) for z in self.responses(x))
        return min((self.cost(0, z) for z in points), default=np.inf)


def disagreement(result, optimum, unit=1.0):
    """None if the result proves the optimum, or proves that there is no point."""
    if optimum == np.inf:
        return None if result.bound == np.inf and not result.verified else f"infeasible, but {result}"
    tolerance = 1e-5 * (unit + abs(optimum))
    is_right = result.optimal and result.bound <= optimum + tolerance
    return (
        None
        if is_right and -tolerance <= result.leader_objective - optimum <= 20 * tolerance
        else f"{optimum}: {result}"
    )
