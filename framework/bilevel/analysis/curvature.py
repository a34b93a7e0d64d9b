"""Two ways to show that a function is convex over a box: its Hessian in intervals, and the rules of composition."""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack

from bilevel.analysis.composition import Composition, modulus
from bilevel.analysis.effort import DIFFERENTIATED
from bilevel.analysis.enclosure import Enclosure
from bilevel.analysis.intervals import Interval
from bilevel.analysis.sums import with_named_sums
from bilevel.support.arrays import Indices, Mask, Matrix, Vector, largest
from bilevel.support.expressions import is_linear, variables_in
from bilevel.support.tape import Tape
from bilevel.support.work import charge

SHARES = (0.5, 1e-4, 0.0)  # a strongly convex function may spare one of these shares of its Hessian's diagonal
DENSE_UP_TO = 200
SWEEP_WORK = 1e-7  # the work of sweeping one operation
MOST_SWEPT, MOST_SWEPT_IF_QUADRATIC = 5e6, 5e7  # the most operations that are swept for a Hessian


class Curvature:
    """The curvature in y of a smooth function. A box has an interval for each y, and then for each constant."""

    def __init__(self, function: ca.SX, y: ca.SX, constants: ca.SX) -> None:
        self.function, self.size, self.symbols = function, y.numel(), ca.vertcat(y, constants)
        self._y, self._constants = y, constants

    @cached_property
    def gradient(self) -> ca.SX:
        charge(1e-4 + DIFFERENTIATED * self._operations)
        return ca.gradient(self.function, self._y)

    @cached_property
    def is_nonlinear(self) -> Mask:
        """For each variable, whether the gradient depends on it."""
        return variables_in(self.gradient, self._y)

    def is_convex(self, box: Sequence[Interval]) -> bool:
        return self.least(box) is not None or self.by_composition(box) is not None

    def least(self, box: Sequence[Interval]) -> Vector | None:
        """A diagonal d >= 0 such that Hessian - diag(d) is positive semidefinite throughout the box."""
        return self._hessian.least(box) if self._hessian else None

    def greatest(self, box: Sequence[Interval]) -> Vector:
        """For each variable, an upper bound on the second derivative along it."""
        return self._hessian.greatest(box) if self._hessian else np.full(self.size, np.inf)

    def by_composition(self, box: Sequence[Interval]) -> Vector | None:
        """A diagonal as `least` gives it, found by the rules of composition and so without a Hessian."""
        try:
            (shape,) = self._composition.shapes(box)
        except ArithmeticError:
            return None
        return modulus(shape, self.size) if shape.convex else None

    @cached_property
    def _operations(self) -> int:
        return int(ca.n_nodes(self.function))

    @cached_property
    def _composition(self) -> Composition:
        return Composition(Tape(self.symbols, self.function), self.size)

    @cached_property
    def _hessian(self) -> "_Hessian | None":
        """The Hessian, or None if it takes too long: CasADi makes a sweep for each entry of the fullest row."""
        pattern = ca.jacobian_sparsity(self.gradient, self._y)
        swept = self._operations * np.diff(pattern.colind()).max(initial=0)
        if swept > MOST_SWEPT and (swept > MOST_SWEPT_IF_QUADRATIC or not is_linear(self.gradient, self._y)):
            return None
        charge(1e-3 + DIFFERENTIATED * self._operations + SWEEP_WORK * swept)
        return _Hessian(self.function, self._y, self._constants, pattern)


class _Hessian:
    """The Hessian as M^T H M, where H is the Hessian in y and in the named sums, and M is their Jacobian."""

    def __init__(self, function: ca.SX, y: ca.SX, constants: ca.SX, pattern: ca.Sparsity) -> None:
        curved, names, sums = with_named_sums(function, y, constants, pattern)
        hessian = ca.triu(ca.hessian(curved, ca.vertcat(y, names))[0], True)
        self.rows, self.columns = (np.array(part, dtype=np.intp) for part in hessian.sparsity().get_triplet())
        self.size, self._sums, self._y, entries = y.numel(), sums, y, ca.vec(hessian.nz[:])
        entries = ca.substitute(entries, names, sums) if names.numel() else entries
        self._hessian_bounds = Enclosure(ca.vertcat(y, constants), entries)

    def least(self, box: Sequence[Interval]) -> Vector | None:
        low, high = self._hessian_bounds(box)
        charge(1e-4 + 1e-7 * len(low))
        # Each matrix in the intervals is the one with these entries, plus one that is diagonally dominant.
        size, off = self.size + self._sums.numel(), self.rows != self.columns
        middle, radius = (low + high)[off] / 2, (high - low)[off] / 2
        diagonal = np.zeros(size)
        diagonal[self.rows[~off]] = low[~off]
        diagonal -= np.bincount(self.rows[off], radius, size) + np.bincount(self.columns[off], radius, size)
        cells = self.rows[off], self.columns[off]
        if size > self.size and np.isfinite(diagonal).all():
            above = sparse.csr_array((middle, cells), shape=(size, size))
            whole = self._spread.T @ (above + above.T + sparse.diags_array(diagonal)) @ self._spread
            above = sparse.triu(whole, 1)
            size, diagonal, middle, cells = self.size, whole.diagonal(), above.data, (above.row, above.col)
        if not (diagonal >= 0).all() or not np.isfinite(diagonal).all():
            return None
        places = np.r_[cells[0], np.arange(size)], np.r_[cells[1], np.arange(size)]
        for share in SHARES:
            # The small excess lets a singular matrix pass.
            upper_triangle = np.r_[middle, (1 + 1e-12 - share) * diagonal + 1e-30 * (1 + largest(diagonal))]
            if not middle.any() or _is_positive_definite(upper_triangle, places, size):
                return share * diagonal
        return None

    def greatest(self, box: Sequence[Interval]) -> Vector:
        low, high = self._hessian_bounds(box)
        cells = sparse.coo_array(self._spread[self.rows].multiply(self._spread[self.columns]))
        factors = cells.data * (1 + (self.rows != self.columns)[cells.row])
        terms = factors * np.where(factors > 0, high[cells.row], low[cells.row])
        return np.asarray(np.bincount(cells.col, terms, self.size), float)

    @cached_property
    def _spread(self) -> Matrix:
        """M, the Jacobian of y and the named sums in y."""
        of_sums = ca.evalf(ca.jacobian(self._sums, self._y)).sparse()
        return sparse.vstack((sparse.eye_array(self.size), of_sums), format="csr")


def _is_positive_definite(entries: Vector, places: tuple[Indices, Indices], size: int) -> bool:
    if size <= DENSE_UP_TO:
        matrix = np.zeros((size, size))
        matrix[places] = entries
        return not lapack.dpotrf(matrix)[1]
    try:
        factors = qdldl.Solver(sparse.csc_array((entries, places), shape=(size, size)), upper=True).factors()
    except RuntimeError:  # a zero pivot
        return False
    return bool((factors[1] > 0).all())
