"""Programs on which SCIP's word cannot be trusted, since it sees neither very small numbers nor very large ones."""

import math
from collections.abc import Iterator
from dataclasses import replace

import casadi as ca

from bilevel.model.polynomials import constant, difference, scaled, steepest
from bilevel.reformulation.disjunctive import DisjunctiveProgram

MAX_SPREAD = 1e8  # between the coefficients of one row; SCIP takes what is 1e-9 of the rest for zero
MAX_NUMBER = 1e12  # beyond it, rounding alone exceeds SCIP's tolerance
HUGE = 1e18  # SCIP's infinity is 1e20
NEAR_POLE = 1e-6


def poor_scaling(program: DisjunctiveProgram) -> str | None:
    rows, algebra = program.rows, program.algebra
    for row in (*rows, *(atom.argument for atom in algebra.atoms_in(*rows))):
        slopes = [abs(c) for term, c in row.items() if term] or [1.0]
        if max(slopes) > MAX_SPREAD * min(slopes) or abs(row.get((), 0.0)) > MAX_NUMBER * max(slopes):
            return "the numbers in one function differ too much in size for SCIP's tolerances"
        for term in () if algebra.is_linear(row) else row:
            if not algebra.is_linear({term: 1.0}) and any(
                HUGE < abs(end) < math.inf for end in algebra.range({term: 1.0})
            ):
                return "within the bounds a function takes values that are infinite to SCIP"
    return None


def near_poles(program: DisjunctiveProgram) -> Iterator[DisjunctiveProgram]:
    """For each pole into which the objective may fall, the program whose points lie next to it."""
    algebra = program.algebra
    for term, c in program.objective.items() if algebra.atoms else ():
        for atom in algebra.atoms_in({term: c}) if algebra.range({term: c})[0] == -math.inf else ():
            is_log, near = atom.operation == ca.OP_LOG, NEAR_POLE * steepest(atom.argument)
            is_entropy = is_log and all(len(each) == 1 and each[0] in term for each in atom.argument)  # y log y
            low, high = algebra.range(atom.argument)
            if (is_log or atom.exponent < 0) and not is_entropy and low <= 0 <= high:
                sides = [difference(scaled(atom.argument, sign), constant(near)) for sign in (1.0, -1.0)]
                yield replace(program, objective={}, inequalities=[*program.inequalities, *sides])
