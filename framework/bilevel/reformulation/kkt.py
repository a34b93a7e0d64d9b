"""Problem (2.2): each follower replaced by its KKT conditions."""

import casadi as ca
import numpy as np

from bilevel.model.standard import StandardForm
from bilevel.support.arrays import Vector
from bilevel.support.expressions import take


class KKT:
    """The unknowns are z, a multiplier for each follower constraint, and one for each finite follower bound.

    Each of `form.functions` is multiplied by its entry of the parameter `weights`. The complementary pairs are
    the followers' inequalities, then their lower bounds, then their upper bounds. An integer variable has no
    condition of its own: the system says that the continuous ones are stationary, given the integer ones.
    """

    def __init__(self, form: StandardForm) -> None:
        self.form, self.size = form, len(form.lower)
        self.weights = ca.SX.sym("weight", form.functions.numel())
        weighted = self.weights * form.functions

        rows = [row for follower in form.followers for row in follower.constraints]
        self._rows = np.arange(form.rows[0].stop, form.functions.numel())
        is_inequality = ~form.is_equality[len(form.leader.constraints) :]
        self.is_free = (np.arange(self.size) >= len(form.leader.index)) & (form.lower < form.upper) & ~form.integer
        self.at_lower = np.flatnonzero(self.is_free & np.isfinite(form.lower))
        self.at_upper = np.flatnonzero(self.is_free & np.isfinite(form.upper))
        self.general = int(is_inequality.sum())  # the pairs that are no bounds

        bounded = np.r_[self.at_lower, self.at_upper]
        self.owners = np.r_[form.function_owners[self._rows], form.owners[bounded]]
        self.multipliers = ca.SX.sym("multiplier", len(self.owners))
        self.unknowns = ca.vertcat(form.z, self.multipliers)
        self.paired = self.size + np.r_[np.flatnonzero(is_inequality), len(rows) + np.arange(len(bounded))]
        """Where each pair's multiplier stands among the unknowns."""

        self._has_dual = np.flatnonzero([row.dual is not None for row in rows])
        self._dual_signs = np.concatenate([follower.dual_signs for follower in form.followers])[self._has_dual]
        self.slacks = ca.vertcat(
            -take(weighted, self._rows[is_inequality]),
            (take(form.z, self.at_lower) - form.lower[self.at_lower]) / form.units[self.at_lower],
            (form.upper[self.at_upper] - take(form.z, self.at_upper)) / form.units[self.at_upper],
        )
        leader_rows = np.arange(form.rows[0].start, form.rows[0].stop)
        leader_equalities, leader_inequalities = np.split(leader_rows, [form.leader.equalities.numel()])
        equalities = take(weighted, np.r_[self._rows[~is_inequality], leader_equalities])
        self.equalities = self._with_duals(ca.vertcat(self._stationarity(weighted), equalities))
        self.inequalities = self._with_duals(take(weighted, leader_inequalities))
        self.objective = self._with_duals(weighted[0])

    def _stationarity(self, weighted: ca.SX) -> ca.SX:
        form, first = self.form, self.form.rows[0].stop
        gradients = [ca.SX.zeros(len(form.leader.index))]
        for k, (follower, rows) in enumerate(zip(form.followers, form.rows[1:], strict=True), start=1):
            own = np.arange(rows.start, rows.stop)
            lagrangian = weighted[k] + ca.dot(take(self.multipliers, own - first), take(weighted, own))
            gradients.append(ca.gradient(lagrangian, take(form.z, follower.index)))
        gradient = ca.densify(ca.vertcat(*gradients) * form.units)
        of_bounds = np.split(self.paired[self.general :], [len(self.at_lower)])
        for sign, variables, multipliers in zip((-1, 1), (self.at_lower, self.at_upper), of_bounds, strict=True):
            if len(variables):
                gradient[variables.tolist()] = take(gradient, variables) + sign * take(self.unknowns, multipliers)
        return take(gradient, np.flatnonzero(self.is_free))

    def _with_duals(self, column: ca.SX) -> ca.SX:
        used = self._has_dual
        if not len(used):
            return column
        units = take(self.weights, self._rows[used]) / take(self.weights, self.owners[used])
        return ca.substitute(column, self.form.duals, self._dual_signs * units * take(self.multipliers, used))

    def units(self, weights: Vector) -> Vector:
        """What one unit of each unknown is worth in the problem without weights."""
        of_rows = np.ones(len(self.owners))
        of_rows[: len(self._rows)] = weights[self._rows]
        return np.concatenate((np.ones(self.size), of_rows / weights[self.owners]))

    def duals(self, unweighted: Vector) -> Vector:
        """The values of `form.duals`."""
        duals: Vector = self._dual_signs * unweighted[self.size + self._has_dual]
        return duals
