"""A single-level program in the form that a global solver takes."""

import math
from dataclasses import dataclass, field

import numpy as np

from bilevel.analysis.polynomials import Algebra, Polynomial, Term, components, constant, scaled, steepest, total
from bilevel.support.arrays import Mask, Vector

# SCIP takes values 1e-9 apart for equal. In a steeper curved row that exceeds its tolerance, and it drops the node.
STEEPEST_ROW, STEEPEST_CURVED_ROW = 1e4, 8.0
HIGHEST_RISE, MOST_FLATTENING = 1e3, 1e3  # of a curve over its box; a box may be loose, so that has a limit
REMOTE, USUAL_WIDTH = 2, 50  # so many widths of its box from zero; the second stands for an infinite one


@dataclass(eq=False)
class DisjunctiveProgram:
    """Minimise the objective over the algebra's variables, with equalities == 0 and inequalities <= 0."""

    algebra: Algebra
    objective: Polynomial
    equalities: list[Polynomial] = field(default_factory=list)
    inequalities: list[Polynomial] = field(default_factory=list)
    pairs: list[tuple[Polynomial, Polynomial]] = field(default_factory=list)
    """In each pair both are nonnegative, and one is zero."""
    disjunctions: list[list[Polynomial]] = field(default_factory=list)
    """Of each list, at least one is <= 0."""
    magnification: float = 1.0
    """The factor by which all constraints are multiplied, which tightens the solver's tolerance on them."""

    @property
    def rows(self) -> list[Polynomial]:
        """The objective, and every constraint."""
        grouped = (row for group in (*self.pairs, *self.disjunctions) for row in group)
        return [self.objective, *self.equalities, *self.inequalities, *grouped]

    @property
    def size(self) -> int:
        """The number of terms, those within atoms too."""
        rows = self.rows
        return sum(map(len, (*rows, *(atom.argument for atom in self.algebra.atoms_in(*rows)))))

    @property
    def is_linear(self) -> bool:
        return all(map(self.algebra.is_linear, self.rows))

    def weight_of(self, constraint: Polynomial) -> float:
        most = STEEPEST_ROW if self.algebra.is_linear(constraint) else STEEPEST_CURVED_ROW
        return self.magnification * row_weight(steepest(constraint), most)

    def weight_of_equation(self, row: Polynomial) -> float:
        """SCIP loses the isolated root of a curve that is steep there, which its coefficients need not show."""
        weight = self.weight_of(row)
        if self.algebra.is_linear(row):
            return weight
        curves = ({t: c} for t, c in row.items() if len(set(t)) == 1 and not self.algebra.is_linear({t: c}))
        rises = (high - low for low, high in map(self.algebra.range, curves))
        rise = max((each for each in rises if each < math.inf), default=0.0) * weight / self.magnification
        return weight / 2.0 ** round(math.log2(min(max(rise / HIGHEST_RISE, 1.0), MOST_FLATTENING)))

    def parts(self) -> list["DisjunctiveProgram"]:
        """Programs without a variable in common, whose objectives add up to this one's. It must have no disjunction."""
        algebra = self.algebra
        rows = [algebra.variables(*row) for row in (*self.equalities, *self.inequalities)]
        groups = components([*map(algebra.variables, self.objective), *rows]) or [set()]
        parts = [DisjunctiveProgram(algebra, {}) for _ in groups]
        part_of = {variable: part for part, group in zip(parts, groups, strict=True) for variable in group}

        def home(*terms: Term) -> DisjunctiveProgram:
            return next((part_of[variable] for variable in algebra.variables(*terms)), parts[0])

        for term, c in self.objective.items():
            home(term).objective[term] = c
        for row in self.equalities:
            home(*row).equalities.append(row)
        for row in self.inequalities:
            home(*row).inequalities.append(row)
        return parts

    def linearized(self) -> "DisjunctiveProgram":
        """The program with a variable for each product of a binary and a bounded one, exact by four inequalities."""
        algebra = self.algebra
        products: dict[Term, Polynomial] = {}

        def linear(row: Polynomial) -> Polynomial:
            if algebra.is_linear(row):
                return row
            for term in row.keys() - products.keys():
                products[term] = algebra.binary_product(term) or {}
            return total({}, *(scaled(products[term] or {term: 1.0}, c) for term, c in row.items()))

        program = DisjunctiveProgram(
            algebra,
            linear(self.objective),
            list(map(linear, self.equalities)),
            list(map(linear, self.inequalities)),
            [(linear(a), linear(b)) for a, b in self.pairs],
            [list(map(linear, rows)) for rows in self.disjunctions],
            self.magnification,
        )
        for term in sorted(term for term, stand_in in products.items() if stand_in and len(set(term)) == 2):
            program.inequalities += _mccormick(algebra, term, products[term])
        return program


def _mccormick(algebra: Algebra, term: Term, product: Polynomial) -> list[Polynomial]:
    """(a - its bound) (b - its bound) has a known sign."""
    a, b = term
    return [
        scaled(total(product, {(a,): -q} if q else {}, {(b,): -p} if p else {}, constant(p * q)), -sign_p * sign_q)
        for p, sign_p in zip(algebra.bounds[a], (1.0, -1.0), strict=True)
        for q, sign_q in zip(algebra.bounds[b], (1.0, -1.0), strict=True)
    ]


def row_weight(slope: float, most: float = STEEPEST_ROW) -> float:
    """A power of two that brings a slope to between 1 and `most`, since SCIP's tolerances are absolute."""
    return 2.0 ** round(math.log2(min(max(slope, 1.0), most) / slope))


def stand_ins(
    algebra: Algebra, lower: Vector, upper: Vector, integer: Mask, is_extreme: Mask, units: Vector | None = None
) -> list[Polynomial]:
    """Each variable of a model in a new one of the algebra's.

    Without given units, a variable's is 1, or its width if that is less. One that lies at a bound becomes binary.
    A remote one is measured from its bound, since SCIP's tolerance grows with the numbers in a linear row.
    """

    def stand_in(low: float, high: float, is_integer: bool, at_bound: bool, unit: float) -> Polynomial:
        if low == high:
            return constant(low)
        if at_bound:
            return total(constant(low), scaled(algebra.variable(0.0, 1.0, integer=True), high - low))
        nearest = min(max(low, 0.0), high)
        origin = nearest if abs(nearest) > REMOTE * (high - low if high - low < math.inf else USUAL_WIDTH) else 0.0
        variable = algebra.variable((low - origin) / unit, (high - origin) / unit, is_integer)
        return total(constant(origin), scaled(variable, unit))

    units = np.where(integer, 1.0, np.minimum(upper - lower, 1.0 if units is None else units))
    return list(map(stand_in, *(each.tolist() for each in (lower, upper, integer, is_extreme, units))))


def values_of(algebra: Algebra, stand_ins: list[Polynomial], point: Vector) -> Vector:
    """The algebra's variables at a point of the model; NaN for those that stand in for nothing."""
    values = np.full(len(algebra.bounds), np.nan)
    for entry, value in zip(stand_ins, point.tolist(), strict=False):
        for term, c in entry.items():
            values[list(term)] = (value - entry.get((), 0.0)) / c
    return values
