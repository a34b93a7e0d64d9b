"""Which parts of a problem are linear, quadratic, convex, integer or zero-sum. Each is found when it is first asked."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import casadi as ca
import numpy as np

from bilevel.analysis import intervals
from bilevel.analysis.affine import affine
from bilevel.analysis.composition import Composition
from bilevel.analysis.curvature import Curvature
from bilevel.analysis.effort import COMPILED, INTERPRETED
from bilevel.analysis.epigraph import Epigraph, epigraph
from bilevel.analysis.intervals import Interval
from bilevel.analysis.kinds import Kind, Member, kind_of, shared_kinds
from bilevel.analysis.polynomials import Algebra
from bilevel.model.standard import Player, StandardForm
from bilevel.support.arrays import Indices, Mask, Matrix, Vector
from bilevel.support.expressions import is_linear, variables_in
from bilevel.support.tape import Tape
from bilevel.support.work import charge

FEW = 3  # followers; more are compared, to see if they have one form
MAX_EXPANDED = 200_000  # operations; a larger problem is not multiplied out


class FollowerStructure:
    """One follower's problem, in its own variables y and in the `rest`: the others' variables that it depends on.

    Linear, quadratic and convex are meant in y, whatever the others decide. A kink that the follower wants small,
    as in a lasso, counts as its epigraph. False means that the property was not shown.
    """

    def __init__(self, form: StandardForm, player: Player) -> None:
        self.own, self.split = player.index, 1 + player.equalities.numel()
        self.lower, self.upper, self.integer = form.lower[self.own], form.upper[self.own], form.integer[self.own]
        self.functions = ca.densify(player.functions)
        self.others: Indices = np.setdiff1d(form.places_used(self.functions), self.own)
        self.y, self.rest = form.z[self.own.tolist()], ca.vec(form.z[self.others.tolist()])
        self._rest_box = box(form.lower[self.others], form.upper[self.others])
        self.tape = Tape(ca.vertcat(self.y, self.rest), self.functions)
        self.shared_kind: Callable[[], Kind | None] = lambda: None
        charge(5e-4 + 4 * COMPILED * len(self.tape))

    @property
    def is_integer(self) -> bool:
        """Whether the follower has an integer variable."""
        return bool(self.integer.any())

    @property
    def has_linear_equalities(self) -> bool:
        return self.is_smooth and self._kind.has_linear_equalities

    @cached_property
    def has_linear_constraints(self) -> bool:
        """Whether the constraints are linear. That is a constraint qualification: an optimum is then a KKT point."""
        return self.is_smooth and self._kind.has_linear_constraints

    @cached_property
    def is_linear(self) -> bool:
        """Whether the follower solves a linear program, with or without integers."""
        return self.has_linear_constraints and self._kind.degree <= 1

    @cached_property
    def coefficients(self) -> tuple[Matrix, Vector] | None:
        """The sparse A and the b with `functions` = A @ (y, rest) + b, if there are such."""
        return affine(self.functions, ca.vertcat(self.y, self.rest)) if self.is_linear and not self.epigraph else None

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether the follower's objective has at most degree two, under linear constraints."""
        return self.has_linear_constraints and self._kind.degree <= 2

    @cached_property
    def is_convex(self) -> bool:
        """Whether the follower's problem is shown to be convex, so that each of its KKT points is optimal."""
        if self.is_integer or not self.is_smooth:
            return False
        if self.modulus is not None:
            return True
        if self.has_linear_constraints:
            return self.curvature.least(self._whole_box) is not None
        if not self.has_linear_equalities:
            return False
        # A multiplier may be of any size, so no curvature of the cost makes up for a constraint's.
        symbols, size, count = self.curvature.symbols, self.smooth_variables.numel(), self.smooth_functions.numel() - 1
        rows = Curvature(ca.dot(symbols[-count:], self.smooth_functions[1:]), self.smooth_variables, symbols[size:])
        cost_alone = self._whole_box[:-count] + [(0.0, 0.0)] * count
        return rows.is_convex(self._whole_box) and self.curvature.is_convex(cost_alone)

    @cached_property
    def modulus(self) -> Vector | None:
        """If the rules of composition show that it is convex, a diagonal below the Hessian of any Lagrangian of it."""
        return self._kind.modulus if self.is_smooth and not self.is_integer else None

    @cached_property
    def is_strictly_convex(self) -> bool:
        if self.modulus is not None and (self.is_linear or (self.modulus[: len(self.own)] > 0).all()):
            return not self.is_linear
        least = self.curvature.least(self._whole_box) if self.is_convex else None
        return least is not None and bool((least[: len(self.own)] > 0).all())

    @cached_property
    def is_smooth(self) -> bool:
        operations = set(self.tape.operations)
        return intervals.SMOOTH.issuperset(operations - intervals.KINKS if self.epigraph else operations)

    @cached_property
    def epigraph(self) -> Epigraph | None:
        if intervals.KINKS.isdisjoint(self.tape.operations):
            return None
        return epigraph(self.tape, self.y, self.rest, box(self.lower, self.upper) + self._rest_box, self.split - 1)

    @cached_property
    def smooth_variables(self) -> ca.SX:
        return ca.vertcat(self.y, self.epigraph.s) if self.epigraph else self.y

    @property
    def smooth_functions(self) -> ca.SX:
        return self.epigraph.functions if self.epigraph else self.functions

    @cached_property
    def smooth_box(self) -> list[Interval]:
        least = self.epigraph.least.tolist() if self.epigraph else []
        return box(self.lower, self.upper) + [(low, math.inf) for low in least]

    @cached_property
    def curvature(self) -> Curvature:
        """The curvature of the Lagrangian, whose constants are the rest and then the multipliers."""
        functions = self.smooth_functions
        multipliers = ca.SX.sym("multiplier", functions.numel() - 1)
        lagrangian = ca.dot(ca.vertcat(1, multipliers), functions)
        return Curvature(lagrangian, self.smooth_variables, ca.vertcat(self.rest, multipliers))

    @cached_property
    def is_extreme(self) -> Mask:
        """The variables that are optimal only at a bound: the cost is strictly concave in them, and no row has them."""
        if self.epigraph or not self.is_smooth or self.is_linear:
            return np.zeros(len(self.own), dtype=bool)
        is_constrained = variables_in(self.functions[1:, :], self.y)
        is_concave = self.curvature.greatest(self._whole_box) < 0
        return np.asarray(is_concave & ~is_constrained & np.isfinite(self.upper - self.lower) & ~self.integer)

    @cached_property
    def program(self) -> Member:
        """The follower's smooth program, over all that the others may decide."""
        tape = Tape(ca.vertcat(self.smooth_variables, self.rest), self.smooth_functions) if self.epigraph else self.tape
        return Member(tape, len(self.smooth_box), self.split, self.smooth_box + self._rest_box)

    @cached_property
    def _kind(self) -> Kind:
        tape, size, split, whole = self.program
        return self.shared_kind() or kind_of(Composition(tape, size).shapes(whole), size, split)

    @cached_property
    def _whole_box(self) -> list[Interval]:
        inequalities = self.smooth_functions.numel() - self.split
        return self.smooth_box + self._rest_box + [(-1.0, 1.0)] * (self.split - 1) + [(0.0, 1.0)] * inequalities


class Structure:
    """What is known of a problem's form. False means that the property was not shown."""

    def __init__(self, form: StandardForm) -> None:
        self._form = form
        self.followers = tuple(FollowerStructure(form, player) for player in form.followers)
        """Each follower's `is_linear`, `is_quadratic`, `is_convex`, `is_integer` and `has_linear_constraints`."""
        for k, follower in enumerate(self.followers if len(self.followers) > FEW else ()):
            follower.shared_kind = partial(lambda k: self._shared_kinds[k], k)

    @cached_property
    def _shared_kinds(self) -> list[Kind | None]:
        return shared_kinds([each.program for each in self.followers])

    @property
    def has_integers(self) -> bool:
        """A variable of any level is integer."""
        return bool(self._form.integer.any())

    @cached_property
    def linking(self) -> Indices:
        """The leader's variables on which a follower depends, by their places in z."""
        return np.intersect1d(self._form.leader.index, np.concatenate([each.others for each in self.followers]))

    @cached_property
    def is_smooth(self) -> bool:
        return intervals.SMOOTH.issuperset(self.tape.operations)

    @cached_property
    def is_linear(self) -> bool:
        """Every function is affine in all variables together."""
        form = self._form
        return self.is_smooth and not form.duals.numel() and is_linear(form.functions, form.z)

    @cached_property
    def is_quadratic(self) -> bool:
        """Every function has at most degree two in all variables and duals together."""
        form = self._form
        combined = ca.dot(ca.SX.sym("weight", form.functions.numel()), form.functions)
        unknowns = ca.vertcat(form.z, form.duals)
        return self.is_smooth and is_linear(ca.gradient(combined, unknowns), unknowns)

    @cached_property
    def is_zero_sum(self) -> bool:
        """The leader cares about the followers' decisions only in that it wants their objectives poor."""
        return self.zero_sum_weights is not None

    @cached_property
    def has_unique_response(self) -> bool:
        """The followers are independent and strictly convex, so there are no ties."""
        return self.are_independent and all(each.is_strictly_convex for each in self.followers)

    @cached_property
    def are_independent(self) -> bool:
        """No follower depends on another's decision."""
        return all((each.others < len(self._form.leader.index)).all() for each in self.followers)

    @cached_property
    def tape(self) -> Tape:
        return Tape(ca.vertcat(self._form.z, self._form.duals), self._form.functions)

    @cached_property
    def zero_sum_weights(self) -> list[float] | None:
        """Each w >= 0 such that F + sum of w f depends on the leader's variables alone, as its constraints do."""
        form, first = self._form, len(self._form.leader.index)
        rows = ca.vertcat(form.leader.equalities, form.leader.inequalities)
        if form.duals.numel() or not self.are_independent or len(self.tape) > MAX_EXPANDED:
            return None
        if rows.numel() and ca.depends_on(rows, form.z[first:]):
            return None
        charge(2 * INTERPRETED * len(self.tape))
        algebra = Algebra()
        inputs = [algebra.variable(*bounds) for bounds in box(form.lower, form.upper)]
        try:
            costs = algebra.replay(Tape(form.z, form.functions[: len(form.players)]), inputs)
        except ArithmeticError:
            return None
        leader, *followers = (
            {term: c for term, c in algebra.expanded(cost).items() if max(algebra.variables(term), default=-1) >= first}
            for cost in costs
        )
        weights = [next((-leader.get(term, 0.0) / c for term, c in own.items()), 0.0) for own in followers]
        wanted = {term: -w * c for w, own in zip(weights, followers, strict=True) if w for term, c in own.items()}
        if not wanted or wanted.keys() != leader.keys():
            return None
        matches = all(math.isclose(c, leader[term], rel_tol=1e-12) for term, c in wanted.items())
        return weights if matches and min(weights) >= 0 else None


def box(lower: np.ndarray, upper: np.ndarray) -> list[Interval]:
    return list(zip(lower.tolist(), upper.tolist(), strict=True))
