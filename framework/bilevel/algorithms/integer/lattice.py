"""The whole decisions that keep the leader's own constraints: the neighbours of one, and all if they are few."""

import casadi as ca
import numpy as np
from scipy import sparse

from bilevel.analysis.affine import affine
from bilevel.model.standard import StandardForm
from bilevel.scip.milp import compact
from bilevel.support.arrays import Indices, Matrix, Vector
from bilevel.support.buffered import Buffered
from bilevel.support.expressions import rows_with, take
from bilevel.support.work import charge
from bilevel.verification.tolerances import VIOLATION, constraint_size

MAX_ENTRIES = 5_000_000  # decisions times variables and rows, that are listed
CALL_WORK, ENTRY_WORK = 5e-5, 1e-8


class Lattice:
    """A decision x is z[index]. Its own constraints are those, of any level, that have no other variable.

    Step k raises x[k] by one, and step len(x) + k lowers it.
    """

    def __init__(self, form: StandardForm) -> None:
        leader = form.leader.index
        self.index: Indices = leader[(form.integer & (form.lower < form.upper))[leader]]
        self.lower, self.upper, x = form.lower[self.index], form.upper[self.index], take(form.z, self.index)
        is_fixed = form.lower == form.upper
        rest = ca.vertcat(take(form.z, np.setdiff1d(np.flatnonzero(~is_fixed), self.index)), form.duals)
        own = np.flatnonzero(~rows_with(form.constraints, rest))
        rows = ca.vertcat(take(form.constraints, own), -take(form.constraints, own[form.is_equality[own]]))
        rows = ca.substitute(rows, take(form.z, np.flatnonzero(is_fixed)), ca.SX(form.lower[is_fixed]))
        is_curved = rows_with(rows, x, order=2)
        if not (parts := affine(take(rows, np.flatnonzero(~is_curved)), x)):
            is_curved = np.ones(len(is_curved), dtype=bool)
            parts = sparse.csr_array((0, len(self.index))), np.zeros(0)
        self._curved = Buffered([x], ca.densify(take(rows, np.flatnonzero(is_curved))))
        # No decision that the check would pass may be left out.
        sizes = constraint_size(abs(parts[0]) @ np.minimum(np.maximum(-self.lower, self.upper), 1e30))
        self._matrix, self._rhs = parts[0], VIOLATION * sizes - parts[1]
        self._curved_tolerance = VIOLATION * constraint_size(np.array(np.inf))
        self._changes = compact(sparse.hstack((self._matrix, -self._matrix)))

    def holds_at(self, x: Vector) -> bool:
        """Whether x keeps its own constraints."""
        return not self.linear_excess(x) and bool((self._curved(x) <= self._curved_tolerance).all())

    def linear_excess(self, x: Vector) -> float:
        """By how much x violates its own linear constraints, in sum."""
        charge(CALL_WORK)
        return float(np.maximum(self._matrix @ x - self._rhs, 0.0).sum())

    def after(self, x: Vector, *steps: int) -> Vector:
        moved = x.copy()
        for step in steps:
            moved[step % len(x)] += 1 if step < len(x) else -1
        return moved

    def excesses(self, x: Vector) -> Vector:
        """The excess of the linear constraints after each step; infinite for one that leaves the bounds."""
        rows, changes = self._matrix @ x - self._rhs, self._changes
        charge(CALL_WORK + ENTRY_WORK * changes.size)
        if isinstance(changes, np.ndarray):
            excess = np.maximum(rows[:, None] + changes, 0.0).sum(axis=0)
        else:
            before = np.repeat(rows, np.diff(changes.indptr))
            more = np.maximum(before + changes.data, 0.0) - np.maximum(before, 0.0)
            excess = (np.bincount(changes.indices, more, 2 * len(x)) + np.maximum(rows, 0.0).sum()).round(12)
        return np.where(np.r_[x < self.upper, x > self.lower], excess, np.inf)

    def flips(self, x: Vector) -> Indices:
        """The single steps that keep the linear constraints."""
        return np.flatnonzero(self.excesses(x) <= 0)

    def swaps(self, x: Vector) -> Matrix:
        """The pairs of steps that keep the linear constraints: one down and one up, or two alike that fail alone."""
        excess, size, pairs = self.excesses(x), len(x), [np.zeros((0, 2), dtype=np.intp)]
        is_down, is_barred = np.arange(2 * size) >= size, excess > 0
        for first in np.flatnonzero((is_down | is_barred) & (excess < np.inf)).tolist():
            seconds = self.flips(self.after(x, first))
            is_alike = (is_down[seconds] == is_down[first]) & is_barred[seconds] & is_barred[first] & (seconds > first)
            seconds = seconds[is_alike | (is_down[first] & ~is_down[seconds] & (seconds != first - size))]
            pairs.append(np.c_[np.full(len(seconds), first), seconds])
        return np.vstack(pairs)

    def everything(self, most: int) -> Matrix | None:
        """Every decision that keeps the linear constraints, a row each, or None if there may be more than `most`."""
        widths, columns = self.upper - self.lower + 1, self._matrix.T.tocsr()
        most = min(most, MAX_ENTRIES // (len(widths) + len(self._rhs)))
        if not widths.max() <= most:
            return None
        least = np.min([columns.data * np.repeat(end, np.diff(columns.indptr)) for end in (self.lower, self.upper)], 0)
        # Each partial decision has a row of what is left, if the variables to come use as little as they can.
        rooms = (self._rhs - np.bincount(columns.indices, least, len(self._rhs)))[None]
        levels: list[tuple[Indices, Indices]] = []
        for j, width in enumerate(widths.astype(int).tolist()):
            part = slice(*columns.indptr[j : j + 2])
            uses = np.outer(self.lower[j] + np.arange(width), columns.data[part]) - least[part]
            if len(rooms) * max(uses.size, width) > MAX_ENTRIES:
                return None
            parents, values = np.nonzero((rooms[:, None, columns.indices[part]] >= uses).all(axis=2))
            if len(parents) > most:
                return None
            charge(CALL_WORK + ENTRY_WORK * len(parents) * (1 + len(self._rhs)))
            rooms = rooms[parents]
            rooms[:, columns.indices[part]] -= uses[values]
            levels.append((parents, values))
        decisions, last = np.empty((len(rooms), len(widths))), np.arange(len(rooms))
        for j, (parents, values) in reversed(list(enumerate(levels))):
            decisions[:, j], last = self.lower[j] + values[last], parents[last]
        return decisions
