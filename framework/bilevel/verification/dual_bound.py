"""A lower bound on a convex follower's optimum, by weak duality."""

import time
from collections.abc import Iterator
from functools import cached_property

import casadi as ca
import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from bilevel.analysis.effort import EVALUATED
from bilevel.analysis.intervals import Interval
from bilevel.analysis.structure import FollowerStructure, box
from bilevel.derivatives.exact import differentiate
from bilevel.derivatives.program import Program
from bilevel.derivatives.sparse import SparseDerivatives
from bilevel.nlp.quadratic import Quadratic
from bilevel.nlp.solver import Solve, Stop, Task
from bilevel.support.arrays import Vector, largest
from bilevel.support.buffered import Buffered
from bilevel.support.work import charge

CANCELLED = 1e-12  # a slope below this share of its terms is rounding
RADII = (1e-2, 1e-4)  # times 1 + |y|, of the boxes in which local curvature is looked for
DIFFERENCE = 1e-6  # times 1 + |y|, the step of a difference quotient
MAGNIFIED = 1e4  # the size of the linear program's costs, so that its tolerance is below CANCELLED


class DualBound:
    """For any multipliers of the right sign, the minimum of the Lagrangian L over the box is below the optimum.

    Where L is convex, with a Hessian of at least diag(d), it lies above L(y) + slope . move + d . move^2 / 2.
    Nothing limits the move but the box: a slope that meets neither a bound nor curvature gives no bound.
    """

    def __init__(self, follower: FollowerStructure, deadline: float) -> None:
        self.follower, self.curvature, self.deadline = follower, follower.curvature, deadline
        self.lower, self.upper = np.array(follower.smooth_box).T
        lagrangian = self.curvature.function
        self._tangent = Buffered([self.curvature.symbols], ca.densify(ca.vertcat(lagrangian, self.curvature.gradient)))

    def bounds(self, y: Vector, rest: Vector, multipliers: Vector, shifts: Vector) -> Iterator[float]:
        """Lower bounds on the optimum under the constraints less their `shifts`, the cheapest to compute first."""
        is_convex = False
        for bound in self._bounds(y, rest, multipliers, shifts):
            is_convex = True
            yield bound
        if not (is_convex or self.follower.is_convex) or time.monotonic() > self.deadline:
            return
        if (exact := self._exact_multipliers(y, rest, multipliers, shifts)) is not None:
            yield from self._bounds(y, rest, exact, shifts)
        if (beyond := self._beyond(y, np.r_[rest, multipliers])) is not None:
            yield from self._bounds(beyond, rest, multipliers, shifts)

    def _bounds(self, y: Vector, rest: Vector, multipliers: Vector, shifts: Vector) -> Iterator[float]:
        charge(1e-4 + 1e-6 * (len(y) + len(multipliers)) + 4 * EVALUATED * len(self.follower.tape))
        equalities = self.follower.split - 1
        multipliers = np.r_[multipliers[:equalities], np.maximum(multipliers[equalities:], 0.0)]
        constants, least = box(np.r_[rest, multipliers], np.r_[rest, multipliers]), self.follower.modulus
        if least is None and (least := self._least_curvature(constants)) is None:
            return
        point = np.r_[y, rest, multipliers]
        if not np.isfinite(numbers := self._tangent(point)).all():
            return
        value, slope = float(numbers[0] - multipliers.dot(shifts)), np.abs(numbers[1:])
        room = np.where(numbers[1:] > 0, y - self.lower, self.upper - y)
        if (is_open := np.isinf(room) & (least == 0) & (slope > 0)).any():
            slope[is_open & (slope <= CANCELLED * self._terms(y, rest, multipliers))] = 0.0
        yield value - _fall(slope, least, room)
        if self.follower.is_linear or not (curved := self.curvature.is_nonlinear).any():
            return
        if least is self.follower.modulus and (here := self._least_curvature(constants)) is not None:
            yield value - _fall(slope, here, room)
        for radius in (share * (1 + np.abs(y)) for share in RADII):
            around = box(np.fmax(self.lower, y - radius), np.fmin(self.upper, y + radius))
            near = self.curvature.least(around + constants)
            # If L is back above L(y) on the edge of that box, then convexity keeps it there outside.
            pull = slope[curved].dot(np.minimum(radius, room)[curved])
            if near is not None and pull <= (near * radius**2)[curved].min() / 2:
                yield value - _fall(slope, near, room)

    def _least_curvature(self, constants: list[Interval]) -> Vector | None:
        """A diagonal that lies below the Hessian of L, or None if L is not shown to be convex."""
        follower, whole = self.follower, self.follower.smooth_box + constants
        if follower.is_linear:
            return follower.modulus
        least = self.curvature.least(whole)
        is_strongly_convex = follower.modulus is not None and follower.modulus.all()
        if least is None and not is_strongly_convex and follower.has_linear_equalities:
            least = self.curvature.by_composition(whole)
        if least is None and follower.is_convex:
            return np.zeros(len(self.lower)) if follower.modulus is None else follower.modulus
        return least

    def _terms(self, y: Vector, rest: Vector, multipliers: Vector) -> Vector:
        """For each entry of the gradient of L, the sum of the magnitudes of the cost's and the constraints' parts."""
        pattern, slopes = self._derivatives.jacobian_pattern, self._derivatives.first(y, rest)[1]
        parts = np.abs(slopes * np.r_[1.0, multipliers][pattern.rows])
        return np.asarray(np.bincount(pattern.columns, parts, len(y)), float)

    @cached_property
    def _derivatives(self) -> SparseDerivatives:
        follower, functions = self.follower, self.follower.smooth_functions
        return differentiate(follower.smooth_variables, follower.rest, [functions[0], functions[1:, :]])

    def _beyond(self, y: Vector, constants: Vector) -> Vector | None:
        """A point just past the minimum, where L falls toward the bound of each variable that has only one.

        Any point of the box gives a valid bound. This one gives a finite bound where the Hessian is singular.
        """
        steps = DIFFERENCE * (1 + np.abs(y))
        steps *= self.curvature.is_nonlinear & (np.minimum(y - self.lower, self.upper - y) > steps)
        sides = (steps > 0) * (1.0 * np.isfinite(self.lower) - np.isfinite(self.upper))
        if not sides.any():
            return None

        def slope(move: Vector) -> Vector:
            charge(3e-5 + 4 * EVALUATED * len(self.follower.tape))
            return np.where(steps > 0, self._tangent(np.r_[y + move, constants])[1:], 0.0)

        def hessian_times(direction: Vector) -> Vector:
            length = largest(direction[steps > 0] / steps[steps > 0]) or 1.0
            return (slope(direction / length) - here) * length

        here = slope(0 * y)
        wanted = sides * (1e-3 * largest(here) + 10 * CANCELLED * largest(hessian_times(steps)) / DIFFERENCE)
        move = cg(LinearOperator((len(y),) * 2, hessian_times, dtype=float), wanted - here, rtol=1e-5, maxiter=200)[0]
        return np.clip(y + move, self.lower, self.upper) if np.isfinite(move).all() else None

    def _exact_multipliers(self, y: Vector, rest: Vector, multipliers: Vector, shifts: Vector) -> Vector | None:
        """The simplex method on the linearised problem leaves no slope of the wrong sign, as other solvers do."""
        constants = box(np.r_[rest, multipliers], np.r_[rest, multipliers])
        if not len(multipliers) or (least := self._least_curvature(constants)) is None:
            return None
        weight = MAGNIFIED / (largest(self._tangent(np.r_[y, rest, 0 * multipliers])[1:]) or 1.0)
        radius = np.where(least > 0, 1 + np.abs(y), np.inf)
        lower, upper = np.fmax(self.lower, y - radius), np.fmin(self.upper, y + radius)
        found = self._linearized(Task(y, lower, upper, parameters=np.r_[rest, shifts, weight], deadline=self.deadline))
        return found.multipliers / weight if found.stop is Stop.CONVERGED else None

    @cached_property
    def _linearized(self) -> Solve:
        follower, functions = self.follower, self.follower.smooth_functions
        shifts, weight = ca.SX.sym("shift", functions.numel() - 1), ca.SX.sym("weight")
        equalities, inequalities = ca.vertsplit(functions[1:, :] - shifts, [0, follower.split - 1, shifts.numel()])
        parameters = ca.vertcat(follower.rest, shifts, weight)
        return Quadratic(is_linear=True).prepare(
            Program(follower.smooth_variables, weight * functions[0], equalities, inequalities, parameters)
        )


def _fall(slope: Vector, curvature: Vector, room: Vector) -> float:
    return float(falls(slope, curvature, room).sum())


def falls(slope: Vector, curvature: Vector, room: Vector) -> Vector:
    """How far each -slope move + curvature move^2 / 2 can fall, with the move within its room."""
    move = np.where(slope > 0, np.fmin(room, slope / curvature), 0.0)
    return np.where(np.isfinite(move + slope), (slope - curvature * move / 2) * move, np.inf)
