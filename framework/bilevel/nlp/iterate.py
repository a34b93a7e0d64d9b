"""A point of problem (3.2), with everything that the method derives from it."""

import numpy as np

from bilevel.arrays import Matrix, Vector, norm
from bilevel.derivatives.program import Evaluation
from bilevel.nlp.box import Box
from bilevel.nlp.inequalities import Penalty
from bilevel.nlp.steps.solver import StepSolver, Subproblem

ROUNDING = float(np.finfo(float).eps)


class Iterate:
    """The scaling needs multipliers and they need the scaling, so it starts from a guess at them."""

    def __init__(self, at: Evaluation, box: Box, step: StepSolver, penalty: Penalty, guess: Vector) -> None:
        self.at, self.box, self.step = at, box, step
        self.infeasibility = float(at.equalities.dot(at.equalities))
        self._penalize(penalty)
        self.rescale(self.objective_gradient + at.equality_jacobian.T.dot(guess))

    def _penalize(self, penalty: Penalty) -> None:
        """The objective of (3.2) and its gradient."""
        at, self.penalty = self.at, penalty
        self.objective, self.objective_gradient = at.objective, at.gradient
        self.forces, self.violation = at.inequalities, 0.0
        if len(at.inequalities):
            self.forces = penalty.forces(at.inequalities)
            self.violation = norm(self.forces - penalty.shift) / penalty.weight
            self.objective += penalty.value(self.forces)
            self.objective_gradient = at.gradient + at.inequality_jacobian.T.dot(self.forces)

    def _estimate_multipliers(self) -> None:
        """(3.30), weighted by V, and the gradient (3.10)."""
        self.multipliers = self.factorization.multipliers(self.scale * self.objective_gradient)
        self.gradient = self.objective_gradient + self.at.equality_jacobian.T.dot(self.multipliers)

    def rescale(self, gradient: Vector) -> None:
        """Scale for the bounds that a descent along this gradient heads for."""
        self.room, self.near = self.box.scaling(self.at.x, gradient)
        self.scale = np.sqrt(self.room)
        self.factorization = self.step.factorize(self.at.equality_jacobian, self.scale)
        self._estimate_multipliers()

    def set_penalty(self, penalty: Penalty) -> None:
        self._penalize(penalty)
        self._estimate_multipliers()

    def stationarity(self) -> float:
        """The residual of (3.13). Scales anew if the multipliers now point to other bounds."""
        room, _ = self.box.scaling(self.at.x, self.gradient)
        if not self.box.is_open and np.count_nonzero(room > 10 * self.room):
            self.rescale(self.gradient)
            room, _ = self.box.scaling(self.at.x, self.gradient)
        return norm(room * self.gradient)

    def merit(self, equality_weight: float) -> float:
        """(3.29)."""
        return self.objective + float(self.multipliers.dot(self.at.equalities)) + equality_weight * self.infeasibility

    def all_multipliers(self) -> Vector:
        return np.concatenate((self.multipliers, self.forces))

    def subproblem(self, hessian: Matrix) -> Subproblem:
        """(3.24), given the Hessian of the Lagrangian."""
        rows = self.at.inequality_jacobian
        if len(self.forces):
            rows = rows[self.forces > 0]
        diagonal = np.abs(self.gradient) * self.near + self.box.fixed  # the 1 keeps B regular where nothing moves
        scaled = self.step.scaled_hessian(hessian, self.scale, diagonal, rows, self.penalty.weight)
        return Subproblem(self.scale * self.gradient, scaled, self.at.equalities, self.factorization)
