"""The worked examples, each against a computation that shares only the data with it."""

import itertools
import runpy

import numpy as np
from helpers import ROOT, is_optimal
from scipy.optimize import minimize, minimize_scalar

import bilevel
from bilevel.components import Search


def test_network_design_against_a_nested_search_over_routes():
    data = runpy.run_path(ROOT / "experiments/examples/network_design.py")
    routes = ["ace", "ade", "acde", "bcf", "bdf", "bcdf"]
    uses = np.array([[road in route for route in routes] for road in data["ROADS"]], dtype=float)
    demands = {"type": "eq", "fun": lambda f: [f[:3].sum() - 9, f[3:].sum() - 11]}

    def total(widening):
        def times(flows, factor=0.15):
            return data["EMPTY"] * (1 + factor * (uses @ flows / (data["CAPACITY"] + widening)) ** 4)

        def potential(flows):
            return times(flows, 0.03) @ uses @ flows, times(flows) @ uses

        limits = {"bounds": [(0, None)] * 6, "constraints": demands}
        flows = minimize(potential, np.full(6, 3.0), jac=True, method="SLSQP", tol=1e-13, **limits).x
        return times(flows) @ uses @ flows + 6 * widening.sum()

    result = bilevel.solve(data["problem"], bilevel.Method(search=Search(starts=1)))
    assert result["flow"].shape == (9, 2)
    assert is_optimal(result, total(result["widening"]), 1e-5)
    nested = minimize(total, np.ones(9), bounds=[(0, 10)] * 9, options={"eps": 1e-4, "maxfun": 200})
    assert result.leader_objective <= nested.fun + 1e-3


def test_the_lasso_against_coordinate_descent():
    data = runpy.run_path(ROOT / "experiments/examples/lasso.py")
    features, targets = data["FEATURES"], data["TARGETS"]

    def error(penalties):
        total = 0
        for held_out in (np.arange(36) % 3 == k for k in range(3)):
            a, b, weights = features[~held_out], targets[~held_out], np.zeros((8, np.size(penalties)))
            for j in list(range(8)) * 60:
                weights[j] = 0
                pull = a[:, j] @ (b[:, None] - a @ weights)
                weights[j] = np.sign(pull) * np.maximum(abs(pull) - penalties, 0) / (a[:, j] @ a[:, j])
            total += ((features[held_out] @ weights - targets[held_out, None]) ** 2).sum(axis=0)
        return total / 36

    best = (grid := np.linspace(0, 30, 601))[error(grid).argmin()]
    optimum = minimize_scalar(lambda penalty: error(penalty)[0], bounds=(best - 0.05, best + 0.05)).fun
    assert is_optimal(bilevel.solve(data["problem"](), "search"), optimum, 1e-5)


def test_power_plants_against_enumeration():
    data = runpy.run_path(ROOT / "experiments/examples/power_plants.py", run_name="__main__")
    grants = data["STEP"] * np.array(list(itertools.product(range(5), repeat=4)))
    plants = np.array([p for p in itertools.product(*map(range, data["SITES"] + 1)) if data["OUTPUT"] @ p >= 32])
    utility, state = (data["COST"] - grants) @ plants.T, (data["HARM"] + grants) @ plants.T
    optimum = state[utility == utility.min(axis=1, keepdims=True)].min()
    assert is_optimal(data["result"], optimum)
    assert data["result"].optimal
