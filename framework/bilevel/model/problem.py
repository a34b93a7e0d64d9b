"""A bilevel problem as its author states it."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from types import MappingProxyType
from typing import Any, Literal, TypeAlias

import casadi as ca
import numpy as np

from bilevel.model.columns import as_column, row_by_row, shaped, stacked
from bilevel.model.names import Shape, element_names
from bilevel.model.parameters import Parameter, by_full_name, regret_value
from bilevel.model.pickling import packed, unpacked
from bilevel.model.relations import Constraint, Relation, split_comparisons
from bilevel.support.errors import InputError, suggestion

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
    """A scalar, a vector or a matrix, as a column.

    Bounds and start hold constants or parameters, one for each element or one for all. A NaN start is none.
    """

    names: list[str]
    symbol: ca.SX
    lower: ca.SX
    upper: ca.SX
    start: ca.SX
    integer: bool


class Level:
    """The leader or one follower: its variables, objective and constraints."""

    def __init__(self, name: str, problem: Problem) -> None:
        self.name = name
        """What results and messages call it."""
        self._problem, self._place = problem, len(problem._levels)  # it is about to join them
        self._variables: list[Variable] = []
        self._constraints: list[Constraint] = []
        self._differences: list[ca.SX] = []  # columns, which have one entry for each constraint when stacked
        self._hashed: tuple[int, set[int]] = 0, set()  # so many of the variables, and their symbols' hashes
        self._objective: ca.SX | None = None
        self._sense: Literal["minimize", "maximize"] = "minimize"

    def variable(
        self,
        name: str,
        size: int | tuple[int, ...] | None = None,
        *,
        lower: Expression = None,
        upper: Expression = None,
        start: Expression = None,
        integer: bool = False,
        binary: bool = False,
    ) -> ca.SX:
        """Declare a scalar, a vector with the elements `name[0]`, ..., or a matrix with `name[0,0]`, ...

        A binary variable is an integer whose bounds are cut to 0 and 1.
        """
        shape: Shape = () if size is None else tuple(size) if isinstance(size, tuple | list) else (size,)
        if len(shape) > 2 or any(not isinstance(n, Integral) or isinstance(n, bool) or n < 1 for n in shape):
            raise InputError(f"the size of '{name}' must be a positive integer or a pair of them, not {size!r}")
        for keyword, flag in (("integer", integer), ("binary", binary)):
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"'{keyword}' of '{name}' must be True or False, not {flag!r}")
        roles = (("lower bound", lower, -math.inf), ("upper bound", upper, math.inf), ("start", start, math.nan))
        least, most, first = (
            row_by_row(default if value is None else value, shape, f"the {role} of '{name}'")
            for role, value, default in roles
        )
        if binary:
            least, most = ca.fmax(least, 0), ca.fmin(most, 1)
        names = element_names(name, shape)
        self._problem._declare(name, names)
        symbol = ca.SX.sym(name, len(names))
        self._variables.append(Variable(names, symbol, least, most, first, bool(integer or binary)))
        return shaped(ca.SX(symbol), shape)  # a copy, since x[0] = ... changes an SX in place

    def minimize(self, objective: Expression) -> None:
        """Set the objective, which is to be made small."""
        self._set_objective(objective, "minimize")

    def maximize(self, objective: Expression) -> None:
        """Set the objective, which is to be made large. Results report it in this sense."""
        self._set_objective(objective, "maximize")

    def subject_to(self, *comparisons: Expression, name: str | None = None) -> None:
        """Add constraints written with `<=`, `>=` or `==`, scalar or vector."""
        what = f"constraint '{name}'" if name else f"a constraint of the {self.name}"
        differences, rows, warning = split_comparisons(comparisons, self._own_hashes(), what)
        self._add(differences, rows, name, None)
        if warning:
            self._problem._warn(warning, stacklevel=2)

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
        what, sides = f"a side of a constraint of the {self.name}", [left, right]
        if matrices := [side for side in sides if isinstance(side, ca.SX) and min(side.shape) > 1]:
            shape = matrices[0].shape
            sides = [shaped(row_by_row(side, shape, what), shape) for side in sides]
        first, second = (as_column(side, what) for side in sides)
        if len({first.numel(), second.numel()} - {1}) > 1:
            raise InputError(f"the sides of a constraint have {first.numel()} and {second.numel()} entries")
        difference = first - second
        self._add(difference, [Constraint(relation)] * difference.numel(), name, label)

    def _adopt(self, variable: Variable) -> None:
        """Declare many variables at once, whose names and symbols were made elsewhere."""
        self._problem._declare(variable.names[0], variable.names)
        self._variables.append(variable)

    def _own_hashes(self) -> set[int]:
        """The hashes of the variables' symbols. They are kept, since a model may add its constraints one by one."""
        count, own = self._hashed
        own.update(symbol.element_hash() for new in self._variables[count:] for symbol in ca.vertsplit(new.symbol))
        self._hashed = len(self._variables), own
        return own

    def _set_objective(self, objective: Expression, sense: Literal["minimize", "maximize"]) -> None:
        column = as_column(objective, f"the objective of the {self.name}")
        if self._objective is not None:
            raise InputError(f"the {self.name} has an objective already")
        if column.numel() != 1:
            raise InputError(f"the objective of the {self.name} has {column.numel()} entries; sum them")
        self._objective, self._sense = column, sense
        self._problem._form = None

    def _add(self, differences: ca.SX, rows: list[Constraint], name: str | None, label: str | None) -> None:
        problem, places = self._problem, range(len(self._constraints), len(self._constraints) + len(rows))
        names: Sequence[str | None] = [None] * len(rows)
        if name:
            names = elements = element_names(name, () if len(rows) == 1 else (len(rows),))
            named = {each: (self._place, i, 1) for each, i in zip(elements, places, strict=True)}
            named[name] = self._place, places.start, len(rows)
            for taken in (each for each in reversed(named) if each in problem._named):
                raise InputError(f"two constraints are named '{taken}'")
            problem._named |= named
        self._differences += [differences] if rows else []
        self._constraints += [
            Constraint(row.relation, row.sides_known, each, each or label or f"{self.name} constraint {i + 1}")
            for row, each, i in zip(rows, names, places, strict=True)
        ]
        problem._form = None

    def _copy_for(self, problem: Problem) -> Level:
        other = copy.copy(self)
        other._variables, other._constraints = list(self._variables), list(self._constraints)
        other._problem, other._differences, other._hashed = problem, list(self._differences), (0, set())
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_hashed": (0, set())}  # a hash is an address


class Problem:
    """One leader and its followers. Followers that depend on each other end in a Nash equilibrium.

    An indifferent follower does what suits the leader, unless the problem is made `pessimistic`.
    """

    def __init__(
        self,
        name: str = "problem",
        *,
        source: str = "",
        tags: Sequence[str] = (),
        best_known: BestKnown | None = None,
    ) -> None:
        self.name = name
        """What reports call the problem."""
        self.source = source
        self.tags = tuple(tags)
        self.best_known = best_known or BestKnown()
        self._levels: list[Level] = []
        self.leader = Level("leader", self)
        """The level that decides first."""
        self._levels.append(self.leader)
        self._names: set[str] = set()
        self._named: dict[str, tuple[int, int, int]] = {}  # a constraint's level, first row and number of rows
        self._parameters: dict[str, Parameter] = {}
        self._warnings: tuple[str, ...] = ()
        self._regret: ca.SX | None = None  # None if the problem is optimistic
        self._form: Any = None  # what `validate` leaves for the next `standardize`; any change drops it

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The value of each parameter, a number or an array; `with_parameters` changes them."""
        return MappingProxyType({name: parameter.value for name, parameter in self._parameters.items()})

    def add_follower(self, name: str | None = None) -> Level:
        """A new follower. Its name appears in results and messages."""
        count, self._form = len(self._levels), None
        self._levels.append(Level(name or (f"follower {count}" if count > 1 else "follower"), self))
        return self._levels[-1]

    def parameter(self, name: str, value: Any) -> ca.SX:
        """Declare a named number, vector or matrix that a run or a sweep can override."""
        parameter = Parameter.declared(name, value)
        self._declare(name, parameter.names)
        self._parameters[name] = parameter
        return shaped(ca.SX(parameter.symbol), np.shape(parameter.value))

    def dual(self, name: str) -> ca.SX:
        """The rate at which a follower's optimum changes with a constraint's right side, for the leader to use."""
        if name not in self._named:
            raise InputError(f"dual({name}): no constraint of a follower has that name{suggestion(name, self._named)}")
        level, first, count = self._named[name]
        if self._levels[level] is self.leader:
            raise InputError(f"dual({name}): that is the leader's constraint; only a follower's has a dual")
        rows, places = self._levels[level]._constraints, range(first, first + count)
        if not all(rows[i].sides_known for i in places):
            raise InputError(
                f"dual({name}): Python does not tell which side of it is the right; "
                "move the follower's variables to one side, or use constrain(left, relation, right)"
            )
        for i in (i for i in places if rows[i].dual is None):
            rows[i], self._form = rows[i]._replace(dual=ca.SX.sym(f"dual({rows[i].name})")), None
        return ca.SX(stacked(rows[i].dual for i in places))

    def with_parameters(self, /, **values: Any) -> Problem:
        """A copy with other parameter values. A change drops `best_known`."""
        other = copy.copy(self)
        for name, value in by_full_name(values, self._parameters).items():
            if name not in self._parameters:
                raise InputError(f"{self.name} has no parameter '{name}'{suggestion(name, self._parameters)}")
            other._parameters[name] = self._parameters[name].set_to(value)
            if not np.array_equal(other._parameters[name].value, self._parameters[name].value):
                other.best_known = BestKnown()
        return other

    def pessimistic(self, regret: Expression = 0.0) -> Problem:
        """A copy in which each follower takes the worst for the leader of its decisions within `regret` of its optimum.

        The leader's constraints must hold for all of those decisions. `regret` is a number or an expression in the
        parameters, in the units of the followers' objectives. The copy has no `best_known`.
        """
        if isinstance(regret, bool | np.bool_) or (column := as_column(regret, "the regret")).numel() != 1:
            raise InputError(f"the regret must be one number, not {regret!r:.70}")
        if column.is_constant():
            regret_value(column)
        other = copy.copy(self)
        other._regret, other.best_known = column, BestKnown()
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
        leader, *followers = (sum(len(v.names) for v in level._variables) for level in self._levels)
        sizes = f"{leader} leader variables, {sum(followers)} in {len(followers)} follower(s)"
        return f"<Problem {self.name}: {sizes}{'' if self._regret is None else ', pessimistic'}>"

    def __copy__(self) -> Problem:
        """The copy shares the symbols, so that expressions serve both, and nothing that can change."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _form=None)
        other._names, other._named, other._parameters = set(self._names), dict(self._named), dict(self._parameters)
        other._levels = [level._copy_for(other) for level in self._levels]
        other.leader = other._levels[0]
        return other

    def __deepcopy__(self, memo: object) -> Problem:
        return copy.copy(self)

    def __getstate__(self) -> tuple[bytes, str, list[int]]:
        return packed(self, vars(self) | {"_form": None})

    def __setstate__(self, state: tuple[bytes, str, list[int]]) -> None:
        vars(self).update({"_warnings": (), "_regret": None} | unpacked(self, *state))  # release 0.2 pickled neither
        for place, level in enumerate(self._levels):  # its levels did not know their places
            level._place = place

    def _warn(self, message: str, stacklevel: int = 1) -> None:
        """Warn now, and keep the message for every result of this problem."""
        if message not in self._warnings:
            self._warnings, self._form = (*self._warnings, message), None
            warnings.warn(message, stacklevel=stacklevel + 1)

    def _declare(self, name: str, elements: list[str]) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"a name must be text, not {name!r}")
        for taken in sorted(self._names.intersection([name, *elements])):
            raise InputError(f"'{taken}' is declared twice")
        self._names.update([name], elements)
        self._form = None
