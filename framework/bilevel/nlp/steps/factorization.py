"""One factorisation of the scaled Jacobian A = grad(c_e)^T V serves the multipliers, both steps and every retry."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import lapack

from bilevel.arrays import Matrix, Vector

RANK_TOLERANCE = 1e-11


class Factorization(ABC):
    """Least-squares solves with A, which may be rank deficient."""

    jacobian: Matrix

    @abstractmethod
    def multipliers(self, gradient: Vector) -> Vector:
        """The mu that minimises |gradient + A^T mu|, (3.30)."""

    @abstractmethod
    def least_norm(self, residual: Vector) -> Vector:
        """The shortest s among those that minimise |residual + A s|."""

    @abstractmethod
    def project(self, vector: Vector) -> Vector:
        """Onto the null space of A."""


class DenseFactorization(Factorization):
    """Pivoted QR of A^T. `null_basis` is the paper's Z, and `range_basis` its complement."""

    def __init__(self, jacobian: Matrix) -> None:
        self.jacobian = jacobian
        rows, size = jacobian.shape
        if not rows:
            self.range_basis, self.null_basis = jacobian.T, np.eye(size)
            self._pseudoinverse = jacobian.T
            return
        packed, _, reflectors, _, _ = lapack.dgeqp3(jacobian.T)
        diagonal, rank = packed.diagonal().tolist(), min(rows, size)
        while rank and abs(diagonal[rank - 1]) <= RANK_TOLERANCE * abs(diagonal[0]):
            rank -= 1
        square = np.zeros((size, size), order="F")
        square[:, :rank] = packed[:, :rank]
        basis = lapack.dorgqr(square, reflectors[:rank], overwrite_a=1)[0] if rank else np.eye(size)
        self.range_basis, self.null_basis = basis[:, :rank], basis[:, rank:]
        # A restricted to its row space has full column rank, so its least-squares problem is regular.
        restricted = jacobian.dot(self.range_basis).T
        if rank == rows:
            self._pseudoinverse = lapack.dgesv(restricted, self.range_basis.T)[2].T
        else:
            padded = np.zeros((rows, size), order="F")
            padded[:rank] = self.range_basis.T
            self._pseudoinverse = (lapack.dgels(restricted, padded)[1] if rank else padded).T

    def multipliers(self, gradient: Vector) -> Vector:
        return np.negative(gradient.dot(self._pseudoinverse))

    def least_norm(self, residual: Vector) -> Vector:
        return np.negative(self._pseudoinverse.dot(residual))

    def project(self, vector: Vector) -> Vector:
        projected: Vector = self.null_basis.dot(vector.dot(self.null_basis))
        return projected
