"""Direct steps on sparse factorisations of augmented systems. No null-space basis is formed."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import qdldl
from scipy import sparse

from bilevel.arrays import Matrix, Vector, norm
from bilevel.nlp.steps.exact import spectral_minimizer
from bilevel.nlp.steps.factorization import Factorization
from bilevel.nlp.steps.solver import StepSolver, Subproblem

_REGULARIZATION = 1e-9  # makes the system quasi-definite whatever the rank of A; refinement takes it out again
_REFINEMENTS = 4
_SHIFTS = 12


class AugmentedSystem:
    """LDL^T of [[H + shift I, R^T], [R, -diag(softness)]]. A row with softness 0 is a constraint."""

    def __init__(self, hessian: Matrix | None, rows: Matrix, softness: Vector, shift: float) -> None:
        self.size, total = rows.shape[1], sum(rows.shape)
        upper = sparse.coo_array((self.size, self.size)) if hessian is None else sparse.triu(hessian, format="coo")
        block, diagonal = rows.tocoo(), np.arange(total)
        self.regularization = np.r_[np.zeros(self.size), np.where(softness > 0, 0.0, _REGULARIZATION)]
        entries = np.r_[upper.data, block.data, np.r_[np.zeros(self.size), -softness] - self.regularization]
        places = np.r_[upper.row, block.col, diagonal], np.r_[upper.col, block.row + self.size, diagonal]
        self.upper = sparse.csc_array((entries, places), shape=(total, total))
        self.lower = self.upper.T
        self.on_diagonal = self.upper.indptr[1:] - 1  # the last entry of each column
        self.unshifted = self.upper.data[self.on_diagonal[: self.size]]
        self.factors: qdldl.Solver | None = None
        self.is_convex = self.shift(shift)

    def shift(self, shift: float) -> bool:
        """Factorise for another shift. True if H + shift I is positive definite where the constraints hold."""
        self.upper.data[self.on_diagonal[: self.size]] = self.unshifted + shift
        try:
            if self.factors is None:
                self.factors = qdldl.Solver(self.upper, upper=True)
            else:
                self.factors.update(self.upper, upper=True)
        except RuntimeError:  # a zero pivot
            return False
        return bool(np.count_nonzero(self.factors.factors()[1] > 0) == self.size)

    def solve(self, top: Vector, bottom: Vector | None = None) -> tuple[Vector, Vector]:
        right = np.zeros(len(self.regularization))
        right[: self.size], right[self.size :] = top, 0.0 if bottom is None else bottom
        solution, residual, size = np.zeros(len(right)), right, norm(right)
        twice_counted = self.upper.data[self.on_diagonal] - self.regularization
        for _ in range(_REFINEMENTS if self.factors else 0):
            solution += self.factors.solve(residual)  # type: ignore[union-attr]
            last, residual = residual, right - self.upper @ solution - self.lower @ solution + twice_counted * solution
            if not 1e-13 * size < norm(residual) < 0.5 * norm(last):
                break
        return solution[: self.size], solution[self.size :]


class SparseFactorization(Factorization):
    def __init__(self, jacobian: Matrix) -> None:
        self.jacobian = jacobian
        self.system = AugmentedSystem(None, jacobian, np.zeros(jacobian.shape[0]), 1.0)

    def multipliers(self, gradient: Vector) -> Vector:
        return self.system.solve(-gradient)[1]

    def least_norm(self, residual: Vector) -> Vector:
        return self.system.solve(np.zeros(self.system.size), -residual)[0]

    def project(self, vector: Vector) -> Vector:
        return self.system.solve(vector)[0]


@dataclass
class PenalizedHessian:
    """G + weight rows^T rows, kept apart because one dense row would fill the sum."""

    smooth: Matrix
    rows: Matrix
    weight: float
    system: AugmentedSystem | None = None  # kept for the retries at this iterate

    def dot(self, vector: Vector) -> Vector:
        product: Vector = self.smooth @ vector + self.weight * (self.rows.T @ (self.rows @ vector))
        return product


@dataclass(frozen=True)
class Sparse(StepSolver):
    """The tangential step is the best in the plane of its Cauchy direction and a shifted Newton direction."""

    sparse: ClassVar[bool] = True

    def factorize(self, jacobian: Matrix, scale: Vector) -> Factorization:
        return SparseFactorization(_scale_columns(jacobian, scale))

    def scaled_hessian(self, hessian: Matrix, scale: Vector, diagonal: Vector, rows: Matrix, weight: float) -> Matrix:
        scaled = _scale_columns(hessian, scale)
        scaled.data *= np.repeat(scale, np.diff(scaled.indptr))
        return PenalizedHessian(scaled + sparse.diags_array(diagonal), _scale_columns(rows, scale), weight)

    def tangential(self, subproblem: Subproblem, gradient: Vector, radius: float) -> Vector:
        hessian, factorization = subproblem.hessian, subproblem.factorization
        slope = factorization.project(gradient)
        if not norm(slope) > 1e-13 * norm(gradient):
            return np.zeros(len(gradient))
        if hessian.system is None:
            softness = np.r_[np.zeros(len(subproblem.residual)), np.full(hessian.rows.shape[0], 1 / hessian.weight)]
            rows = sparse.vstack([factorization.jacobian, hessian.rows], format="csr")
            hessian.system = AugmentedSystem(hessian.smooth, rows, softness, _REGULARIZATION)
        newton = factorization.project(_shifted_newton(hessian.system, slope, radius))
        return _best_in_span([newton, slope], hessian, slope, radius)


def _shifted_newton(system: AugmentedSystem, gradient: Vector, radius: float) -> Vector:
    """Raise the shift until the model is convex and its minimiser is not much longer than the radius."""
    shift, step = _REGULARIZATION, -gradient
    convex = system.is_convex
    for _ in range(_SHIFTS):
        if convex:
            step = system.solve(-gradient)[0]
            length, rate = norm(step), 0.0
            if length > 1.5 * radius:
                rate = step.dot(system.solve(step)[0])
            if not rate > 0:
                break
            shift += (length / radius - 1) * length * length / rate
        else:
            shift = max(8 * shift, 0.1 * norm(gradient) / radius, 1e-4)
        convex = system.shift(shift)
    system.is_convex = False if shift > _REGULARIZATION else convex
    return np.nan_to_num(step, posinf=0.0, neginf=0.0)


def _best_in_span(directions: list[Vector], hessian: PenalizedHessian, gradient: Vector, radius: float) -> Vector:
    basis: list[Vector] = []
    for direction in directions:
        rest = direction - sum(axis.dot(direction) * axis for axis in basis)
        if norm(rest) > 1e-4 * norm(direction):  # a smaller rest would magnify the error of the projection
            basis.append(rest / norm(rest))
    if not basis:
        return np.zeros(len(gradient))
    axes = np.array(basis)
    reduced = axes.dot(np.array([hessian.dot(axis) for axis in basis]).T)
    step: Vector = spectral_minimizer(reduced, axes.dot(gradient), radius).dot(axes)
    return step


def _scale_columns(matrix: Matrix, scale: Vector) -> Matrix:
    return sparse.csr_array((matrix.data * scale[matrix.indices], matrix.indices, matrix.indptr), shape=matrix.shape)
