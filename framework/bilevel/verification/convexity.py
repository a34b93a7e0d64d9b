"""A lower bound on a follower's optimum, from a Lagrangian that is convex over its whole box."""

import casadi as ca
import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack

from bilevel.arrays import Indices, Vector, largest
from bilevel.buffered import Buffered
from bilevel.derivatives.program import Program
from bilevel.tape import Tape
from bilevel.verification import intervals

REACH = 1e3  # times 1 + |y|: how far a slope that is left over is followed, where no bound or curvature stops it
CURVATURE_SHARE = 1e-4  # of the Hessian's diagonal, which a strongly convex Lagrangian can spare
DENSE_UP_TO = 200


class DualBound:
    """Weak duality: for any multipliers of the right sign, the Lagrangian's minimum is below the optimum."""

    def __init__(self, program: Program, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper, self.equalities = lower, upper, program.equalities.numel()
        multipliers = ca.SX.sym("multipliers", program.constraints.numel())
        lagrangian = program.objective + ca.dot(multipliers, program.constraints)
        constants = ca.vertcat(program.parameters, multipliers)
        symbols = ca.vertcat(program.x, constants)
        # A Hessian says nothing about a kink.
        self.is_smooth = intervals.SMOOTH.issuperset(Tape(symbols, lagrangian).operations)
        if self.is_smooth:
            hessian, gradient = ca.hessian(lagrangian, program.x)
            hessian = ca.triu(hessian, True)
            self.rows, self.columns = (np.array(part, dtype=np.intp) for part in hessian.sparsity().get_triplet())
            self.hessian = Tape(symbols, ca.vec(hessian.nz[:]))
            self.first = Buffered([program.x, constants], ca.densify(ca.vertcat(lagrangian, gradient)))

    def __call__(self, y: Vector, multipliers: Vector, parameters: Vector) -> float:
        """The bound from the tangent at y; minus infinity if convexity cannot be shown."""
        signed = np.concatenate((multipliers[: self.equalities], np.maximum(multipliers[self.equalities :], 0.0)))
        constants = np.concatenate((parameters, signed))
        curvature = self._least_curvature(constants) if self.is_smooth else None
        if curvature is None:
            return -np.inf
        self.first.arguments[1][:] = constants
        numbers = self.first(y)
        slope = np.abs(numbers[1:])
        room = np.where(numbers[1:] > 0, y - self.lower, self.upper - y)
        travel = np.fmin(np.where(np.isinf(room), REACH * (1 + np.abs(y)), room), slope / curvature)
        return float(numbers[0] - (slope - curvature * travel / 2).dot(travel))

    def _least_curvature(self, constants: Vector) -> Vector | None:
        """A diagonal d >= 0 such that Hessian - diag(d) is positive semidefinite throughout the box."""
        box = list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))
        try:
            entries = self.hessian.run(box + [(c, c) for c in constants.tolist()], lambda c: (c, c), intervals.apply)
        except (ArithmeticError, ValueError):
            return None
        low, high = np.array(entries).reshape(-1, 2).T
        # Each matrix in the intervals is the one with these entries, plus one that is diagonally dominant.
        size, off = len(box), self.rows != self.columns
        middle, radius = (low + high)[off] / 2, (high - low)[off] / 2
        diagonal = np.zeros(size)
        diagonal[self.rows[~off]] = low[~off]
        diagonal -= np.bincount(self.rows[off], radius, size) + np.bincount(self.columns[off], radius, size)
        if not (diagonal >= 0).all() or not np.isfinite(diagonal).all():
            return None
        places = np.r_[self.rows[off], np.arange(size)], np.r_[self.columns[off], np.arange(size)]
        for share in (CURVATURE_SHARE, 0.0):
            # The small excess lets a singular matrix pass.
            upper_triangle = np.r_[middle, (1 + 1e-12 - share) * diagonal + 1e-30 * (1 + largest(diagonal))]
            if not middle.any() or _is_positive_definite(upper_triangle, places, size):
                return share * diagonal
        return None


def _is_positive_definite(entries: Vector, places: tuple[Indices, Indices], size: int) -> bool:
    if size <= DENSE_UP_TO:
        matrix = np.zeros((size, size))
        matrix[places] = entries
        return not lapack.dpotrf(matrix)[1]
    try:
        factors = qdldl.Solver(sparse.csc_array((entries, places), shape=(size, size)), upper=True).factors()
    except RuntimeError:  # a zero pivot
        return False
    return bool((factors[1] > 0).all())
