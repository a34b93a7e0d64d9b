import itertools
import runpy

import casadi as ca
import numpy as np
import pytest
import yaml
from helpers import ROOT, is_optimal

import bilevel
from bilevel.model.standard import standardize
from bilevel.study.suite import entries

BY_HAND = runpy.run_path(ROOT / "experiments/benchmarks/market_optima.py")["METHODS"]
SUITES = [yaml.safe_load((ROOT / f"configs/problems/{name}.yaml").read_text()) for name in ("markets", "integer")]
ENTRIES = [entry for suite in SUITES for entry in entries(suite)]


def test_each_stored_optimum_is_that_of_todays_numbers():
    """All but the two largest tariffs, which take seconds."""
    for entry in ENTRIES:
        known = entry.load({}).best_known.leader
        assert known > 0
        if not entry.name.startswith("tariff_n16"):
            assert known == pytest.approx(BY_HAND[entry.source](**entry.arguments), rel=1e-6), entry.name


@pytest.mark.parametrize(("n", "seed"), [(1, 3), (3, 4), (5, 5)])
@pytest.mark.parametrize("family", BY_HAND)
def test_the_default_method_proves_the_optimum_of_the_hand_made_method(family, n, seed):
    result = bilevel.solve(bilevel.load(family, n=n, seed=seed))
    assert is_optimal(result, BY_HAND[family](n, seed))
    assert result.optimal


@pytest.mark.parametrize("seed", range(3))
def test_knapsack_interdiction_against_enumeration(seed):
    form = standardize(bilevel.load("knapsack_interdiction", n=5, seed=seed))
    points = np.array(list(itertools.product((0, 1), repeat=10)))
    values = ca.Function("f", [form.z], [form.functions])(points.T).full().reshape(-1, 32, 32)
    leader, follower = (
        np.where((values[rows] <= 0).all(axis=0), values[k], np.inf) for k, rows in enumerate(form.rows)
    )
    assert form.integer.all()
    assert leader[follower == follower.min(axis=1, keepdims=True)].min() == BY_HAND["knapsack_interdiction"](5, seed)
