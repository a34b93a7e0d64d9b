"""LDL^T factors of sparse symmetric matrices that share a pattern, and so an ordering."""

import numpy as np
import qdldl
from scipy import sparse

from bilevel.support.arrays import Indices, Vector

_SOLVES = 30  # products for each entry of the factors, in the solves and the assembly that go with a factorisation


class Triangle:
    """The upper triangle that holds the given cells and the whole diagonal."""

    def __init__(self, size: int, rows: Indices, columns: Indices) -> None:
        every = np.arange(size)
        cells, places = np.unique(np.r_[columns, every] * size + np.r_[rows, every], return_inverse=True)
        starts = np.searchsorted(cells, np.arange(size + 1) * size)
        self.size, self.count = size, len(cells)
        self.places, self.diagonal = places[: len(rows)], places[len(rows) :]  # among the entries
        self.matrix = sparse.csc_matrix((np.zeros(len(cells)), cells % size, starts), shape=(size, size))
        self.spare: list[qdldl.Solver] = []
        # These two are known once there has been a factorisation.
        self.column_lengths: Vector = np.zeros(0)  # of L, without its diagonal
        self.work = 0.0  # the products that a factorisation and its solves take

    def new_solver(self) -> qdldl.Solver:
        self.matrix.data = np.zeros(self.count)
        self.matrix.data[self.diagonal] = 1.0  # a stand-in, which has no zero pivot
        solver = qdldl.Solver(self.matrix, upper=True)
        if not self.work:
            self.column_lengths = np.diff(solver.factors()[0].indptr).astype(float)
            lengths = self.column_lengths + 1
            self.work = float(lengths.dot(lengths) + _SOLVES * lengths.sum())
        return solver


class Factors:
    """The solver goes back to the triangle after use, because a new one costs ten factorisations."""

    def __init__(self, triangle: Triangle) -> None:
        self._triangle = triangle
        self._solver = triangle.spare.pop() if triangle.spare else triangle.new_solver()
        self.solve = self._solver.solve

    def __del__(self) -> None:
        if hasattr(self, "_solver"):
            self._triangle.spare.append(self._solver)

    def update(self, entries: Vector) -> None:
        matrix = self._triangle.matrix
        matrix.data = entries
        self._solver.update(matrix, True)

    @property
    def pivots(self) -> Vector:
        pivots: Vector = self._solver.factors()[1]
        return pivots

    @property
    def pivots_by_unknown(self) -> Vector:
        _, pivots, order = self._solver.factors()
        placed = np.empty(len(order))
        placed[order] = pivots
        return placed
