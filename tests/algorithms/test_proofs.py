"""No bound cuts off the optimum, and no wrong point is verified."""

import math

import casadi as ca
import numpy as np
import proofs
import pytest
from helpers import CASES, is_optimal, model

import bilevel
from bilevel import components as parts
from bilevel.solving.best import Best

ROUNDS = 3  # of seeds for each kind. Each disguise meets ten kinds, and the benchmark runs through all pairs


@pytest.mark.parametrize("kind", range(len(proofs.KINDS)), ids=list(proofs.KINDS))
def test_seeded_problems_in_disguise(kind):
    trials = {seed: proofs.trial(seed) for seed in range(kind, ROUNDS * len(proofs.KINDS), len(proofs.KINDS))}
    faults = {seed: story for seed, (columns, story) in trials.items() if columns & proofs.FALSE_CLAIMS}
    assert not faults
    assert sum(proofs.MISSED in columns for columns, _ in trials.values()) <= 1
    assert any(proofs.PROVED in columns for columns, _ in trials.values())


@pytest.mark.parametrize("kind", range(len(proofs.ORDINARY)), ids=list(proofs.ORDINARY))
def test_ordinary_models(kind):
    trials = [proofs.trial(kind + k * len(proofs.ORDINARY), is_ordinary=True) for k in range(1, 1 + ROUNDS)]
    assert not [story for columns, story in trials if columns & proofs.FALSE_CLAIMS]
    assert any(proofs.PROVED in columns for columns, _ in trials)


def test_the_seeds_run_through_every_kind_in_every_disguise():
    count = len(proofs.KINDS) * len(proofs.DISGUISES)
    assert len(set(map(proofs.names, range(count)))) == count


@pytest.fixture
def bound_against(monkeypatch):
    """The bound when SCIP is asked to prove a poor value, and no better point gets to refute it."""

    def bound(problem, value, nodes=200):
        monkeypatch.setattr(Best, "cutoff", value)
        monkeypatch.setattr(Best, "admit", lambda *_: None)
        monkeypatch.setattr("bilevel.driver.diagnose", lambda *_, **__: None)
        monkeypatch.setattr("bilevel.algorithms.bounding.relaxed.Relaxed._offer", lambda *_: None)
        monkeypatch.setattr("bilevel.algorithms.witness.Witness._grow_second_tree", lambda *_: None)
        found = bilevel.solve(problem, parts.BranchAndBound(nodes=nodes)).bound
        return -math.inf if found is None else found

    return bound


# Steep curved rows, remote and wide variables, a tiny argument of a logarithm, and cuts without a qualification.
HARD_SEEDS = [19, 135, 183, 191, 351, 422, 615, 787, 807, 831, 926, 995, 997, 2395, 7491, 9011, 9574, 9782, 20342]


@pytest.mark.parametrize("seed", [*HARD_SEEDS, *range(200, 200 + len(proofs.KINDS))])
def test_a_value_that_is_slightly_too_poor_is_not_proved(seed, bound_against):
    disguised, (optimum, *_) = proofs.generate(seed)
    size = 1 + abs(optimum) if math.isfinite(optimum) else 0.0
    value = disguised.scale * (max(optimum, -1e3) + disguised.offset + 2e-3 * size)
    assert disguised.plain(bound_against(disguised.problem, value)) <= optimum + 2e-5 * size


def chain(ratio, length):
    y = {"y0": (0, 1)} | {f"y{i + 1}": () for i in range(length)}
    rows = ["y0 >= x", *(f"{ratio}*y{i + 1} >= y{i}" for i in range(length))]
    return {"x": (0, 1)}, "-y0", y, f"y{length}", [], rows


@pytest.mark.parametrize(
    ("arguments", "optimum"),
    [
        (chain(1000, 3), -1),
        (chain(2, 40), -1),
        (({"x": (0, 60)}, "-x", {"y": (0,)}, "(y - exp(x))^2"), -60),  # y is beyond SCIP's infinity
        (({"x": (0, 0)}, "y^2", {"y": (-2, 2)}, "(y + 1)^2 + x*sqrt(y)"), 0),  # the root cancels, its domain does not
        (({"x": (0, 1)}, "(y + 1)^2", {"y": (-2, 2)}, "(y + 1)^2 + (x + 1)*sqrt(y) - x*sqrt(y) - sqrt(y)"), 1),
        (({"x": (0, 1)}, "x + y", {"y": (-1, 1)}, "y", [], ["y^4 <= 0"]), 0),
    ],
)
def test_what_scip_cannot_see_gives_no_false_bound(arguments, optimum, bound_against):
    assert bound_against(model(*arguments), optimum + 0.1) <= optimum + 1e-6


@pytest.mark.parametrize(("leader", "lower"), [("1/x + y", -1), ("0.01*log(x) + y", 0)])
def test_there_is_no_bound_next_to_a_pole(leader, lower):
    result = bilevel.solve(model({"x": (lower, 1)}, leader, {"y": (0, 1)}, "y"))
    assert (result.optimal, result.bound) == (False, None)


def test_a_pole_that_the_constraints_keep_away_costs_no_proof():
    result = bilevel.solve(model({"x": (0, 1)}, "x - 1/y", {"y": (0, 3)}, "y", [], ["y >= x + 1"]))
    assert result.optimal
    assert is_optimal(result, -1)


def test_a_leader_that_has_run_away_is_unbounded():
    problem = model({"x": (0,)}, "-3*x + w", {"y": (0,), "w": (0,)}, "y + (x - 2)*w", [], ["y >= 4*x - 1"])
    assert bilevel.solve(problem).status == "unbounded"


def test_numerical_trouble_prints_nothing(capfd):
    for seed in (28, 100, 172):  # SCIP gives up on the linear programs of some of these
        bilevel.solve(proofs.generate(seed)[0].problem)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", range(2))
def test_a_variable_that_only_constraints_make_narrow(seed):
    """A flexibility index: the least spread d of a load and a friction at which no valve gives the pressure."""
    problem = bilevel.Problem()
    leader, follower = problem.leader, problem.add_follower()
    d, load = leader.variable("d", lower=0, upper=2), leader.variable("load", lower=1, upper=9)
    friction = leader.variable("friction", lower=0, upper=1)
    valve, worst = follower.variable("valve", lower=0.1, upper=1), follower.variable("worst", lower=-50, upper=50)
    leader.minimize(d)
    leader.subject_to(worst == 0, load <= 4 + d, load >= 4 - d, friction <= 1e-6 * (2 + d), friction >= 1e-6 * (2 - d))
    follower.minimize(worst)
    follower.subject_to(load**2 - (100 - 1e6 * friction * load**2) * valve**2 <= worst)
    result = bilevel.solve(problem, seed=seed)
    assert is_optimal(result, 1.0, 1e-4)  # (4 + d)^2 (3 + d) = 100


@pytest.mark.parametrize("method", ["default", "search", "paper"])
def test_no_answer_is_worse_than_the_start_or_the_response_to_it(method):
    problem = model({"x": (0, 10)}, "0.01*x - exp(-1e4*(y - 7.3)^2)", {"y": ()}, "(y - x)^2")
    for start in ({"x": 7.3, "y": 7.3}, {"x": 7.3}):
        assert bilevel.solve(problem, method, start=start).leader_objective <= 0.073 - 1 + 1e-9


def test_a_kink_has_its_sign_where_the_leader_uses_a_dual():
    problem = model({"x": (0.2, 3)}, "dual(cap)*x", {"y": (-3, 3)}, "(y - 3)^2 + abs(y)", [], [{"cap": "y <= x"}])
    assert bilevel.check(problem, {"x": 1, "y": 1}).duals == pytest.approx({"cap": -3})
    assert is_optimal(bilevel.solve(problem), -3.125)


def test_an_interpolant_beside_a_kink():
    grid = np.linspace(-6, 6, 25)
    square, problem = ca.interpolant("square", "bspline", [grid], grid**2), bilevel.Problem()
    follower = problem.add_follower()
    x, y = (level.variable(name, 5, lower=-3, upper=3) for level, name in ((problem.leader, "x"), (follower, "y")))
    problem.leader.minimize(sum(square(x[i] - 1) + square(y[i] - 2) for i in range(5)))
    follower.minimize(ca.norm_1(y - x))
    result = bilevel.solve(problem)
    assert is_optimal(result, 2.5)
    assert result.bound is None
    assert "square" in result.why_no_bound


@pytest.mark.parametrize(("name", "optimum"), [("contract", 3575), ("inspection", 6937.55), ("benefit", -17238.718)])
def test_models_on_which_rounding_decides(name, optimum):
    """A value cut that reads 0 <= 0, an optimum on an integer follower's tie, and a flat follower with a kink."""
    assert is_optimal(bilevel.solve(bilevel.load(CASES / "traps" / f"{name}.yaml")), optimum, 1e-4)
