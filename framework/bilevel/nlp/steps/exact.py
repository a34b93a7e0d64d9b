"""Both subproblems solved to optimality, with dense linear algebra."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bilevel.arrays import Matrix, Vector, norm
from bilevel.nlp.steps.solver import StepSolver, Subproblem

_FLAT = 1e-14  # curvature below this share of the largest is rounding
_NEAR_BOUNDARY = 1.02


@dataclass(frozen=True)
class Exact(StepSolver):
    """Newton's step if it fits, and else the minimiser on the boundary (More and Sorensen)."""

    def normal(self, subproblem: Subproblem, radius: float) -> Vector:
        factorization = subproblem.factorization
        step: Vector = factorization.least_norm(subproblem.residual)
        if step.dot(step) > radius * radius:
            basis = factorization.range_basis
            reduced = factorization.jacobian.dot(basis)
            step = basis.dot(spectral_minimizer(reduced.T.dot(reduced), subproblem.residual.dot(reduced), radius))
        return step

    def tangential(self, subproblem: Subproblem, gradient: Vector, radius: float) -> Vector:
        basis = subproblem.factorization.null_basis
        if not basis.shape[1]:
            return np.zeros(len(gradient))
        hessian, slope = basis.T.dot(subproblem.hessian).dot(basis), gradient.dot(basis)
        _, uphill, indefinite = lapack.dposv(hessian, slope)
        fits = not indefinite and uphill.dot(uphill) <= radius * radius
        step: Vector = basis.dot(-uphill if fits else spectral_minimizer(hessian, slope, radius))
        return step


def spectral_minimizer(hessian: Matrix, gradient: Vector, radius: float) -> Vector:
    """Minimise gradient . s + s . hessian s / 2 over |s| <= radius, in the basis of eigenvectors."""
    curvatures, axes, _ = lapack.dsyev(hessian)
    descent = -gradient.dot(axes)
    lowest = float(curvatures[0])
    flat = _FLAT * max(-lowest, float(curvatures[-1]), norm(descent) / radius) + 1e-150
    # No component may be longer than the radius, which bounds the shift from below.
    shifted = curvatures + max(0.0, flat - lowest, float((np.abs(descent) / radius - curvatures).max()))
    step = descent / shifted
    for _ in range(30):  # Newton's method on 1/|s| = 1/radius rises to the root
        length = norm(step)
        if length <= _NEAR_BOUNDARY * radius:
            break
        shifted = shifted + (length / radius - 1) * length * length / step.dot(step / shifted)
        step = descent / shifted
    if length > radius:
        step *= radius / length
    elif lowest < -100 * flat:  # the hard case: negative curvature that the gradient does not see
        step[0] = math.copysign(math.sqrt(radius * radius - length * length + step[0] ** 2), step[0])
    minimizer: Vector = axes.dot(step)
    return minimizer
