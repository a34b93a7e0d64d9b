"""The followers' duality gaps as a penalty, in two blocks of variables (Kleinert and Schmidt 2021)."""

import casadi as ca
import numpy as np

from bilevel.derivatives.program import Program
from bilevel.model.standard import StandardForm
from bilevel.reformulation.kkt import KKT
from bilevel.support.arrays import Indices, Mask
from bilevel.support.expressions import rows_with, take, variables_in


class PenalizedGap:
    """The penalised problem, for independent followers who solve linear or convex quadratic programs.

    The unknowns are z, the multipliers, and a copy w of each variable in which a cost is curved. The dual of
    min y.Q y / 2 + c.y is stated in w, so that the primal and the dual constraints share only the leader's variables.
    The parameters are the weights of `form.functions`, and a penalty for each follower.
    """

    def __init__(self, form: StandardForm, is_curved: Mask) -> None:
        kkt = KKT(form)
        free, size = np.flatnonzero(kkt.is_free), kkt.size
        self.curved = np.flatnonzero(is_curved & kkt.is_free)
        y, w = take(form.z, free), ca.SX.sym("copy", len(self.curved))
        self.unknowns, penalties = ca.vertcat(kkt.unknowns, w), ca.SX.sym("penalty", len(form.followers))
        self.parameters = ca.vertcat(kkt.weights, penalties)
        rest = np.full(self.unknowns.numel() - size, np.inf)
        self.lower, self.upper = np.r_[form.lower, -rest], np.r_[form.upper, rest]
        self.lower[kkt.paired] = 0.0

        stationarity, equalities = ca.vertsplit(kkt.equalities, [0, len(free), kkt.equalities.numel()])
        stationarity = ca.substitute(stationarity, take(form.z, self.curved), w)
        self._equalities = ca.vertcat(stationarity, equalities)
        self._inequalities = ca.vertcat(kkt.inequalities, -take(kkt.slacks, np.arange(kkt.general)))

        # A gap is f(y) less the dual objective, which is the Lagrangian at y = 0 less w.Q w / 2.
        costs = ca.dot(penalties, (kkt.weights * form.functions)[1 : len(form.players)])
        charged, is_paired = take(penalties, kkt.owners - 1) * kkt.multipliers, kkt.paired - size
        of_equalities = np.setdiff1d(np.arange(len(kkt.owners)), is_paired)
        lagrangian = costs - ca.dot(take(charged, is_paired), kkt.slacks)
        lagrangian += ca.dot(take(charged, of_equalities), take(equalities, np.arange(len(of_equalities))))
        squares = ca.bilin(ca.hessian(costs, take(form.z, self.curved))[0], w, w) / 2 if len(self.curved) else 0
        self.gap = costs - ca.substitute(lagrangian, y, ca.SX.zeros(len(free))) + squares
        self._objective = kkt.objective + self.gap

        # A variable of the leader moves with a block unless the other block's constraints hold it.
        is_leaders = (np.arange(size) < len(form.leader.index)) & ~form.integer
        in_dual = variables_in(stationarity, form.z)
        in_primal = variables_in(form.functions[form.rows[0].stop :, :], form.z)
        self.primal = np.flatnonzero(kkt.is_free | (is_leaders & ~in_dual))
        self.dual = np.r_[np.flatnonzero(is_leaders & ~in_primal), size : self.unknowns.numel()]
        self.moves_the_leader = bool((is_leaders & (in_dual != in_primal)).any())

    def program(self, block: Indices) -> Program:
        """The program in one block's unknowns. All the other unknowns come first among its parameters."""
        x, others = take(self.unknowns, block), np.setdiff1d(np.arange(self.unknowns.numel()), block)
        rows = (take(each, np.flatnonzero(rows_with(each, x))) for each in (self._equalities, self._inequalities))
        equalities, inequalities = rows
        return Program(
            x, self._objective, equalities, inequalities, ca.vertcat(take(self.unknowns, others), self.parameters)
        )
