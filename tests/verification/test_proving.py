"""Points that sampling and local solves let pass, and followers whose regret must be proved."""

import itertools

import casadi as ca
import numpy as np
import pytest
from helpers import model

import bilevel
from bilevel.model.standard import standardize
from bilevel.verification.checker import Checker
from bilevel.verification.replies import Replies


@pytest.mark.parametrize(("size", "seed"), [*((10, seed) for seed in range(6)), (14, 0), (14, 1)])
def test_the_second_best_corner_of_a_cube_is_rejected(size, seed):
    rng = np.random.default_rng(seed)
    root, tilt = rng.normal(size=(size, size)), rng.normal(size=size)
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=size)))
    best, second = corners[np.argsort(corners @ tilt - ((corners @ root.T) ** 2).sum(axis=1))[:2]]
    problem = bilevel.Problem()
    follower = problem.add_follower()
    y = follower.variable("y", size, lower=-1, upper=1)
    problem.leader.minimize(y[0])
    follower.minimize(ca.dot(tilt, y) - ca.sumsqr(ca.mtimes(root, y)))
    assert bilevel.check(problem, {"y": second}).status == "follower_deviates"
    assert bilevel.check(problem, {"y": best}).verified


def test_isolated_feasible_points_are_found():
    rows = ["x + k >= 3", "k <= 2*x", "2*x + k <= 12", "3*x - 2*k <= 4", "sin(pi*k) == 0"]
    problem = model({"x": (0,)}, "x - 4*k", {"k": (0,)}, "k", [], rows)
    result = bilevel.check(problem, {"x": 2.7, "k": 4})
    assert (result.status, result.regrets) == ("follower_deviates", [pytest.approx(1)])


@pytest.mark.parametrize("follower", ["w^2 - 1e-10*y", "w^2 + 1e-20*(y - 1e10)^2"])
def test_a_proof_has_no_reach(follower):
    result = bilevel.check(model({}, "y", {"y": (0,), "w": ()}, follower), {"y": 0, "w": 0})
    assert not result.verified


def test_beckmanns_objective_is_proved():
    """Two roads with BPR delays and a capacity that the leader has raised; equal loads are the equilibrium."""
    delays = "a + 0.03*a^5/(1 + x)^4 + b + 0.03*b^5/16"
    problem = model({"x": (0, 5)}, "x", {"a": (0,), "b": (0,)}, delays, [], ["a + b == 6"])
    result = bilevel.check(problem, {"x": 1, "a": 3, "b": 3})
    assert (result.verified, result.regret_basis) == (True, ["proved"])


def test_a_lasso_is_proved():
    problem = model({"x": (0, 5)}, "x", {"a": (), "b": ()}, "(a - 3)^2/2 + (b - 0.5)^2/2 + x*(abs(a) + abs(b))")
    result = bilevel.check(problem, {"x": 1, "a": 2, "b": 0})
    assert (result.verified, result.regret_basis) == (True, ["proved"])


@pytest.mark.parametrize("row", ["y^2 >= 1", "y^2 == 1"])
def test_a_steep_convex_cost_does_not_hide_a_concave_constraint(row):
    result = bilevel.check(model({}, "y", {"y": ()}, "10*(y - 0.1)^2", [], [row]), {"y": -1})
    assert (result.status, result.regrets) == ("follower_deviates", [pytest.approx(4)])


def test_the_tip_of_a_cusp_passes():
    problem = model({"x": (-1, 1)}, "x", {"y": (-2, 2), "w": (0, 2)}, "-y", [], ["w + (y - x)^3 <= 0"])
    assert all(bilevel.check(problem, {"x": x, "y": x, "w": 0}).verified for x in (-0.5, 0, 0.3))


@pytest.mark.parametrize(("unit", "shift"), [(1, 0), (1e-7, 0), (1e5, 0), (1, 1e7)])
def test_a_slack_constraint_has_no_dual_in_any_units(unit, shift):
    """The cheap plant has room left, so it sets the price, however much the leader would like the dear one's."""
    cheap = f"(cheap/{unit} - {shift})"
    rows = [{"demand": f"{cheap} + dear == 9.9"}, f"{cheap} <= 10"]
    problem = model({}, "-dual(demand)", {"cheap": (), "dear": (0, 1)}, f"3*{cheap} + 20*dear", [], rows)
    result = bilevel.check(problem, {"cheap": unit * (9.9 + shift), "dear": 0})
    assert result.duals["demand"] == pytest.approx(3)


def test_a_check_whose_last_descent_the_deadline_cuts_short_passes_nothing(monkeypatch):
    form = standardize(model({"x": (0, 1)}, "x", {"y": (-1, 1)}, "-erf(y)^2"))  # SCIP has no erf
    descend, descents, last = Replies.descend, [], None

    def counted(*arguments):
        descents.append(arguments)
        if len(descents) == last:
            checker.followers[0].deadline = -np.inf
        return descend(*arguments)

    monkeypatch.setattr(Replies, "descend", counted)
    checker = Checker(form)
    assert checker.judge(np.array([0.0, 1.0])).verified
    checker, last = Checker(form), len(descents)
    descents.clear()
    assert checker.judge(np.array([0.0, 1.0])).status == "not_found"
