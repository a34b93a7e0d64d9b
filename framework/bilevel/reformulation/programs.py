"""The two smooth programs made from the KKT system: on one piece, and smoothed."""

from functools import cached_property

import casadi as ca
import numpy as np

from bilevel.derivatives.program import Program
from bilevel.reformulation.complementarity import Complementarity, Relaxation
from bilevel.reformulation.kkt import KKT
from bilevel.support.arrays import Mask, Vector
from bilevel.support.expressions import take


class Pieces:
    """Problem (2.2) with each pair decided: its slack is zero, or its multiplier is.

    The slacks of the followers' inequalities are unknowns too, so that bounds alone choose the piece.
    """

    def __init__(self, kkt: KKT) -> None:
        self.kkt, self.slacks = kkt, ca.SX.sym("slack", kkt.general)

    @cached_property
    def program(self) -> Program:
        kkt, slacks = self.kkt, self.slacks
        equalities = ca.vertcat(kkt.equalities, take(kkt.slacks, np.arange(kkt.general)) - slacks)
        return Program(ca.vertcat(kkt.unknowns, slacks), kkt.objective, equalities, kkt.inequalities, kkt.weights)

    def bounds(self, active_set: Mask, with_multiplier: Mask) -> tuple[Vector, Vector]:
        """The slacks of the active pairs are zero, and so are the multipliers outside `with_multiplier`."""
        kkt, form = self.kkt, self.kkt.form
        general, at_lower, at_upper = np.split(active_set, [kkt.general, kkt.general + len(kkt.at_lower)])
        rest = np.full(kkt.multipliers.numel(), np.inf)
        lower = np.concatenate((form.lower, -rest, np.zeros(kkt.general)))
        upper = np.concatenate((form.upper, rest, np.where(general, 0.0, np.inf)))
        lower[kkt.paired], upper[kkt.paired[~with_multiplier]] = 0.0, 0.0
        upper[kkt.at_lower[at_lower]] = lower[kkt.at_lower[at_lower]]
        lower[kkt.at_upper[at_upper]] = upper[kkt.at_upper[at_upper]]
        return lower, upper


class Smoothed:
    """Problem (2.4), for any treatment of complementarity. Its parameters are the weights and then eps.

    Where the pairs must be nonnegative the unknowns are those of `Pieces`, so that bounds keep them so.
    """

    def __init__(self, kkt: KKT, complementarity: Complementarity, follower_box: bool) -> None:
        self.kkt, self.complementarity, self._pieces, form = kkt, complementarity, Pieces(kkt), kkt.form
        if complementarity.nonnegative:
            every = np.ones(len(kkt.paired), dtype=bool)
            self.lower, self.upper = self._pieces.bounds(~every, every)
            return
        rest = np.full(kkt.multipliers.numel(), np.inf)
        self.lower, self.upper = np.r_[form.lower, -rest], np.r_[form.upper, rest]
        if not follower_box:
            self.lower[kkt.at_lower], self.upper[kkt.at_upper] = -np.inf, np.inf

    @cached_property
    def program(self) -> Program:
        kkt, eps = self.kkt, ca.SX.sym("eps")
        if self.complementarity.nonnegative:
            x, equalities = self._pieces.program.x, self._pieces.program.equalities
            slacks = ca.vertcat(self._pieces.slacks, take(kkt.slacks, np.arange(kkt.general, len(kkt.paired))))
        else:
            x, equalities, slacks = kkt.unknowns, kkt.equalities, kkt.slacks
        pairs = self.complementarity.relax(take(x, kkt.paired), slacks, eps) if len(kkt.paired) else Relaxation()
        return Program(
            x,
            kkt.objective + pairs.penalty,
            ca.vertcat(equalities, pairs.equalities),
            ca.vertcat(kkt.inequalities, pairs.inequalities),
            ca.vertcat(kkt.weights, eps),
        )
