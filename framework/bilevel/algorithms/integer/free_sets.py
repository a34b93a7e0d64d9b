"""Polyhedra whose interior holds no bilevel-feasible point (Fischetti, Ljubic, Monaci and Sinnl 2017)."""

from itertools import chain, combinations_with_replacement, pairwise
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bilevel.algorithms.integer.linear_problem import LinearFollower, LinearProblem
from bilevel.reformulation.steps import step_of
from bilevel.scip.lazy import Node
from bilevel.scip.milp import ROUNDING, compact, dense, row_extremes
from bilevel.support.arrays import Indices, Mask, Matrix, Vector
from bilevel.support.work import charge

DEPTH = 1e-4  # of a facet's largest coefficient, by which a point must be inside
MAX_ENTRIES = 100_000  # facets of all the sets that are kept, if the problem itself has no more coefficients
MAX_LISTED_ENTRIES = 4_000_000  # moves times facets that are looked at
MAX_MOVES, MOST_UNITS = 60_000, 6  # short moves that are listed at the start, and the unit steps in one
COMPARED = 300  # of the shortest moves, with which a longer one is compared
NUDGE = 1e-6  # the move of a continuous variable, which only a tight row stops
FACET_WORK, ENTRY_WORK = 2e-5, 1e-8


class Sets(NamedTuple):
    """Entry k says that the set `owners[k]` has the facet `facets[k]`, with the side `sides[k]`."""

    owners: Indices
    facets: Indices
    sides: Vector

    def part(self, kept: Mask) -> "Sets":
        return Sets(self.owners[kept], self.facets[kept], self.sides[kept])


class FreeSets:
    """A family of sets. Each is facets @ v <= sides, for some of the family's facets and with sides of its own."""

    def __init__(self, facets: Matrix, problem: LinearProblem) -> None:
        charge(FACET_WORK * facets.shape[0])
        self.facets, self.sizes, integer = compact(facets), row_extremes(abs(facets))[1], problem.relaxation.integer
        parts = (slice(*ends) for ends in pairwise(facets.indptr.tolist()))
        self._steps = np.array([step_of(facets.data[part], integer[facets.indices[part]]) for part in parts])
        self._rising, self._falling = compact(facets.maximum(0.0)), compact(facets.minimum(0.0))
        self.count, self.sets = 0, Sets(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0))
        self._most_entries = max(MAX_ENTRIES, 2 * facets.nnz)

    def add(self, owners: Indices, facets: Indices, rooms: Vector, terms: Vector) -> None:
        """Add sets in which no facet exceeds its room. Their owners count up from zero, and the oldest sets make way.

        A facet that moves in steps is pushed out to its next step. `terms` is the size of what was summed into a room.
        """
        steps, count = self._steps[facets], int(owners.max(initial=-1)) + 1
        taken = np.floor((rooms + ROUNDING * (terms + np.abs(rooms))) / np.where(steps > 0, steps, 1.0))
        new = owners, facets, np.where(steps > 0, steps * (taken + 1), rooms)
        sets = Sets(*map(np.concatenate, zip(new, self.sets._replace(owners=self.sets.owners + count), strict=True)))
        self.count += count
        if len(sets.owners) > self._most_entries:
            self.count = int(sets.owners[self._most_entries])
        self.sets = sets.part(sets.owners < self.count)

    def holding(self, v: Vector) -> Mask:
        """For each set, whether v lies in its interior."""
        charge(ENTRY_WORK * len(self.sets.sides))
        is_holding = np.ones(self.count, dtype=bool)
        is_outside = self.sets.sides <= (self.facets @ v + DEPTH * self.sizes)[self.sets.facets]
        is_holding[self.sets.owners[is_outside]] = False
        return is_holding

    def around(self, node: Node) -> tuple[int, Sets]:
        """How many sets hold the node's point, and those sets without the facets that are beyond the node's bounds."""
        is_holding = self.holding(node.point)
        if not is_holding.any():
            return 0, self.sets
        sets = self.sets.part(is_holding[self.sets.owners])
        most = self._rising @ np.minimum(node.upper, 1e30) + self._falling @ np.maximum(node.lower, -1e30)
        sets = sets.part(sets.sides <= (most + 1e-6 * (self.sizes + np.abs(most)))[sets.facets])
        return int(is_holding.sum()), sets._replace(owners=(np.cumsum(is_holding) - 1)[sets.owners])


class ImprovingSolutions(FreeSets):
    """Where a reply y' is feasible and better than y: the value cut f(y) <= f(y') holds unless x forbids y'."""

    def __init__(self, problem: LinearProblem, follower: LinearFollower) -> None:
        matrix, rhs = problem.inequalities(follower)
        is_linked = np.diff(matrix[:, problem.linking].indptr) > 0
        leaders = matrix[is_linked] @ sparse.diags_array(np.isin(np.arange(matrix.shape[1]), problem.linking) * 1.0)
        leaders.eliminate_zeros()
        self._own, self._rhs, self._cost = follower.own, rhs[is_linked], follower.cost[follower.own]
        self._use = compact(matrix[is_linked][:, follower.own])
        super().__init__(sparse.vstack((leaders, sparse.csr_array(-follower.cost[None])), format="csr"), problem)
        self._steps[-1] = 0.0  # an equally good y is bilevel feasible, and must stay on the boundary
        whole = problem.relaxation
        most = self._rising @ np.minimum(whole.upper, 1e30) + self._falling @ np.maximum(whole.lower, -1e30)
        self._most = np.r_[most[:-1], np.inf]

    def learn(self, reply: Vector) -> None:
        y = reply[self._own]
        rooms = np.r_[self._rhs - self._use @ y, -self._cost @ y]
        terms = np.r_[np.abs(self._rhs) + abs(self._use) @ np.abs(y), 0.0]
        facets = np.flatnonzero(rooms < self._most)  # no decision exceeds the others
        self.add(0 * facets, facets, rooms[facets], terms[facets])


class ImprovingDirections(FreeSets):
    """Where a short move of the follower's, which lowers its cost, is feasible."""

    def __init__(self, problem: LinearProblem, follower: LinearFollower) -> None:
        matrix, rhs = problem.inequalities(follower)
        super().__init__(matrix, problem)
        self._use, self._cost = matrix[:, follower.own].T.tocsr(), follower.cost[follower.own]
        self._integer = problem.relaxation.integer[follower.own]
        self._widths = (problem.relaxation.upper - problem.relaxation.lower)[follower.own]
        nudges = sparse.diags_array(-NUDGE * np.sign(self._cost), format="csr")[~self._integer]
        moves = sparse.vstack((nudges, *self._short_moves()), format="csr")
        moves = moves[moves @ self._cost < -1e-9 * (abs(moves) @ np.abs(self._cost))]
        used, terms = (moves @ self._use).tocoo(), (abs(moves) @ abs(self._use)).tocsr()
        sizes = dense(terms[used.row, used.col]) if used.nnz else used.data
        stops = used.data > ROUNDING * sizes  # only a row of which a move uses more can stop it
        facets = used.col[stops].astype(np.intp)
        owners = np.unique(used.row[stops], return_inverse=True)[1]
        self.add(owners, facets, rhs[facets] - used.data[stops], np.abs(rhs[facets]) + sizes[stops])

    def _short_moves(self) -> list[Matrix]:
        """The improving moves of a few unit steps, without any that holds a shorter one which uses no more."""
        units = sparse.eye_array(len(self._cost), format="csr")[self._integer]
        units = sparse.vstack((units, -units), format="csr")
        found, facets = [units[units @ self._cost < 0]], self._use.shape[1]
        for count in range(2, MOST_UNITS + 1):
            total = comb(units.shape[0] + count - 1, count)
            if not 0 < total <= MAX_MOVES or total * facets > MAX_LISTED_ENTRIES:
                break
            charge(ENTRY_WORK * total * (facets + COMPARED))
            steps = np.fromiter(chain(*combinations_with_replacement(range(units.shape[0]), count)), dtype=np.intp)
            steps = steps.reshape(total, count)
            moves = units.toarray()[steps[(units @ self._cost)[steps].sum(axis=1) < 0]].sum(axis=1)
            moves = moves[(np.abs(moves).sum(axis=1) == count) & (np.abs(moves) <= self._widths).all(axis=1)]
            needs, is_new = np.maximum(moves @ self._use, 0.0), np.ones(len(moves), dtype=bool)
            for need in np.maximum((sparse.vstack(found, format="csr")[:COMPARED] @ self._use).toarray(), 0.0):
                is_new &= (needs[:, need > 0] < need[need > 0]).any(axis=1)
            found.append(sparse.csr_array(moves[is_new]))
        return found
