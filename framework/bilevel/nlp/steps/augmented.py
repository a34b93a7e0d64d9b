"""Sparse symmetric systems with constraints, by LDL^T."""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from bilevel.arrays import Matrix, Vector, norm

REGULARIZATION = 1e-9  # makes the system quasi-definite whatever the rank of A; refinement takes it out again
_REFINEMENTS = 4
_MAX_SPARE = 6

# Ordering a matrix costs ten times as much as factorising it, and the pattern seldom changes. So a system that is
# no longer used leaves its factors here, by pattern, for the next one to overwrite.
_spare: list[tuple[int, Any]] = []


class AugmentedSystem:
    """[[H + diag(d) + shift I, R^T], [R, -diag(softness)]]. A row of R with softness 0 is a constraint."""

    factors: Any = None

    def __init__(self, hessian: Matrix | None, d: Vector, rows: Matrix, softness: Vector) -> None:
        self.size, total = len(d), sum(rows.shape)
        upper = sparse.coo_array((self.size, self.size)) if hessian is None else sparse.triu(hessian, format="coo")
        block, diagonal = rows.tocoo(), np.arange(total)
        self.regularization = np.r_[np.zeros(self.size), np.where(softness > 0, 0.0, REGULARIZATION)]
        entries = np.r_[upper.data, block.data, np.r_[d, -softness] - self.regularization]
        places = np.r_[upper.row, block.col, diagonal], np.r_[upper.col, block.row + self.size, diagonal]
        self.upper = sparse.csc_array((entries, places), shape=(total, total))
        self.lower = self.upper.T
        self.on_diagonal = self.upper.indptr[1:] - 1  # the last entry of each column
        self.unshifted = self.upper.data[self.on_diagonal[: self.size]]
        self.pattern = hash((self.upper.indptr.tobytes(), self.upper.indices.tobytes()))
        for i, (pattern, _) in enumerate(_spare):
            if pattern == self.pattern:
                self.factors = _spare.pop(i)[1]
                break

    def __del__(self) -> None:
        if self.factors is not None and _spare is not None:  # the interpreter may be shutting down
            _spare[:] = [*_spare[1 - _MAX_SPARE :], (self.pattern, self.factors)]

    def factorize(self, shift: float) -> None:
        self.upper.data[self.on_diagonal[: self.size]] = self.unshifted + shift
        if self.factors is None:  # ordered on a stand-in, which has no zero pivot
            stand_in = self.upper * 0.0
            stand_in.data[self.on_diagonal] = 1.0
            self.factors = qdldl.Solver(stand_in, upper=True)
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
