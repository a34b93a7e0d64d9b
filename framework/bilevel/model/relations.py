"""Constraints, and how CasADi's comparisons become them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import casadi as ca
import numpy as np

from bilevel.errors import InputError

Relation: TypeAlias = Literal["<=", ">=", "=="]
NAN_ADVICE = "note that math.sqrt, math.log and the like turn a variable into NaN, so use casadi's"


@dataclass(eq=False)
class Constraint:
    """One scalar constraint: `difference relation 0`, where the difference is left minus right."""

    difference: ca.SX
    relation: Relation
    sides_known: bool = True
    name: str | None = None
    label: str = ""
    dual: ca.SX | None = None  # the symbol by which the leader uses its dual

    def __post_init__(self) -> None:
        """An infinite side, as in y <= inf, decides the constraint, and no solver could take it."""
        row = self.difference
        terms = (row.dep(0), row.dep(1)) if row.is_op(ca.OP_SUB) or row.is_op(ca.OP_ADD) else (row,)
        for k, term in enumerate(terms):
            if term.is_constant() and math.isinf(float(term)):
                self.difference = ca.sign(-term if k and row.is_op(ca.OP_SUB) else term)


def as_column(value: Any, what: str) -> ca.SX:
    """A dense column from an expression, a number, or a sequence, generator or array of either."""
    is_matrix = isinstance(value, ca.SX | ca.DM | ca.MX) or (isinstance(value, np.ndarray) and value.dtype != object)
    try:
        if isinstance(value, str | bytes | Mapping):
            raise TypeError
        if isinstance(value, Iterable) and not is_matrix:
            return ca.vertcat(ca.SX(0, 1), *(as_column(item, what) for item in value))
        return ca.densify(ca.vec(ca.SX(value)))
    except (NotImplementedError, RuntimeError, TypeError):
        raise InputError(f"{what} must be a number or a CasADi SX expression, not {type(value).__name__}") from None


def split_comparisons(comparisons: Iterable[Any], own: ca.SX, what: str) -> list[Constraint]:
    """One constraint for each element of each comparison."""
    own_symbols = {symbol.element_hash() for symbol in own.nonzeros()}

    def has_own(side: ca.SX) -> bool:
        return any(symbol.element_hash() in own_symbols for symbol in ca.symvar(side))

    def constraint(element: ca.SX) -> Constraint:
        if element.is_one():  # CasADi decides some, like x**2 >= 0, on sight
            return Constraint(ca.SX(0), "<=")
        if element.is_zero():
            raise InputError(f"{what} is false whatever the variables are; {NAN_ADVICE}")
        if element.is_op(ca.OP_LT):
            raise InputError(f"{what} is strict; write <= or >=")
        if not (element.is_op(ca.OP_LE) or element.is_op(ca.OP_EQ)):
            raise InputError(f"{what} is no comparison; write it with <=, >= or ==")
        # CasADi stores a >= b as b <= a, so the right side is taken to be the one without own variables.
        first, second, is_equality = element.dep(0), element.dep(1), element.is_op(ca.OP_EQ)
        in_first, in_second = has_own(first), has_own(second)
        if in_second and not in_first:
            return Constraint(second - first, "==" if is_equality else ">=")
        return Constraint(first - second, "==" if is_equality else "<=", sides_known=in_first != in_second)

    return [constraint(element) for element in ca.vertsplit(as_column(list(comparisons), what))]
