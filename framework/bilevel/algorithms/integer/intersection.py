"""Intersection cuts: the part of a node's cone that lies inside a bilevel-free set is cut off (Balas 1971)."""

import numpy as np

from bilevel.algorithms.integer.free_sets import DEPTH, FreeSets
from bilevel.arrays import Matrix, Vector
from bilevel.scip.lazy import Action, Cone, Node

SETS, CUTS = 12, 2  # that are tried at a point, and that are added
LEAST_DISTANCE = 1e-2  # of the point from a cut
SMALLEST = 1e-6  # coefficient of a cut, relative to its largest
SAFETY = 1e-8  # by which a cut is loosened, relative to its terms


def cut_off(node: Node, families: list[FreeSets]) -> Action:
    """Add the deepest cuts from the sets that hold the node's point."""
    cuts: list[tuple[float, Vector, float]] = []
    for family in families:
        sides = family.around(node.point, node.lower, node.upper)
        if not len(sides):
            continue
        counts = np.isfinite(sides).sum(axis=1)
        if not counts.all():
            return Action.PRUNED
        if (counts == 1).any():  # the one way out is a constraint
            needed = np.where(np.isfinite(sides), sides, -np.inf)[counts == 1].max(axis=0)
            actions = [node.cut(-family.facets[i], -needed[i], True) for i in np.flatnonzero(needed > -np.inf)]
            return Action.PRUNED if Action.PRUNED in actions else Action.CUT
        if node.cone:
            for row, rhs in zip(*_cuts(node.cone, family, sides), strict=True):
                if not row.any():
                    return Action.PRUNED
                if cut := _cleaned(row, rhs, node):
                    cuts.append(((cut[0] @ node.point - cut[1]) / np.linalg.norm(cut[0]), *cut))
    chosen: list[Vector] = []
    for distance, row, rhs in sorted(cuts, key=lambda cut: -cut[0]):
        direction = row / np.linalg.norm(row)
        if distance > LEAST_DISTANCE and len(chosen) < CUTS and all(direction @ other < 0.95 for other in chosen):
            chosen.append(direction)
            if node.cut(row, rhs, True) is Action.PRUNED:
                return Action.PRUNED
    return Action.CUT if chosen else Action.NOTHING


def _cuts(cone: Cone, family: FreeSets, sides: Matrix) -> tuple[Matrix, Vector]:
    """Some facet i must be passed: rates[i] @ t >= depths[i]. So the largest of rates / depths, times t, is >= 1."""
    depths = sides - family.facets @ cone.apex
    depths = depths[(depths > DEPTH / 2 * family.sizes).all(axis=1)]
    rates = family.facets @ cone.rays
    rates[np.abs(rates) < 1e-13 * family.sizes[:, None]] = 0.0
    if len(depths) > SETS:
        speeds = np.linalg.norm(np.maximum(rates, 0.0) / np.linalg.norm(cone.rays, axis=0), axis=1)
        depths = depths[np.argsort((speeds / depths).sum(axis=1), kind="stable")[:SETS]]
    weights = np.zeros((len(depths), rates.shape[1]))
    for weight, depth in zip(weights, depths, strict=True):
        passed = np.isfinite(depth) & (rates > 0).any(axis=1)
        if passed.any():
            weight[:] = (rates[passed] / depth[passed, None]).max(axis=0)
    return weights @ cone.normals, weights @ cone.sides - 1


def _cleaned(row: Vector, rhs: float, node: Node) -> tuple[Vector, float] | None:
    """Scaled to size 1, and with the fixed variables and the tiny coefficients replaced by their least values."""
    is_fixed = node.lower == node.upper
    size = np.abs(row[~is_fixed]).max(initial=0.0)
    if not 1e-9 < size < 1e9:
        return None
    row, rhs = row / size, rhs / size
    rhs += SAFETY * (1 + np.abs(row) @ np.abs(node.point))
    row[np.abs(row) < 1e-14] = 0.0
    least = np.where(row > 0, node.lower, node.upper)
    dropped = (is_fixed | (np.abs(row) < SMALLEST)) & (row != 0)
    rhs -= row[dropped] @ least[dropped]
    return (np.where(dropped, 0.0, row), rhs) if np.isfinite(rhs) else None
