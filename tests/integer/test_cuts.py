"""An early incumbent would hide a wrong cut from the answer, so each cut is tested by itself."""

from collections import Counter

import numpy as np
import pytest
from integer.enumerated import KINDS, Linear, grid
from scipy import sparse

import bilevel
from bilevel.algorithms.integer import branch_and_cut, cuts, decisions, enforcement, free_sets, linear_problem
from bilevel.algorithms.integer.interdiction import Interdiction
from bilevel.algorithms.integer.presolving import with_small_big_ms
from bilevel.components import BranchAndCut
from bilevel.scip.lazy import Action
from bilevel.scip.milp import Optimum


def cuts_that_hold(case, settings, monkeypatch):
    """The number of cuts of each kind, which all hold at every enumerated bilevel-feasible point of their node."""
    points, counts, added = case.points(), Counter(), []
    enforce, raised = enforcement.Enforcement.__call__, branch_and_cut._Run._bound

    def watched(self, node):
        v, units = self.problem.variables(points), self.problem.units
        assert np.abs(v[:, units == 0]).max(initial=0) < 1e-9
        counts["a fixed variable"] += (units == 0).any()
        columns = slice(None) if self.relaxation is self.problem.relaxation else self.problem.linking
        is_inside = ((node.lower - 1e-9 <= v) & (v <= node.upper + 1e-9))[:, columns].all(axis=1)
        is_inside &= v @ self.cost < self.cutoff
        added.clear()
        action = enforce(self, node)
        for cut in added:
            assert (v[is_inside | (not cut.is_local)] @ cut.row <= cut.rhs + 1e-9 * (1 + abs(cut.rhs))).all(), cut.kind
        assert action is not Action.PRUNED or (v[is_inside] @ self.cost >= self.bound - 1e-6).all()
        counts.update(cut.kind for cut in added)
        return action

    def bound(self):
        value, costs = raised(self), self.problem.variables(points) @ self.problem.relaxation.cost
        assert value <= costs.min(initial=np.inf) + 1e-6 * (1 + abs(value))
        counts["a raised bound"] += value > min(self.tree.bound, self.enforcement.bound)
        return value

    with monkeypatch.context() as patch:
        patch.setattr(enforcement, "GUESSING_SHARE", 0.0)
        patch.setattr(enforcement.Enforcement, "__call__", watched)
        patch.setattr(cuts.Audit, "test", lambda self, cut, node: added.append(cut))
        patch.setattr(branch_and_cut._Run, "_bound", bound)
        patch.setattr("bilevel.algorithms.witness.Witness.challenge", lambda *_, **__: None)
        bilevel.solve(case.problem(), settings)
    return +counts


def test_no_cut_removes_a_bilevel_feasible_point(monkeypatch):
    counts = Counter()
    for kind in KINDS:
        for seed in range(8, 10):
            counts += cuts_that_hold(Linear(kind, seed), BranchAndCut(improving_directions=seed % 2 == 0), monkeypatch)
    monkeypatch.setattr(decisions.Decisions, "_best", lambda *_: Optimum(None, -np.inf))  # so that value cuts are due
    for seed in range(3):
        counts += cuts_that_hold(Linear("general", seed), BranchAndCut(False, False), monkeypatch)
    kinds = "an intersection cut", "an interdiction cut", "a value cut", "a cut from one facet", "a bilevel-free set"
    assert counts.keys() == {*kinds, "a fixed variable", "a raised bound"}


def test_a_small_big_m_leaves_the_same_whole_points():
    changed = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        lower = 1.0 * rng.integers(-2, 2, 4)
        upper, is_equality = lower + rng.integers(1, 4, 4), rng.random(6) < 0.2
        matrix = 1.0 * rng.integers(-5, 6, (6, 4)) * np.where(rng.random((6, 4)) < 0.3, 1e7, 1)
        rhs, points = matrix @ rng.integers(lower, upper + 1) + rng.integers(0, 8, 6) / 2, grid(lower, upper)
        new, sides = with_small_big_ms(sparse.csr_array(matrix), rhs, is_equality, lower, upper, np.ones(4, dtype=bool))
        assert np.array_equal(points @ new.T <= sides, points @ matrix.T <= rhs)
        assert np.array_equal(new.toarray()[is_equality], matrix[is_equality])
        changed += (new.toarray() != matrix).any()
    assert changed > 30


def too_deep(monkeypatch):
    cut = Interdiction.cut
    monkeypatch.setattr(Interdiction, "cut", lambda *given: (true := cut(*given))._replace(rhs=true.rhs - 30))


def too_wide(monkeypatch):
    add = free_sets.FreeSets.add
    monkeypatch.setattr(free_sets.FreeSets, "add", lambda self, k, i, rooms, terms: add(self, k, i, rooms + 99, terms))


def wrongly_fixed(monkeypatch):
    monkeypatch.setattr(linear_problem, "without_dominated", lambda *given: (given[-2], given[-2]))


@pytest.mark.parametrize(
    ("spoil", "interdiction", "what"),
    [
        (too_deep, True, "an interdiction cut"),
        (too_wide, False, "a bilevel-free set"),
        (wrongly_fixed, True, "a fixed variable"),
    ],
)
def test_a_checked_point_exposes_a_wrong_cut(spoil, interdiction, what, monkeypatch):
    def first(problem):
        return problem.respond(np.zeros(12))

    spoil(monkeypatch)
    monkeypatch.setattr("bilevel.algorithms.witness.DECISIONS", 0)  # or the responses may refute the bound first
    method = bilevel.components.Portfolio(members=[first, BranchAndCut(interdiction=interdiction)])
    result = bilevel.solve(bilevel.load("knapsack_interdiction", n=12, seed=1), method)
    assert result.bound is None
    assert f"{what} of branch and cut fails at a checked point" in result.why_no_bound
