"""Sparse symmetric systems with constraints, by LDL^T."""

import weakref

import numpy as np
import qdldl
from scipy import sparse

from bilevel.arrays import Indices, Matrix, Vector, norm

_REFINEMENTS = 3
_SMALL_RESIDUAL = 1e-10  # of the right side
_MAX_SPARE = 6


def _row_of_each(matrix: Matrix) -> Indices:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


class _Workspace:
    """What depends on the pattern alone: where each entry goes in the upper triangle, and the ordering."""

    def __init__(self, hessian: Matrix | None, rows: Matrix) -> None:
        size, total = rows.shape[1], sum(rows.shape)
        hessian = sparse.csr_array((size, size)) if hessian is None else hessian
        self.is_upper, self.row_of_each = _row_of_each(hessian) <= hessian.indices, _row_of_each(rows)
        row = np.r_[_row_of_each(hessian)[self.is_upper], rows.indices, np.arange(total)]
        column = np.r_[hessian.indices[self.is_upper], self.row_of_each + size, np.arange(total)]
        cells, self.places = np.unique(column * total + row, return_inverse=True)
        starts = np.searchsorted(cells, np.arange(total + 1) * total)
        self.on_diagonal = starts[1:] - 1  # the last entry of each column
        self.upper = sparse.csc_array((np.arange(1.0, len(cells) + 1), cells % total, starts), shape=(total, total))
        self.whole = sparse.csr_array(self.upper.maximum(self.upper.T))
        self.mirrored = self.whole.data.astype(np.intp) - 1  # the entry of `upper` at each place of `whole`
        self.upper.data[:] = 0.0
        self.upper.data[self.on_diagonal] = 1.0  # a stand-in, which has no zero pivot
        self.factors = qdldl.Solver(self.upper, upper=True)


class Workspaces:
    """A workspace costs ten times as much as a factorisation, and one program's pattern seldom changes."""

    def __init__(self) -> None:
        self._spare: list[tuple[list[object], _Workspace]] = []

    def lend(self, borrower: object, hessian: Matrix | None, rows: Matrix) -> _Workspace:
        """It comes back when the borrower is no longer used."""
        matrices = (rows,) if hessian is None else (hessian, rows)
        pattern = [rows.shape, *(part.tobytes() for matrix in matrices for part in (matrix.indptr, matrix.indices))]
        found = next((i for i, spare in enumerate(self._spare) if spare[0] == pattern), None)
        entry = (pattern, _Workspace(hessian, rows)) if found is None else self._spare.pop(found)
        del self._spare[:-_MAX_SPARE]
        weakref.finalize(borrower, self._spare.append, entry)
        return entry[1]


class AugmentedSystem:
    """[[H + diag(d) + shift I, R^T], [R, -diag(softness)]]. A row of R with softness 0 is a constraint."""

    def __init__(
        self, workspaces: Workspaces, hessian: Matrix | None, d: Vector, rows: Matrix, softness: Vector
    ) -> None:
        self.size, self.space = len(d), workspaces.lend(self, hessian, rows)
        curvatures = d[:0] if hessian is None else hessian.data[self.space.is_upper]
        self.entries = np.bincount(self.space.places, np.concatenate((curvatures, rows.data, d, -softness)))
        squares = np.bincount(self.space.row_of_each, rows.data * rows.data, len(softness))
        self.constraint_sizes = np.where(squares > 1e-100, squares, 1.0) * (softness == 0)

    def factorize(self, shift: float, regularization: float) -> None:
        """Each constraint is softened by this share of its squared norm, so that the rank of R does not matter.

        Refinement takes that out again, but only along singular values above the square root of the share.
        """
        space, entries = self.space, self.entries.copy()
        entries[space.on_diagonal[: self.size]] += shift
        space.whole.data, space.upper.data = entries[space.mirrored], entries
        entries[space.on_diagonal[self.size :]] -= regularization * self.constraint_sizes
        space.factors.update(space.upper, upper=True)

    @property
    def is_convex(self) -> bool:
        """Whether the shifted Hessian is positive definite where the constraints hold: Sylvester's law of inertia."""
        pivots = self.space.factors.factors()[1]
        return bool(np.count_nonzero(pivots > 0) == self.size and pivots.all())

    def solve(self, top: Vector | float, bottom: Vector | float = 0.0) -> tuple[Vector, Vector]:
        factors, whole = self.space.factors, self.space.whole
        right = np.empty(len(self.space.on_diagonal))
        right[: self.size], right[self.size :] = top, bottom
        solution, last = factors.solve(right), norm(right)
        enough = _SMALL_RESIDUAL * last
        for _ in range(_REFINEMENTS):
            residual = right - whole @ solution
            if not enough < (size := norm(residual)) < 0.5 * last:
                break
            solution, last = solution + factors.solve(residual), size
        return solution[: self.size], solution[self.size :]
