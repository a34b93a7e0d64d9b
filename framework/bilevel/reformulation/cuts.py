"""The cut f(x, y) <= f(x, y'): no follower accepts a decision that a rival y' beats."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from bilevel.derivatives.program import Program
from bilevel.model.standard import StandardForm
from bilevel.support.arrays import Matrix, Vector
from bilevel.support.buffered import Buffered
from bilevel.support.expressions import take

SLOTS = 3  # for each follower; the newest cuts fill them
RELEASE = 1e4  # times the square of the rival's violation lifts the cut where the rival is infeasible
ACTIVE = 1e-7


@dataclass(frozen=True)
class Cut:
    """The rival is anchor + slope . (the others' variables): it keeps to the constraints that it is on."""

    follower: int
    anchor: Vector
    slope: Matrix


class Cuts:
    """The cuts of one follower, as rows whose numbers are parameters, so that a new cut compiles nothing."""

    def __init__(self, form: StandardForm, follower: int) -> None:
        self.form, self.follower, self.player = form, follower, form.followers[follower]
        self.others = np.setdiff1d(np.arange(len(form.lower)), self.player.index)
        self.own_rows = np.r_[follower + 1, form.rows[follower + 1]]
        self.functions = take(form.functions, self.own_rows)
        rows = ca.vertcat(self.player.equalities, self.player.inequalities)
        self._linearized = Buffered([form.z], ca.densify(ca.horzcat(rows, ca.jacobian(rows, form.z)).T))

    def against(self, z: Vector) -> Cut:
        """The cut whose rival is this follower's part of z."""
        own, lower, upper = self.player.index, self.form.lower, self.form.upper
        linear = np.nan_to_num(self._linearized(z), posinf=0, neginf=0).reshape(-1, 1 + len(z))
        active = linear[np.abs(linear[:, 0]) <= ACTIVE * (1 + np.abs(linear[:, 1:] * z).sum(axis=1)), 1:]
        is_free = np.minimum(z - lower, upper - z)[own] > ACTIVE
        slope = -np.linalg.lstsq(active[:, own] * is_free, active[:, self.others], rcond=1e-8)[0]
        return Cut(self.follower, z[own] - slope.dot(z[self.others]), slope)

    def added_to(self, program: Program) -> Program:
        form, own, split = self.form, self.player.index, 1 + self.player.equalities.numel()
        weights = ca.SX.sym("weight", len(self.own_rows))
        rows, parameters = [], [weights]
        for _ in range(SLOTS):
            anchor, slope = ca.SX.sym("anchor", len(own)), ca.SX.sym("slope", len(own), len(self.others))
            rival = anchor + ca.mtimes(slope, take(form.z, self.others))
            rival = ca.fmin(ca.fmax(rival, form.lower[own]), form.upper[own])
            at_rival = weights * ca.substitute(self.functions, take(form.z, own), rival)
            cost, equalities, inequalities = ca.vertsplit(at_rival, [0, 1, split, len(self.own_rows)])
            violation = ca.sumsqr(equalities) + ca.sumsqr(ca.fmax(inequalities, 0))
            rows.append(weights[0] * self.player.cost - cost - RELEASE * violation)
            parameters += [anchor, ca.vec(slope)]
        return replace(
            program,
            inequalities=ca.vertcat(program.inequalities, *rows),
            parameters=ca.vertcat(program.parameters, *parameters),
        )

    def parameters(self, cuts: Sequence[Cut], weights: Vector) -> Vector:
        newest = [cut for cut in reversed(cuts) if cut.follower == self.follower]
        numbers = [np.r_[cut.anchor, cut.slope.T.ravel()] for cut in (newest * SLOTS)[:SLOTS]]
        return np.concatenate([weights[self.own_rows], *numbers])
