"""A single-level program in the form that a global solver takes."""

from dataclasses import dataclass, field

from bilevel.arrays import Mask, Vector
from bilevel.model.polynomials import Algebra, Polynomial, constant, scaled, total


@dataclass(eq=False)
class DisjunctiveProgram:
    """Minimise the objective over the algebra's variables, with equalities == 0 and inequalities <= 0."""

    algebra: Algebra
    objective: Polynomial
    equalities: list[Polynomial] = field(default_factory=list)
    inequalities: list[Polynomial] = field(default_factory=list)
    pairs: list[tuple[Polynomial, Polynomial]] = field(default_factory=list)
    """Both are nonnegative, and one is zero."""
    disjunctions: list[list[Polynomial]] = field(default_factory=list)
    """Of each list, at least one is <= 0."""

    @property
    def rows(self) -> list[Polynomial]:
        """The objective, and every constraint."""
        grouped = (row for group in (*self.pairs, *self.disjunctions) for row in group)
        return [self.objective, *self.equalities, *self.inequalities, *grouped]

    @property
    def is_linear(self) -> bool:
        return all(map(self.algebra.is_linear, self.rows))


def stand_ins(algebra: Algebra, lower: Vector, upper: Vector, integer: Mask, is_extreme: Mask) -> list[Polynomial]:
    """Each variable of a model in a new one of the algebra's.

    A narrow variable is stretched to a width of 1, and one that is known to lie at a bound becomes binary.
    """

    def stand_in(low: float, high: float, is_integer: bool, at_bound: bool) -> Polynomial:
        if low == high:
            return constant(low)
        if at_bound:
            return total(constant(low), scaled(algebra.variable(0.0, 1.0, integer=True), high - low))
        unit = min(1.0, high - low)
        return scaled(algebra.variable(low / unit, high / unit, is_integer), unit)

    return list(map(stand_in, lower.tolist(), upper.tolist(), integer.tolist(), is_extreme.tolist()))
