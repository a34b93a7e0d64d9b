"""Newton's system for the tangential step: a sparse Hessian with constraints."""

import numpy as np

from bilevel.nlp.ldl import Factors, Triangle
from bilevel.nlp.steps.matrices import add_by_columns, add_by_rows, row_of_each
from bilevel.support.arrays import Matrix, Vector

# Each constraint is softened by this share of its squared norm, so that the rank of R does not matter and the signs of
# the pivots are reliable. The step is projected afterwards.
_REGULARIZATION = 1e-12
_REFINEMENTS = 3
_SMALL_RESIDUAL = 1e-9  # refinement ends at this share of the right side


class AugmentedLayout:
    """Where each entry of H, R and the diagonal goes in the upper triangle."""

    def __init__(self, hessian: Matrix, rows: Matrix) -> None:
        size, is_upper = rows.shape[1], row_of_each(hessian) <= hessian.indices
        self.rows = row_of_each(rows)
        self.triangle = triangle = Triangle(
            sum(rows.shape),
            np.r_[row_of_each(hessian)[is_upper], rows.indices],
            np.r_[hessian.indices[is_upper], self.rows + size],
        )
        is_kept = np.r_[is_upper, np.ones(len(self.rows), dtype=bool)]
        self.places = np.full(len(is_kept), triangle.count)  # the lower triangle goes past the end
        self.places[is_kept] = triangle.places
        self.places = np.r_[self.places, triangle.diagonal[:size]]


class AugmentedSystem:
    """[[H + diag(d) + shift I, R^T], [R, -diag(softness)]]. The softness is that of the last rows of R."""

    def __init__(self, layout: AugmentedLayout, hessian: Matrix, d: Vector, rows: Matrix, softness: Vector) -> None:
        self.size, triangle = len(d), layout.triangle
        self.triangle, self._factors = triangle, Factors(triangle)
        self._entries: Matrix = np.bincount(
            layout.places, np.concatenate((hessian.data, rows.data, d)), triangle.count + 1
        )[:-1]
        hard = len(rows.indptr) - 1 - len(softness)
        squares = np.bincount(layout.rows, rows.data * rows.data, hard)[:hard]
        self._unshifted: Matrix = self._entries[triangle.diagonal]
        self._unshifted[self.size :] = np.concatenate((-_REGULARIZATION * squares - 1e-100, -softness))
        self._hard = slice(self.size, self.size + hard)

    def factorize(self, shift: float) -> None:
        self.shift, diagonal = shift, self._unshifted.copy()
        diagonal[: self.size] += shift
        self._entries[self.triangle.diagonal] = diagonal
        self._factors.update(self._entries)
        # The triangle and its transpose count the diagonal twice, and refinement aims at no regularisation.
        diagonal[self._hard] *= 2.0
        self._excess = diagonal

    @property
    def is_convex(self) -> bool:
        """Whether the shifted Hessian is positive definite where the constraints hold: Sylvester's law of inertia."""
        pivots = self._factors.pivots
        return bool(np.count_nonzero(pivots > 0.0) == self.size and np.count_nonzero(pivots) == len(pivots))

    def solve(self, top: Vector) -> Vector:
        """The leading entries of the solution, as many as `top` has. The rest of the right side is zero."""
        total, matrix = self.triangle.size, self.triangle.matrix
        right, arrays = np.zeros(total), (total, total, matrix.indptr, matrix.indices, self._entries)
        right[: len(top)] = top
        solution: Vector = self._factors.solve(right)
        first, last = top.dot(top), np.inf
        enough = _SMALL_RESIDUAL**2 * first
        for _ in range(_REFINEMENTS):
            miss = -(self._excess * solution + right)
            add_by_rows(*arrays, solution, miss)
            add_by_columns(*arrays, solution, miss)
            if not enough < (square := miss.dot(miss)) < 0.25 * last:
                break
            solution -= self._factors.solve(miss)
            if square * square < enough * min(first, last):  # at the rate so far, the next residual will do
                break
            last = square
        return solution[: len(top)]
