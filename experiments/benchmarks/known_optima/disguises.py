"""A problem is stated once in plain numbers, and reaches the solver in a disguise that keeps its optimum known."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np

import bilevel

LEADER, FOLLOWER = 0, 1


class Truth(NamedTuple):
    """The optimum is inf if no point is bilevel feasible, and -inf if the leader gains without limit."""

    optimum: float
    decoy: Any = None  # a point at which a follower clearly gains by deviating, in the order of declaration
    flattery: float = 0.01  # of 1 + |optimum|: what the check's tolerances may be worth to the leader


@dataclass(frozen=True)
class Disguise:
    """Each number is the largest power of ten that is drawn."""

    variables: float = 0  # their units
    rows: float = 0
    objectives: float = 0
    offsets: float = 0  # of variables and objectives
    repeats: bool = False  # rows stand twice, and their sum stands too
    bounds_as_rows: bool = False


DISGUISES = {
    "plain": Disguise(),
    "scaled variables": Disguise(variables=5),
    "scaled functions": Disguise(rows=7, objectives=7),
    "offsets": Disguise(offsets=6),
    "dependent rows": Disguise(repeats=True),
    "bounds as rows": Disguise(variables=2, offsets=2, bounds_as_rows=True),
    "all at once": Disguise(variables=3, rows=3, objectives=3, offsets=3, repeats=True),
}


class Model:
    """Levels are numbered from the leader's 0, and all of them minimise."""

    def __init__(self, disguise: Disguise, rng: np.random.Generator) -> None:
        self.problem, self.disguise, self.rng = bilevel.Problem(), disguise, rng
        self.scale, self.offset = 1.0, 0.0  # of the leader's objective
        self._levels = [self.problem.leader]
        self._weights: dict[int, float] = {}
        self._variables: dict[str, tuple[float, float]] = {}  # the stated value is unit * (plain value + shift)

    def variables(self, level: int, lower: Any, upper: Any, integer: bool = False) -> ca.SX:
        """One for each pair of bounds, in plain units."""
        pairs = np.broadcast_arrays(np.atleast_1d(lower), upper)
        return ca.vertcat(*(self._variable(level, low, high, integer) for low, high in zip(*pairs, strict=True)))

    def minimize(self, level: int, cost: Any) -> None:
        weight, offset = self._weight(level), self._offset()
        self._level(level).minimize(weight * (cost + offset))
        if level == LEADER:
            self.scale, self.offset = weight, offset

    def constrain(self, level: int, rows: Any, relation: Literal["<=", "=="] = "<=") -> None:
        """The rows are compared with zero."""
        rows = ca.vertsplit(ca.SX(rows))
        for row in [*rows, rows[0], sum(rows)] if self.disguise.repeats and rows else rows:
            self._level(level).constrain(self._power(self.disguise.rows) * row, relation, 0)

    def priced(self, level: int, row: ca.SX, relation: Literal["<=", "=="] = "<=") -> ca.SX:
        """Add one constraint, and give its Lagrange multiplier in plain units."""
        name, weight = f"priced{len(self._variables)}", self._power(self.disguise.rows)
        self._level(level).constrain(weight * row, relation, 0, name=name)
        return -self.problem.dual(name) * weight / self._weight(level)

    def stated(self, point: Any) -> dict[str, float]:
        pairs = zip(self._variables.items(), point, strict=True)
        return {name: unit * (value + shift) for (name, (unit, shift)), value in pairs}

    def plain(self, objective: float) -> float:
        return objective / self.scale - self.offset

    def _variable(self, level: int, lower: float, upper: float, integer: bool) -> ca.SX:
        name = f"v{len(self._variables)}"
        unit, shift = self._variables[name] = 1.0 if integer else self._power(self.disguise.variables), self._offset()
        as_rows = self.disguise.bounds_as_rows and not integer and lower < upper
        low, high = (None, None) if as_rows else (unit * (lower + shift), unit * (upper + shift))
        plain = self._level(level).variable(name, lower=low, upper=high, integer=integer) / unit - shift
        for row, bound in ((lower - plain, lower), (plain - upper, upper)):
            if as_rows and np.isfinite(bound):
                self.constrain(level, row)
        return plain

    def _level(self, level: int) -> Any:
        while len(self._levels) <= level:
            self._levels.append(self.problem.add_follower())
        return self._levels[level]

    def _weight(self, level: int) -> float:
        return self._weights.setdefault(level, self._power(self.disguise.objectives))

    def _power(self, most: float) -> float:
        return float(10 ** self.rng.uniform(-most, most))

    def _offset(self) -> float:
        most = self.disguise.offsets
        return float(self.rng.choice([-1, 0, 1]) * round(10 ** self.rng.uniform(most / 2, most))) if most else 0.0
