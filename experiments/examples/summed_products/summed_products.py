"""A new relaxation of the complementarity conditions, compared with the built-in ones:

bilevel run -m smoothing=chks,scholtes,summed --config-dir experiments/examples/summed_products
"""

from dataclasses import dataclass

import casadi as ca

from bilevel.components import Complementarity, Relaxation


@dataclass(frozen=True)
class SummedProducts(Complementarity):
    """One inequality for all pairs: the mean of multiplier times slack is at most eps^2."""

    def relax(self, g: ca.SX, h: ca.SX, eps: ca.SX) -> Relaxation:
        return Relaxation(inequalities=ca.dot(g, h) / g.numel() - eps**2)
