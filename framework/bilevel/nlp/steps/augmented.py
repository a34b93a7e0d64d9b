"""Sparse symmetric systems with constraints, by LDL^T."""

import numpy as np
import qdldl
from scipy import sparse

from bilevel.arrays import Indices, Matrix, Vector, norm

REGULARIZATION = 1e-9  # makes the system quasi-definite whatever the rank of A; refinement takes it out again
_REFINEMENTS = 4
_MAX_SPARE = 6


class _Workspace:
    """What depends on the pattern alone: where each entry goes in the upper triangle, and the ordering."""

    def __init__(self, hessian: Matrix, rows: Matrix) -> None:
        size, total = rows.shape[1], sum(rows.shape)
        self.is_upper, diagonal = _row_of_each(hessian) <= hessian.indices, np.arange(total)
        row = np.r_[_row_of_each(hessian)[self.is_upper], rows.indices, diagonal]
        column = np.r_[hessian.indices[self.is_upper], _row_of_each(rows) + size, diagonal]
        cells, self.places = np.unique(column * total + row, return_inverse=True)
        starts = np.searchsorted(cells, np.arange(total + 1) * total)
        self.on_diagonal = starts[1:] - 1  # the last entry of each column
        self.upper = sparse.csc_array((np.zeros(len(cells)), cells % total, starts), shape=(total, total))
        self.upper.data[self.on_diagonal] = 1.0  # a stand-in, which has no zero pivot
        self.factors = qdldl.Solver(self.upper, upper=True)


def _row_of_each(matrix: Matrix) -> Indices:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


# A workspace costs ten times as much as a factorisation, and the pattern seldom changes. So a system that is no
# longer used leaves its own here, by pattern, for the next one to overwrite.
_spare: list[tuple[list[bytes], _Workspace]] = []


class AugmentedSystem:
    """[[H + diag(d) + shift I, R^T], [R, -diag(softness)]]. A row of R with softness 0 is a constraint."""

    def __init__(self, hessian: Matrix | None, d: Vector, rows: Matrix, softness: Vector) -> None:
        self.size = len(d)
        hessian = sparse.csr_array((self.size, self.size)) if hessian is None else hessian
        pattern = [part.tobytes() for matrix in (hessian, rows) for part in (matrix.indptr, matrix.indices)]
        found = next((i for i, spare in enumerate(_spare) if spare[0] == pattern), None)
        self._borrowed = (pattern, _Workspace(hessian, rows)) if found is None else _spare.pop(found)
        space = self._borrowed[1]
        self.upper, self.on_diagonal, self.factors = space.upper, space.on_diagonal, space.factors
        self.regularization = np.concatenate((np.zeros(self.size), np.where(softness > 0, 0.0, REGULARIZATION)))
        diagonal = np.concatenate((d, -softness)) - self.regularization
        self.upper.data = np.bincount(space.places, np.concatenate((hessian.data[space.is_upper], rows.data, diagonal)))
        self.lower, self.unshifted = self.upper.T, self.upper.data[self.on_diagonal[: self.size]]

    def __del__(self) -> None:
        if hasattr(self, "_borrowed") and _spare is not None:  # the interpreter may be shutting down
            _spare[:] = [*_spare[1 - _MAX_SPARE :], self._borrowed]

    def factorize(self, shift: float) -> None:
        self.upper.data[self.on_diagonal[: self.size]] = self.unshifted + shift
        self.factors.update(self.upper, upper=True)

    @property
    def is_convex(self) -> bool:
        """Whether the shifted Hessian is positive definite where the constraints hold: Sylvester's law of inertia."""
        pivots = self.factors.factors()[1]
        return bool(np.count_nonzero(pivots > 0) == self.size and pivots.all())

    def solve(self, top: Vector, bottom: Vector | float = 0.0) -> tuple[Vector, Vector]:
        right = np.zeros(len(self.regularization))
        right[: self.size], right[self.size :] = top, bottom
        solution, residual, size = np.zeros(len(right)), right, norm(right)
        twice_counted = self.upper.data[self.on_diagonal] - self.regularization
        for _ in range(_REFINEMENTS):
            solution += self.factors.solve(residual)
            last, residual = residual, right - self.upper @ solution - self.lower @ solution + twice_counted * solution
            if not 1e-13 * size < norm(residual) < 0.5 * norm(last):
                break
        return solution[: self.size], solution[self.size :]
