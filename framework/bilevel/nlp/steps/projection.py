"""Least-squares solves with a sparse A, by the normal equations and iterative refinement."""

import math

import numpy as np

from bilevel.nlp.ldl import Factors, Triangle
from bilevel.nlp.steps.factorization import Factorization
from bilevel.nlp.steps.matrices import add_by_columns, add_by_rows, row_of_each
from bilevel.support.arrays import Matrix, Vector, max_norm

LONG_COLUMN = 16  # entries; the products of a longer one would fill A A^T
# Each row is softened by this share of its squared norm, so that the rank of A does not matter. Refinement takes that
# out again along singular values above its root, which must resolve the eps^2 of a smoothed linear follower.
_REGULARIZATION = 1e-14
# A row may be eliminated before its long columns. If it has little else, so small a pivot would cost all digits.
_LEAST_PIVOT = 1e-9
_REFINEMENTS = 10  # at most; each must halve the residual
_SMALL_RESIDUAL = 1e-10  # refinement ends at this share of the first residual
_ROUNDING = 1e-15


class NormalLayout:
    """The layout of [[S S^T, L], [L^T, -I]], which solves with A A^T. L is A's long columns, and S the others."""

    def __init__(self, jacobian: Matrix) -> None:
        (height, width), rows, columns = jacobian.shape, row_of_each(jacobian), jacobian.indices.astype(np.intp)
        self.columns, lengths = columns, np.bincount(columns, minlength=width)
        is_long = lengths > LONG_COLUMN
        self.long, short = np.flatnonzero(is_long[columns]), np.flatnonzero(~is_long[columns])
        short = short[np.argsort(columns[short], kind="stable")]
        # Each short entry is multiplied by every entry of its column that is not in an earlier row.
        counts, firsts = lengths[columns[short]], np.searchsorted(columns[short], columns[short])
        left = np.repeat(short, counts)
        right = short[np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(len(left))]
        is_upper = rows[left] <= rows[right]
        self.left, self.right = left[is_upper], right[is_upper]
        border = height + np.cumsum(is_long)[columns[self.long]] - 1
        self.triangle = Triangle(
            max(height + int(is_long.sum()), 1),
            np.r_[rows[self.left], rows[self.long]],
            np.r_[rows[self.right], border],
        )
        self.of_products, self.of_long = np.split(self.triangle.places, [len(self.left)])
        self.of_rows, self.of_border = np.split(self.triangle.diagonal, [height])
        self.rows_of_long = rows[self.long]

    def entries(self, data: Vector) -> Vector:
        sums = np.bincount(self.of_products, data[self.left] * data[self.right], self.triangle.count)
        entries = sums.astype(np.float64, copy=False)  # an empty sum is of integers
        diagonal = entries[self.of_rows] * (1 + _REGULARIZATION)
        if len(self.of_border):
            long = data[self.long]
            np.add.at(entries, self.of_long, long)
            entries[self.of_border] = -1.0
            squares = np.bincount(self.rows_of_long, long * long, len(diagonal))
            diagonal = np.maximum(diagonal + _REGULARIZATION * squares, _LEAST_PIVOT * squares)
        entries[self.of_rows] = diagonal + 1e-100
        return entries


class SparseFactorization(Factorization):
    def __init__(self, jacobian: Matrix, layout: NormalLayout) -> None:
        self.jacobian, (self._height, self._width) = jacobian, jacobian.shape
        self._arrays, self._size = (jacobian.indptr, jacobian.indices, jacobian.data), layout.triangle.size
        self._factors, entries = Factors(layout.triangle), layout.entries(jacobian.data)
        self._factors.update(entries)
        self._noise = _ROUNDING**2 * float(jacobian.data.dot(jacobian.data)) / (self._height + 1)
        # Without long columns the factors are Cholesky's, so that a solve misses by little more than the softening.
        self._softening = math.inf if len(layout.of_border) else 2 * _REGULARIZATION * max_norm(entries)

    def multipliers(self, gradient: Vector) -> Vector:
        return -self._approach(gradient.astype(np.float64))

    def least_norm(self, residual: Vector) -> Vector:
        self._approach(step := np.zeros(self._width), residual)
        return step

    def project(self, vector: Vector) -> Vector:
        """The vector's projection onto the null space of A."""
        self._approach(step := vector.astype(np.float64))
        return step

    def _approach(self, step: Vector, residual: Vector | None = None) -> Vector:
        """Subtract A^T y from the step, in place, so that residual + A step = 0. Returns y."""
        height, width, arrays = self._height, self._width, self._arrays
        if step.shape != (width,):  # the products would read past its end
            raise ValueError(f"a vector of shape {step.shape} was given for {width} unknowns")
        total, last, enough = None, math.inf, self._noise * step.dot(step)
        for _ in range(_REFINEMENTS):
            miss = np.zeros(self._size)
            if residual is not None:
                miss[:height] = residual
            add_by_rows(height, width, *arrays, step, miss)
            if not enough < (square := miss.dot(miss)) < 0.25 * last:
                break
            change = self._factors.solve(miss)
            add_by_columns(width, height, *arrays, -change, step)
            if total is None:
                total, enough = change, max(enough, _SMALL_RESIDUAL**2 * square)
            else:
                total, last = total + change, square
            if self._softening * self._softening * change.dot(change) < enough:
                break
        return np.zeros(height) if total is None else total[:height]
