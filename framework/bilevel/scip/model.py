"""A disjunctive program as a model of SCIP's."""

import math
from functools import reduce
from operator import mul
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pyscipopt as scip

from bilevel.analysis.polynomials import Atom, Polynomial, Term, components, is_constant, steepest
from bilevel.reformulation.disjunctive import STEEPEST_CURVED_ROW, DisjunctiveProgram, row_weight
from bilevel.scip.powers import Base, is_unsafe, merged_powers

INFINITY = 1e20  # SCIP's
# A larger atom gets a variable, since an expression of SCIP's is a tree.
MAX_INLINED, MAX_DEPTH = 300, 20  # terms, and levels
ROOM = 1e-7  # on each side of a curved equation; without it, SCIP now and then loses an isolated root
_FUNCTIONS = {ca.OP_EXP: scip.exp, ca.OP_LOG: scip.log, ca.OP_SIN: scip.sin, ca.OP_COS: scip.cos, ca.OP_FABS: abs}


class _Node(NamedTuple):
    expression: Any
    size: int = 1
    depth: int = 0


class Translation:
    """`model` is the program, with its objective times `weight`, and never below the floor. It has no big-M."""

    def __init__(self, program: DisjunctiveProgram, weight: float, floor: float) -> None:
        self.algebra, self._weight_of, self.model = program.algebra, program.weight_of, scip.Model()
        self.model.hideOutput()
        self.variables: dict[int, Any] = {}
        self._atoms: dict[int, _Node] = {}
        self._bases: dict[Base, tuple[Any, Any]] = {}  # of unsafe powers, each as its positive and its negative part
        self._angles: dict[Base, tuple[Any, Any]] = {}  # likewise, less their whole turns
        for factor, (lower, upper) in enumerate(self.algebra.bounds):
            if factor not in self.algebra.atoms:
                whole = "B" if lower >= 0 and upper <= 1 else "I"
                self.variables[factor] = self._variable(lower, upper, whole if factor in self.algebra.integer else "C")
        for factor, atom in self.algebra.atoms_by_factor(*program.rows).items():
            self._add_atom(factor, atom)
        for row in program.equalities:
            expression = self.expression(row, program.weight_of_equation(row))
            for side in [expression == 0] if self.algebra.is_linear(row) else [expression <= ROOM, expression >= -ROOM]:
                self.model.addCons(side)
        for row in program.inequalities:
            self.model.addCons(self._row(row) <= 0)
        for pair in program.pairs:
            self.model.addConsSOS1([self._nonnegative(side) for side in pair])
        for rows in program.disjunctions:
            self._add_disjunction(rows)
        self._set_objective(program.objective, weight, floor)

    def expression(self, polynomial: Polynomial, weight: float = 1.0) -> Any:
        return scip.quicksum(self._term(term, weight * c) for term, c in polynomial.items())

    def _term(self, term: Term, c: float) -> Any:
        if len(term) > 2 or not self._atoms.keys().isdisjoint(term):
            number, exponents = merged_powers(self.algebra, term)
            if any(is_unsafe(self.algebra, *power) for power in exponents.items()):
                return reduce(mul, (self._power(*power) for power in exponents.items()), number * c)
        return reduce(mul, map(self._factor, term), c)

    def _power(self, base: Base, exponent: float) -> Any:
        """A power that is unsafe in SCIP is written in the positive and the negative part of its base."""
        argument = dict(sorted(base))
        if not is_unsafe(self.algebra, base, exponent):
            return _raised(self.expression(argument), exponent)
        if base not in self._bases:
            self._bases[base] = self._parts(self.expression(argument), *self.algebra.range(argument))
        above, below = self._bases[base]
        return above**exponent - below**exponent if exponent % 2 else _raised(above + below, exponent)

    def _wave(self, operation: int, angle: Polynomial) -> Any:
        """A sine or a cosine. Over more than half a period, SCIP's tangents of one can cut through the next trough."""
        low, high = self.algebra.range(angle)
        if high - low <= math.pi:
            return _FUNCTIONS[operation](self.expression(angle))
        if (key := frozenset(angle.items())) not in self._angles:
            fewest, most = np.floor(np.array([low, high]) / math.tau + 0.5)
            turns = self._variable(fewest, most, "I")
            self._angles[key] = self._parts(self.expression(angle) - math.tau * turns, -math.pi, math.pi)
        above, below = map(_FUNCTIONS[operation], self._angles[key])
        return above - below if operation == ca.OP_SIN else above + below - 1

    def _parts(self, expression: Any, low: float, high: float) -> tuple[Any, Any]:
        """Variables for the positive and the negative part of an expression."""
        above, below = self._variable(0.0, max(high, 0.0)), self._variable(0.0, -low)
        self.model.addCons(expression - above + below == 0)
        self.model.addConsSOS1([above, below])
        return above, below

    def _row(self, polynomial: Polynomial) -> Any:
        return self.expression(polynomial, self._weight_of(polynomial))

    def _variable(self, lower: float, upper: float, kind: str = "C") -> Any:
        return self.model.addVar(lb=max(lower, -INFINITY), ub=min(upper, INFINITY), vtype=kind)

    def _factor(self, factor: int) -> Any:
        return self.variables[factor] if factor in self.variables else self._atoms[factor].expression

    def _add_atom(self, factor: int, atom: Atom) -> None:
        """Add an atom to the model. The atoms in its argument must have been added before."""
        inner = [self._atoms.get(each, _Node(None)) for term in atom.argument for each in term]
        size, depth = sum(node.size for node in inner), 1 + max((node.depth for node in inner), default=0)
        self._keep_to_domain(atom)
        if atom.operation == ca.OP_ATAN:
            argument, node = self.expression(atom.argument), _Node(self._variable(-math.pi / 2, math.pi / 2))
            self.model.addCons(scip.sin(node.expression) - argument * scip.cos(node.expression) == 0)
        elif atom.operation == ca.OP_POW:
            node = _Node(self._power(frozenset(atom.argument.items()), atom.exponent), size, depth)
        elif atom.operation in (ca.OP_SIN, ca.OP_COS):
            node = _Node(self._wave(atom.operation, atom.argument), size, depth)
        else:
            node = _Node(_FUNCTIONS[atom.operation](self.expression(atom.argument)), size, depth)
        if node.size > MAX_INLINED or node.depth > MAX_DEPTH:
            self.model.addCons((stand_in := self._variable(*self.algebra.bounds[factor])) - node.expression == 0)
            node = _Node(stand_in)
        self._atoms[factor] = node

    def _keep_to_domain(self, atom: Atom) -> None:
        """SCIP's reductions respect a constraint, but not the domain of a function."""
        if atom.is_one_sided and self.algebra.range(atom.argument)[0] < 0:
            self.model.addCons(self._row(atom.argument) >= 0)

    def _nonnegative(self, polynomial: Polynomial) -> Any:
        """A variable that is a positive multiple of the polynomial."""
        (term, c), *more = polynomial.items() or [((), 0.0)]
        if not more and c > 0 and len(term) == 1 and term[0] in self.variables and self.algebra.bounds[term[0]][0] >= 0:
            return self.variables[term[0]]
        # In the unit of the row's variables, since SCIP may put the slack in their place, in a square too.
        unit = self._weight_of(polynomial) / row_weight(steepest(polynomial), STEEPEST_CURVED_ROW)
        self.model.addCons(self._row(polynomial) - unit * (slack := self._variable(0.0, math.inf)) == 0)
        return slack

    def _add_disjunction(self, rows: list[Polynomial]) -> None:
        if len(rows) == 1:
            self.model.addCons(self._row(rows[0]) <= 0)
            return
        choices = [self._variable(0, 1, "B") for _ in rows]
        self.model.addCons(scip.quicksum(choices) == 1)
        for row, choice in zip(rows, choices, strict=True):
            expression = self._row(row)
            if is_constant(row) or not self.algebra.is_linear(row):
                self.model.addCons(expression - (excess := self._variable(0.0, math.inf)) <= 0)
                expression = excess
            self.model.addConsIndicator(expression <= 0, choice)

    def _set_objective(self, objective: Polynomial, weight: float, floor: float) -> None:
        """SCIP's objective is linear. Each independent part of the rest gets a variable, so that it can be split."""
        algebra = self.algebra
        nonlinear = {term: algebra.variables(term) for term in objective if not algebra.is_linear({term: 1.0})}
        linear = self.expression({term: c for term, c in objective.items() if term not in nonlinear}, weight)
        part_of = {variable: k for k, part in enumerate(components(nonlinear.values())) for variable in part}
        parts: dict[int, dict[Term, float]] = {}
        for term, variables in nonlinear.items():
            parts.setdefault(part_of[min(variables)], {})[term] = objective[term]
        for part in parts.values():
            self.model.addCons(self.expression(part, weight) - (above := self._variable(-math.inf, math.inf)) <= 0)
            linear += above
        if floor > -math.inf:
            self.model.addCons(linear - (above := self._variable(weight * floor, math.inf)) <= 0)
            linear = above
        self.model.setObjective(linear)


def _raised(expression: Any, exponent: float) -> Any:
    """A power as one node, or PySCIPOpt would multiply a whole power out."""
    return scip.scip.buildGenExprObj(expression) ** exponent
