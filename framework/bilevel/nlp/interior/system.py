"""Newton's system of the interior point method. Its pattern is fixed, so its ordering is found once."""

import numpy as np

from bilevel.nlp.ldl import Factors, Triangle
from bilevel.support.arrays import Indices, Mask, Vector, with_entries
from bilevel.support.work import charge


class NewtonSystem:
    """Factors without pivoting, so the diagonal should make the matrix quasi-definite. Repeated cells are added."""

    def __init__(self, rows: Indices, columns: Indices, size: int) -> None:
        """The cells are those of one triangle."""
        rows, columns = rows.astype(np.intp), columns.astype(np.intp)
        self._triangle = triangle = Triangle(size, np.minimum(rows, columns), np.maximum(rows, columns))
        self._factors, self._places = Factors(triangle), np.r_[triangle.places, triangle.diagonal]
        self._transposed, lengths = triangle.matrix.T, triangle.column_lengths
        self.work = 5e-5 + 5e-8 * size + 1e-8 * len(self._places) + 6e-10 * float(lengths.dot(lengths))
        """The work of one factorisation."""
        self._solve_work = 2e-5 + 2e-8 * size + 2e-9 * float(lengths.sum())
        self._refinements = int(np.clip(self.work / self._solve_work / 4, 1, 6))  # they may cost a quarter as much
        charge(1e-3 + 1e-6 * size + 1e-7 * len(self._places) + self.work)

    def factorize(self, entries: Vector, diagonal: Vector, regularization: Vector) -> None:
        """`solve` refines its way back to the matrix without the regularisation."""
        charge(self.work)
        summed = np.bincount(self._places, np.concatenate((entries, diagonal + regularization))).astype(float)
        self._factors.update(summed)
        self._transposed = with_entries(self._transposed, summed)
        self._excess = summed[self._triangle.diagonal] + regularization

    def solve(self, right: Vector, is_rough: bool = False) -> Vector:
        refinements = 0 if is_rough else self._refinements
        charge((1 + refinements) * self._solve_work)
        x: Vector = self._factors.solve(right)
        for _ in range(refinements):
            x += self._factors.solve(right - (self._triangle.matrix @ x + self._transposed @ x - self._excess * x))
        return x

    def is_negative(self) -> Mask:
        """Whether each unknown's pivot is negative. There are as many such pivots as negative eigenvalues."""
        return self._factors.pivots_by_unknown < 0
