"""Problem (2.1): the mathematics alone, which is all that a solver or the check gets to see."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise

import casadi as ca
import numpy as np

from bilevel.model.columns import stacked
from bilevel.model.parameters import regret_value, substitution
from bilevel.model.problem import Level, Problem
from bilevel.model.relations import NAN_ADVICE, Constraint, decided
from bilevel.support.arrays import Indices, Mask, Vector
from bilevel.support.errors import InputError
from bilevel.support.tape import Tape

_ROUNDING = 1e-9  # an integer's bound of 0.3 / 0.1 is 3


@dataclass(frozen=True, eq=False)
class Player:
    """Minimise `cost` over z[index], with `equalities` == 0 and `inequalities` <= 0."""

    name: str
    index: Indices
    sign: float  # the objective as written is sign * cost
    cost: ca.SX
    equalities: ca.SX
    inequalities: ca.SX
    constraints: list[Constraint]  # as written: the equalities, then the inequalities

    @cached_property
    def functions(self) -> ca.SX:
        """The cost, the equalities and the inequalities."""
        return ca.vertcat(self.cost, self.equalities, self.inequalities)

    @property
    def labels(self) -> list[str]:
        """What a message calls each entry of `functions`."""
        return [f"the objective of the {self.name}", *(f"'{row.label}'" for row in self.constraints)]

    @cached_property
    def dual_signs(self) -> Vector:
        """What turns each constraint's multiplier into its dual."""
        return np.array([self.sign if row.relation == ">=" else -self.sign for row in self.constraints])


@dataclass(frozen=True, eq=False)
class StandardForm:
    """All variables in one vector z, the leader's first, with the parameters' values put in."""

    names: list[str]
    z: ca.SX
    lower: Vector
    upper: Vector
    start: Vector  # as given, or else zero; within the bounds
    leader: Player
    followers: list[Player]
    integer: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))  # their bounds and starts are whole too
    warnings: tuple[str, ...] = ()  # where the model may have been read otherwise than its author meant
    regret: float | None = None  # of a pessimistic problem, which an algorithm gets as its `optimistic_form`

    def __post_init__(self) -> None:
        if not len(self.integer):
            object.__setattr__(self, "integer", np.zeros(len(self.names), dtype=bool))

    @property
    def players(self) -> list[Player]:
        return [self.leader, *self.followers]

    @cached_property
    def units(self) -> Vector:
        """The unit of each variable: 1, or the width of its box where that is narrower."""
        return np.minimum(1.0, self.upper - self.lower)

    def reach(self, z: Vector) -> Vector:
        """A distance that is large for each variable at z."""
        return np.asarray(np.minimum(1 + np.abs(z), self.upper - self.lower))

    @cached_property
    def constraints(self) -> ca.SX:
        """Each player's equalities and then its inequalities, player by player."""
        return ca.vertcat(*(part for player in self.players for part in (player.equalities, player.inequalities)))

    @cached_property
    def is_equality(self) -> Mask:
        """For each of `constraints`, whether it is an equality."""
        return np.array([row.relation == "==" for player in self.players for row in player.constraints], dtype=bool)

    @cached_property
    def owners(self) -> Indices:
        """For each variable, the place of its owner among the `players`."""
        return np.repeat(np.arange(len(self.players)), [len(player.index) for player in self.players])

    @cached_property
    def function_owners(self) -> Indices:
        """For each of `functions`, the place of its owner among the `players`."""
        places = np.arange(len(self.players))
        return np.concatenate((places, np.repeat(places, [len(player.constraints) for player in self.players])))

    def places_used(self, column: ca.SX) -> Indices:
        """The places in z of the variables that a column without duals has."""
        return np.array([self._places[symbol.element_hash()] for symbol in ca.symvar(column)], dtype=np.intp)

    @cached_property
    def _places(self) -> dict[int, int]:
        return {symbol.element_hash(): i for i, symbol in enumerate(self.z.nonzeros())}

    @cached_property
    def functions(self) -> ca.SX:
        """Every player's cost, and then the constraints."""
        return ca.densify(ca.vertcat(*(player.cost for player in self.players), self.constraints))

    @cached_property
    def rows(self) -> list[slice]:
        """Where each player's constraints stand in `functions`."""
        ends = accumulate((len(player.constraints) for player in self.players), initial=len(self.players))
        return [slice(*pair) for pair in pairwise(ends)]

    @cached_property
    def duals(self) -> ca.SX:
        """The symbols of the duals that the leader uses, in the order of the followers' constraints."""
        rows = (row for follower in self.followers for row in follower.constraints)
        return ca.vertcat(ca.SX(0, 1), *(row.dual for row in rows if row.dual is not None))


def standardize(problem: Problem) -> StandardForm:
    """Check that the problem is complete and sound, and bring it into standard form."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, such as bilevel.load(...) returns, not {type(problem).__name__}")
    form, problem._form = problem._form, None
    return form or _form_of(problem)


def validate(problem: Problem) -> None:
    """Raise what `standardize` would, and keep the work for its next call."""
    problem._form = standardize(problem)


def _form_of(problem: Problem) -> StandardForm:
    if len(problem._levels) < 2:
        raise InputError("the problem has no follower")
    variables = [variable for level in problem._levels for variable in level._variables]
    with_values = substitution(problem._parameters.values())

    def numbers(parts: list[ca.SX]) -> Vector:
        constants = with_values(stacked(parts))
        if not constants.is_constant():
            raise InputError(f"a bound or a start depends on '{ca.symvar(constants)[0]}'; write a constraint instead")
        repeats = [
            [len(v.names)] if part.numel() == 1 else [1] * len(v.names)
            for v, part in zip(variables, parts, strict=True)
        ]
        return np.repeat(ca.DM(constants).nonzeros(), np.concatenate(repeats))

    def player(level: Level, first: int, end: int) -> Player:
        if level._objective is None:
            raise InputError(f"the {level.name} has no objective")
        if first == end and level is not problem.leader:
            raise InputError(f"the {level.name} has no variables")
        sign, rows = -1.0 if level._sense == "maximize" else 1.0, level._constraints
        equalities = [i for i, row in enumerate(rows) if row.relation == "=="]
        inequalities = [i for i, row in enumerate(rows) if row.relation != "=="]
        differences = ca.SX(stacked(level._differences))
        if turned := [i for i, row in enumerate(rows) if row.relation == ">="]:
            differences[turned] = -differences[turned]
        return Player(
            level.name,
            np.arange(first, end),
            sign,
            with_values(sign * level._objective),
            with_values(differences[equalities, 0]),
            with_values(differences[inequalities, 0]),
            [rows[i] for i in equalities + inequalities],
        )

    ends = list(accumulate(sum(len(variable.names) for variable in level._variables) for level in problem._levels))
    leader, *followers = map(player, problem._levels, [0, *ends], ends)
    names = [name for variable in variables for name in variable.names]
    lower, upper = numbers([v.lower for v in variables]), numbers([v.upper for v in variables])
    start = np.nan_to_num(numbers([v.start for v in variables]), posinf=0, neginf=0)
    integer = np.repeat([v.integer for v in variables], [len(v.names) for v in variables])
    least = np.where(integer, np.ceil(lower - _ROUNDING) + 0.0, lower)
    most = np.where(integer, np.floor(upper + _ROUNDING), upper)
    for i in np.flatnonzero(~(least <= most) | (least == np.inf) | (most == -np.inf)):
        kind = "whole value" if integer[i] else "value"
        raise InputError(f"no {kind} of '{names[i]}' lies between its bounds {lower[i]:g} and {upper[i]:g}")
    start = np.clip(np.where(integer, start.round(), start), least, most)
    form = StandardForm(names, stacked(v.symbol for v in variables), least, most, start, leader, followers, integer)
    _refuse_duals_of_integers(form)
    [leader] = _sound("the leader", [leader], stacked([form.z, form.duals]))
    followers = _sound("a follower", followers, form.z)
    regret = None if problem._regret is None else regret_value(with_values(problem._regret))
    if regret is not None:
        _refuse_undefined_worst_cases(form)
    return replace(form, leader=leader, followers=followers, warnings=problem._warnings, regret=regret)


def _refuse_undefined_worst_cases(form: StandardForm) -> None:
    for row in (row for follower in form.followers for row in follower.constraints if row.dual is not None):
        raise InputError(
            f"a pessimistic problem cannot use dual({row.name}): the worst case is taken over the followers' "
            "decisions, and not over their duals"
        )
    for k, follower in enumerate(form.followers, start=1):
        for i in (i for i in form.places_used(follower.functions) if form.owners[i] not in (0, k)):
            raise InputError(
                f"a pessimistic problem needs followers that do not depend on each other, and the {follower.name} "
                f"uses '{form.names[i]}' of the {form.players[form.owners[i]].name}; "
                "the worst of several equilibria is not supported"
            )


def _refuse_duals_of_integers(form: StandardForm) -> None:
    for follower in form.followers:
        for i in follower.index[form.integer[follower.index]][:1]:
            for row in (row for row in follower.constraints if row.dual is not None):
                raise InputError(
                    f"dual({row.name}): the {follower.name} has the integer variable '{form.names[i]}', "
                    "so its constraints have no duals; make that variable continuous, or the leader's"
                )


def _sound(whose: str, players: list[Player], allowed: ca.SX) -> list[Player]:
    """The players, if they use only the allowed symbols and no NaN, without infinite sides."""
    rows = stacked(part for p in players for part in (p.cost, p.equalities, p.inequalities))
    function = ca.Function("rows", [allowed], [rows], {"allow_free": True})
    for symbol in function.free_sx():
        raise InputError(f"{whose} uses '{symbol}', which is not one of this problem's variables or parameters")
    if function(0.5).is_regular():  # what follows takes long
        return players
    if _holds_nan(rows):
        labels = (label for p in players for label in p.labels)
        culprit = next(label for label, row in zip(labels, ca.vertsplit(rows), strict=True) if _holds_nan(row))
        raise InputError(f"{culprit} holds a constant that is NaN or undefined; {NAN_ADVICE}")
    return [replace(p, equalities=decided(p.equalities), inequalities=decided(p.inequalities)) for p in players]


def _holds_nan(column: ca.SX) -> bool:
    return bool(np.isnan(Tape(stacked(ca.symvar(column)), column).constants).any())
