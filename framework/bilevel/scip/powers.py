"""The whole powers that SCIP 10 relaxes wrongly. No setting stops that, so it must never see one.

It takes a tangent of an odd power of a base that changes sign for valid everywhere, when it is valid only at one node.
And it draws a secant of a power such as x^-2 across the pole, where that secant may lie above the curve.
"""

from collections import Counter
from typing import TypeAlias

import casadi as ca

from bilevel.analysis.polynomials import Algebra, Term

Base: TypeAlias = frozenset[tuple[Term, float]]  # a polynomial's items


def is_unsafe(algebra: Algebra, base: Base, exponent: float) -> bool:
    if exponent < 0 and exponent % 2 == 0:
        return algebra.range(dict(base))[0] <= 0  # zero too, since SCIP turns |x|^-2 into x^-2
    if exponent >= 3 and exponent % 2 == 1:
        low, high = algebra.range(dict(base))
        return low < 0 < high
    return False


def merged_powers(algebra: Algebra, term: Term) -> tuple[float, Counter[Base]]:
    """The term as a number times whole powers of distinct bases, which is how SCIP simplifies it."""
    number, exponents = 1.0, Counter[Base]()
    waiting = [(factor, 1) for factor in term]
    while waiting:
        factor, exponent = waiting.pop()
        atom = algebra.atoms.get(factor)
        if not (atom and atom.operation == ca.OP_POW and atom.exponent.is_integer()):
            exponents[frozenset({((factor,), 1.0)})] += exponent
        elif len(atom.argument) > 1:
            exponents[frozenset(atom.argument.items())] += exponent * int(atom.exponent)
        else:
            ((inner, c),), exponent = atom.argument.items(), exponent * int(atom.exponent)
            number *= c**exponent
            waiting += [(each, exponent) for each in inner]
    return number, exponents
