"""A bilevel problem as its author states it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any, Literal, TypeAlias

import casadi as ca
import numpy as np

from bilevel.errors import InputError, suggestion
from bilevel.model.relations import Constraint, Relation, as_column, split_comparisons

Expression: TypeAlias = Any  # a CasADi SX expression, a number, or a sequence or array of either


@dataclass(frozen=True)
class BestKnown:
    """The best values on record, in each level's own sense. Reports read them; no solver does."""

    leader: float | None = None
    follower: tuple[float, ...] | None = None
    point: Mapping[str, float] | None = None
    published: float | None = None


@dataclass(frozen=True, eq=False)
class Variable:
    """A scalar or a vector. Bounds and start are columns of constants or parameters; a NaN start is none."""

    names: list[str]
    symbol: ca.SX
    lower: ca.SX
    upper: ca.SX
    start: ca.SX
    integer: bool


def _element_names(name: str, size: int | None) -> list[str]:
    return [name] if size is None else [f"{name}[{i}]" for i in range(size)]


class Level:
    """The leader or one follower: its variables, objective and constraints."""

    def __init__(self, name: str, problem: Problem) -> None:
        self.name = name
        self._problem = problem
        self._variables: list[Variable] = []
        self._constraints: list[Constraint] = []
        self._objective: ca.SX | None = None
        self._sense: Literal["minimize", "maximize"] = "minimize"

    def variable(
        self,
        name: str,
        size: int | None = None,
        *,
        lower: Expression = None,
        upper: Expression = None,
        start: Expression = None,
        integer: bool = False,
    ) -> ca.SX:
        """Declare a scalar, or a vector whose elements are named `name[0]`, `name[1]`, ..."""
        if size is not None and (not isinstance(size, Integral) or isinstance(size, bool) or size < 1):
            raise InputError(f"the size of '{name}' must be a positive integer, not {size!r}")
        if not isinstance(integer, bool | np.bool_):
            raise InputError(f"'integer' of '{name}' must be True or False, not {integer!r}")
        names = _element_names(name, size)

        def column(role: str, value: Expression, default: float) -> ca.SX:
            given = as_column(default if value is None else value, f"the {role} of '{name}'")
            if given.numel() not in (1, len(names)):
                raise InputError(f"the {role} of '{name}' has {given.numel()} entries, not {len(names)}")
            return given if given.numel() == len(names) else ca.repmat(given, len(names))

        variable = Variable(
            names,
            ca.SX.sym(name, len(names)),
            column("lower bound", lower, -math.inf),
            column("upper bound", upper, math.inf),
            column("start", start, math.nan),
            bool(integer),
        )
        self._problem._declare(name, *names)
        self._variables.append(variable)
        return variable.symbol

    def minimize(self, objective: Expression) -> None:
        """Set the objective."""
        self._set_objective(objective, "minimize")

    def maximize(self, objective: Expression) -> None:
        """Set the objective. Results report it in this sense."""
        self._set_objective(objective, "maximize")

    def subject_to(self, *comparisons: Expression, name: str | None = None) -> None:
        """Add constraints written with `<=`, `>=` or `==`, scalar or vector."""
        what = f"constraint '{name}'" if name else f"a constraint of the {self.name}"
        own = ca.vertcat(*(variable.symbol for variable in self._variables))
        self._add(split_comparisons(comparisons, own, what), name, None)

    def constrain(
        self,
        left: Expression,
        relation: Relation,
        right: Expression,
        *,
        name: str | None = None,
        label: str | None = None,
    ) -> None:
        """Add a constraint with its sides given apart. Messages call it by its name, or else by its label."""
        if relation not in ("<=", ">=", "=="):
            raise InputError(f"a relation is '<=', '>=' or '==', not {relation!r}")
        sides = [as_column(side, f"a constraint of the {self.name}") for side in (left, right)]
        if len({side.numel() for side in sides} - {1}) > 1:
            raise InputError(f"the sides of a constraint have {sides[0].numel()} and {sides[1].numel()} entries")
        self._add([Constraint(row, relation) for row in ca.vertsplit(sides[0] - sides[1])], name, label)

    def _set_objective(self, objective: Expression, sense: Literal["minimize", "maximize"]) -> None:
        column = as_column(objective, f"the objective of the {self.name}")
        if self._objective is not None:
            raise InputError(f"the {self.name} has an objective already")
        if column.numel() != 1:
            raise InputError(f"the objective of the {self.name} has {column.numel()} entries; sum them")
        self._objective, self._sense = column, sense

    def _add(self, rows: list[Constraint], name: str | None, label: str | None) -> None:
        names = _element_names(name, None if len(rows) == 1 else len(rows)) if name else [""] * len(rows)
        if name:
            named = {each: (self, [row]) for each, row in zip(names, rows, strict=True)} | {name: (self, rows)}
            for taken in (each for each in reversed(named) if each in self._problem._named):
                raise InputError(f"two constraints are named '{taken}'")
            self._problem._named |= named
        for row, row_name in zip(rows, names, strict=True):
            row.name = row_name or None
            row.label = row_name or label or f"{self.name} constraint {len(self._constraints) + 1}"
            self._constraints.append(row)


class Problem:
    """An optimistic bilevel problem: one leader, and followers who play Nash among themselves."""

    def __init__(
        self,
        name: str = "problem",
        *,
        source: str = "",
        tags: Sequence[str] = (),
        best_known: BestKnown | None = None,
    ) -> None:
        self.name = name
        self.source = source
        self.tags = tuple(tags)
        self.best_known = best_known or BestKnown()
        self.leader = Level("leader", self)
        self._followers: list[Level] = []
        self._names: set[str] = set()
        self._named: dict[str, tuple[Level, list[Constraint]]] = {}
        self._parameter_symbols: dict[str, ca.SX] = {}
        self._parameter_values: dict[str, float] = {}

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each parameter; `with_parameters` changes them."""
        return MappingProxyType(self._parameter_values)

    def add_follower(self, name: str | None = None) -> Level:
        """A new follower. Its name appears in results and messages."""
        count = len(self._followers)
        self._followers.append(Level(name or (f"follower {count + 1}" if count else "follower"), self))
        return self._followers[-1]

    def parameter(self, name: str, value: float) -> ca.SX:
        """Declare a named constant that a run or a sweep can override."""
        number = _finite_number(name, value)
        self._declare(name)
        self._parameter_values[name] = number
        self._parameter_symbols[name] = ca.SX.sym(name)
        return self._parameter_symbols[name]

    def dual(self, name: str) -> ca.SX:
        """For the leader's use: the rate at which a follower's optimum changes with a constraint's right side."""
        if name not in self._named:
            raise InputError(f"dual({name}): no constraint of a follower has that name{suggestion(name, self._named)}")
        level, rows = self._named[name]
        if level is self.leader:
            raise InputError(f"dual({name}): that is the leader's constraint; only a follower's has a dual")
        for row in rows:
            if not row.sides_known:
                raise InputError(
                    f"dual({name}): Python does not tell which side of it is the right; "
                    "move the follower's variables to one side, or use constrain(left, relation, right)"
                )
            if row.dual is None:
                row.dual = ca.SX.sym(f"dual({row.name})")
        return ca.vertcat(*(row.dual for row in rows))

    def with_parameters(self, /, **values: float) -> Problem:
        """The finished problem with other parameter values. A change drops `best_known`."""
        for name in values:
            if name not in self._parameter_values:
                raise InputError(f"{self.name} has no parameter '{name}'{suggestion(name, self._parameter_values)}")
        other = copy.copy(self)
        other._parameter_values = self._parameter_values | {k: _finite_number(k, v) for k, v in values.items()}
        if other._parameter_values != self._parameter_values:
            other.best_known = BestKnown()
        return other

    @classmethod
    def from_functions(
        cls,
        F: Callable[[ca.SX, ca.SX], Expression],
        G: Callable[[ca.SX, ca.SX], Expression] | None,
        f: Callable[[ca.SX, ca.SX], Expression],
        g: Callable[[ca.SX, ca.SX], Expression] | None,
        *,
        nx: int,
        ny: int,
        name: str = "problem",
    ) -> Problem:
        """BOLIB's form: minimise F(x, y) with G(x, y) <= 0, where y minimises f(x, y) with g(x, y) <= 0."""
        problem = cls(name)
        follower = problem.add_follower()
        x = problem.leader.variable("x", nx) if nx else ca.SX(0, 1)
        y = follower.variable("y", ny)
        for level, objective, constraints, letter in ((problem.leader, F, G, "G"), (follower, f, g, "g")):
            level.minimize(objective(x, y))
            if constraints is not None:
                level.constrain(constraints(x, y), "<=", 0, name=letter)
        return problem

    def __repr__(self) -> str:
        leader, *followers = (sum(len(v.names) for v in level._variables) for level in (self.leader, *self._followers))
        return f"<Problem {self.name}: {leader} leader variables, {sum(followers)} in {len(followers)} follower(s)>"

    def _declare(self, *names: str) -> None:
        for name in names:
            if not isinstance(name, str) or not name:
                raise InputError(f"a name must be text, not {name!r}")
            if name in self._names:
                raise InputError(f"'{name}' is declared twice")
        self._names.update(names)


def _finite_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"parameter '{name}' must be a finite number, not {value!r}")
    return float(value)
