"""Constraints, and how CasADi's comparisons become them."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from bilevel.model.columns import as_column, stacked
from bilevel.support.errors import InputError
from bilevel.support.expressions import is_linear

Relation: TypeAlias = Literal["<=", ">=", "=="]
NAN_ADVICE = "note that math.sqrt, math.log and the like turn a variable into NaN, so use casadi's"


class Constraint(NamedTuple):
    """What is known of one scalar constraint besides its expression, which is its left side minus its right."""

    relation: Relation
    sides_known: bool = True
    name: str | None = None
    label: str = ""
    dual: ca.SX | None = None  # the symbol by which the leader uses its dual


class _Sides(NamedTuple):
    """One element of a comparison, as CasADi keeps it."""

    smaller: ca.SX
    larger: ca.SX
    is_equality: bool = False
    is_true: bool = False  # CasADi has decided it, and kept no sides


def split_comparisons(
    comparisons: Iterable[Any], own: Collection[int], what: str
) -> tuple[ca.SX, list[Constraint], str]:
    """The differences of the sides, a constraint for each, and a warning or "".

    `own` holds the hashes of the level's variables.
    """
    elements, warning = [], ""
    for comparison in _leaves(comparisons):
        found = [_sides(element, what) for element in ca.vertsplit(as_column(comparison, what))]
        elements += found
        if isinstance(comparison, ca.SX) and _may_have_lost_a_domain(found):
            warning = (
                f"CasADi has reduced {what} to 'true', as it does with 0 * y <= 1, which is harmless, and with "
                "sqrt(y) >= 0, which loses y >= 0; write constrain(left, relation, right), which keeps both"
            )
    if not elements:
        return ca.SX(0, 1), [], ""
    # CasADi stores a >= b as b <= a, so the right side is taken to be the one without own variables.
    first, second = ca.vcat([e.smaller for e in elements]), ca.vcat([e.larger for e in elements])
    in_first, in_second = _uses(first, own), _uses(second, own)
    is_swapped = [b and not a for a, b in zip(in_first, in_second, strict=True)]
    if all(is_swapped):
        first, second = second, first
    elif any(is_swapped):
        swapped = np.flatnonzero(is_swapped).tolist()
        first[swapped], second[swapped] = second[swapped], first[swapped]
    rows = [
        Constraint("==" if element.is_equality else ">=" if swap else "<=", a != b or element.is_true)
        for element, swap, a, b in zip(elements, is_swapped, in_first, in_second, strict=True)
    ]
    return first - second, rows, warning


def _leaves(value: Any) -> Iterator[Any]:
    is_leaf = isinstance(value, ca.SX | ca.DM | ca.MX | str | bytes | Mapping) or not isinstance(value, Iterable)
    if is_leaf or (isinstance(value, np.ndarray) and value.dtype != object):
        yield value
    else:
        for item in value:
            yield from _leaves(item)


def _sides(element: ca.SX, what: str) -> _Sides:
    operation = element.op()
    if operation in (ca.OP_LE, ca.OP_EQ):
        return _Sides(element.dep(0), element.dep(1), is_equality=operation == ca.OP_EQ)
    if operation == ca.OP_LT:
        raise InputError(f"{what} is strict; write <= or >=")
    if element.is_zero():
        raise InputError(f"{what} is false whatever the variables are; {NAN_ADVICE}")
    if not element.is_one():
        raise InputError(f"{what} is no comparison; write it with <=, >= or ==")
    return _Sides(ca.SX(0), ca.SX(0), is_true=True)


def _may_have_lost_a_domain(elements: list[_Sides]) -> bool:
    """CasADi decides sqrt(y) >= 0 on sight, and so loses y >= 0.

    That leaves the same 1 as a comparison of constants does, so a 1 is trusted only among linear rows, where it comes
    from a row of zeros in a matrix.
    """
    decided = sum(element.is_true for element in elements)
    if decided in (0, len(elements)):
        return decided > 0
    rows = ca.vcat([element.smaller - element.larger for element in elements])
    return not is_linear(rows, stacked(ca.symvar(rows)))


def _uses(column: ca.SX, hashes: Collection[int]) -> list[bool]:
    symbols = [symbol for symbol in ca.symvar(column) if symbol.element_hash() in hashes]
    if not symbols or column.numel() == 1:
        return [bool(symbols)] * int(column.numel())
    return list(ca.which_depends(column, ca.vcat(symbols), 1, True))


def decided(differences: ca.SX) -> ca.SX:
    """An infinite side, as in y <= inf, decides a constraint, and no solver could take it. Its sign replaces it."""

    def finite(row: ca.SX) -> ca.SX:
        if row.is_op(ca.OP_NEG):
            return -finite(row.dep(0))
        terms = (row.dep(0), row.dep(1)) if row.is_op(ca.OP_SUB) or row.is_op(ca.OP_ADD) else (row,)
        for k, term in enumerate(terms):
            if term.is_constant() and math.isinf(float(term)):
                return ca.sign(-term if k and row.is_op(ca.OP_SUB) else term)
        return row

    return stacked(map(finite, ca.vertsplit(differences))) if differences.numel() else differences
