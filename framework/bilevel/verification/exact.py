"""A follower's problem solved globally by SCIP, within a budget of nodes."""

import math
from typing import NamedTuple

import numpy as np

from bilevel.arrays import Vector
from bilevel.model.polynomials import Algebra, Polynomial, constant, difference, steepest
from bilevel.model.structure import FollowerStructure
from bilevel.reformulation.disjunctive import DisjunctiveProgram, row_weight, stand_ins
from bilevel.scip.tree import Tree

MAX_OPERATIONS, MAX_OPERATIONS_IF_LINEAR = 10_000, 1_000_000
NODES, NODES_IF_LINEAR = 3_000, 200_000
MAGNIFIED = 16  # the cost, since the gap of a proof is near SCIP's tolerance
POINTS = 3  # that are handed back, at most


class Outcome(NamedTuple):
    points: list[Vector]  # that cost less than the cutoff, the best first
    bound: float  # on the follower's cost
    nodes: int = 0
    is_finished: bool = False


def solve_globally(
    follower: FollowerStructure, rest: Vector, shifts: Vector, cutoff: float, deadline: float
) -> Outcome:
    """Look for decisions that cost less than the cutoff, under the constraints less their `shifts`."""
    is_linear, algebra = follower.is_linear, Algebra()
    if len(follower.tape) > (MAX_OPERATIONS_IF_LINEAR if is_linear else MAX_OPERATIONS):
        return Outcome([], -math.inf)
    y = stand_ins(algebra, follower.lower, follower.upper, follower.integer, follower.is_extreme)
    try:
        cost, *rows = algebra.replay(follower.tape, [*y, *map(constant, rest.tolist())])
    except ArithmeticError:
        return Outcome([], -math.inf)
    rows = [difference(row, constant(shift)) for row, shift in zip(rows, shifts.tolist(), strict=True)]
    # A row without the follower's variables has no say in which of its decisions is best.
    equalities, inequalities = (
        _with_variables(some) for some in (rows[: follower.split - 1], rows[follower.split - 1 :])
    )
    cost = algebra.expanded(cost) if follower.is_extreme.any() else cost
    program = DisjunctiveProgram(algebra, cost, equalities, inequalities)
    tree = Tree(program, MAGNIFIED * row_weight(steepest(cost)), cutoff)
    tree.grow(NODES_IF_LINEAR if is_linear else NODES, cutoff, deadline)
    points = [np.array([algebra.value(each, point) for each in y]) for _, point in tree.new_points()[:POINTS]]
    return Outcome(points, tree.bound, tree.nodes, tree.is_finished and not tree.trouble)


def _with_variables(rows: list[Polynomial]) -> list[Polynomial]:
    return [row for row in rows if any(row)]
