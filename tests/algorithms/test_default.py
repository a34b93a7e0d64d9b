"""The presets `default` and `global`. The soundness of their bounds has tests of its own."""

import json
import math
import signal

import casadi as ca
import numpy as np
import pytest
from helpers import CASES, is_optimal, model

import bilevel
from bilevel import components as parts
from bilevel.scip.tree import Tree


@pytest.mark.parametrize(("family", "n"), [("tolls", 2), ("tariff", 8), ("bidding", 12), ("interdiction", 6)])
def test_duality_proves_a_market_in_few_nodes(family, n):
    problem = bilevel.load(family, n=n, seed=0)
    known = bilevel.load(f"{family}_n{n}_seed0").best_known.leader
    result = bilevel.solve(problem, parts.BranchAndBound(nodes=2000))
    assert result.optimal
    assert is_optimal(result, known, 1e-4)


def test_a_firm_that_the_market_cannot_do_without_gets_a_bound():
    """It offers a price, and sells the 20 that its rival cannot at any price; at 50 it would sell all 100."""
    follower, rows = {"own": (0, 100), "rival": (0, 80)}, [{"demand": "own + rival == 100"}]
    problem = model({"bid": (0, 300)}, "-dual(demand)*own", follower, "bid*own + 50*rival", [], rows)
    result = bilevel.solve(problem, parts.BranchAndBound())
    assert result.optimal
    assert is_optimal(result, -300 * 20)


@pytest.mark.parametrize("family", ["cubic", "double_well"])
def test_value_cuts_prove_many_independent_choices(family):
    problem = bilevel.load(family, n=6)
    result = bilevel.solve(problem)
    assert (result.optimal, result.regret_basis) == (True, ["proved"])
    assert is_optimal(result, problem.best_known.leader, 1e-4)


def test_without_value_cuts_the_bound_is_the_kkt_systems():
    problem = model({"x": (1, 2)}, "x + y^2", {"y": (-2, 2)}, "(y^2 - 1)^2")
    plain, cut = (bilevel.solve(problem, method) for method in ("scip", "default"))
    assert (plain.optimal, plain.bound) == (False, pytest.approx(1, abs=1e-3))
    assert (cut.optimal, cut.bound) == (True, pytest.approx(2, abs=1e-3))


def test_infeasibility_is_proved():
    result = bilevel.solve(bilevel.load(CASES / "infeasible_coupling.yaml"))
    assert (result.status, abs(result.bound), result.optimal) == ("infeasible", float("inf"), False)
    assert result.reason.startswith("it is proved")
    assert json.dumps(result.to_dict(), allow_nan=False)


def test_a_small_objective_gets_a_tighter_gap():
    result = bilevel.solve(model({"x": (-3, 1)}, "1e-6*((x - 1)^2 + y^2)", {"y": ()}, "y^3 - 3*y", [], ["y >= x"]))
    assert result.optimal
    assert result.bound <= result.leader_objective == pytest.approx(1e-6, rel=1e-3)


def test_a_function_that_scip_lacks_is_named():
    problem = bilevel.Problem()
    follower = problem.add_follower()
    x, y = problem.leader.variable("x", lower=0, upper=1), follower.variable("y")
    problem.leader.minimize(ca.erf(x) + y)
    follower.minimize((y - x) ** 2)
    result = bilevel.solve(problem, "global")
    assert (result.verified, result.bound, result.optimal) == (True, None, False)
    assert "quality unknown" in repr(result)
    assert "'erf'" in repr(result)


def test_a_seed_fixes_the_answer_whatever_the_time_limit():
    problem = bilevel.load("tariff", n=8, seed=1)
    first, second = (bilevel.solve(problem, time_limit=limit).to_dict() | {"seconds": 0} for limit in (None, 100))
    assert first == second


def test_ctrl_c_prints_the_incumbent(command, monkeypatch):
    monkeypatch.setattr(Tree, "_optimize", lambda tree: signal.raise_signal(signal.SIGINT))
    status, out, _ = command("solve", "tp07", "--json")
    assert (status, json.loads(out)["verified"], json.loads(out)["stop"]) == (130, True, "interrupted")
    with pytest.raises(KeyboardInterrupt):
        bilevel.solve(bilevel.load("tp07"))


@pytest.mark.parametrize("words", ["solve tp99 --json", "solve tp01 --json --wrong", "check tp07 y1=1 --json"])
def test_bad_input_is_json_too(command, words):
    status, out, errors = command(*words.split())
    assert (status, json.loads(out)["verified"]) == (2, False)
    assert json.loads(out)["error"] in errors


def test_the_plot_obeys_the_time_limit(command, monkeypatch):
    from bilevel.solving.responses import Responses

    calls, at = [], Responses.at
    monkeypatch.setattr("bilevel.cli.answer_plot.LEAST_SECONDS", 1e-9)
    monkeypatch.setattr(Responses, "at", lambda *arguments, **more: calls.append(1) or at(*arguments, **more))
    command("solve", "tp07", "time_limit=1e-9", "--plot", "a.png")
    assert len(calls) < 5


@pytest.mark.parametrize("method", ["default", "search"])
def test_a_flat_follower_does_not_flatter_the_leader(method):
    flat = model({"x": (-1, 1)}, "x^2 - 100*y", {"y": (-2, 2)}, "(y - x)^4")
    assert is_optimal(bilevel.solve(flat, method), -99, 5e-5)
    assert bilevel.respond(flat, {"x": 1})["y"] == pytest.approx(1, abs=1e-4)


def test_a_solve_that_is_cut_short_says_so():
    result = bilevel.solve(bilevel.load("tolls", n=2), callback=lambda best: True)
    assert "stopped before" in result.why_no_bound


def test_a_nonconvex_minimax_problem_is_proved_by_cuts_alone():
    """The follower takes the farther end of its interval, so the leader goes to the middle."""
    result = bilevel.solve(model({"x": (-3, 3)}, "(y - x)^2 + sin(y)", {"y": (0, math.pi)}, "-(y - x)^2 - sin(y)"))
    assert result.optimal
    worst = max((y - result["x"]) ** 2 + math.sin(y) for y in np.linspace(0, math.pi, 9999))
    assert [result.leader_objective, result["x"]] == pytest.approx([worst, math.pi / 2], abs=1e-3)


def test_a_small_objective_that_uses_a_dual_gets_a_tighter_gap():
    """The price is 5e-8 as long as the leader sells at most 6, and 2e-8 beyond."""
    follower, rows = (
        {"own": (0,), "cheap": (0, 4), "dear": (0, 20)},
        [{"demand": "1e4*(own + cheap + dear) == 1e5"}, "own <= x"],
    )
    problem = model({"x": (0, 9)}, "(1e-6 - 1e2*dual(demand))*own", follower, "1e-4*(2*cheap + 5*dear)", [], rows)
    assert bilevel.solve(problem).leader_objective == pytest.approx((1e-6 - 5e-6) * 6)


@pytest.mark.parametrize("method", ["paper", bilevel.Method(solver=parts.Slsqp())])
def test_a_dense_step_that_would_pass_the_time_limit_is_not_begun(method, monkeypatch):
    monkeypatch.setattr("bilevel.nlp.solver.DENSE_STEP_SECONDS", 1.0)
    result = bilevel.solve(model({"x": (0, 1)}, "x - y", {"y": (0, 1)}, "x*y^2 - y"), method, time_limit=20)
    assert (result.verified, result.stop, result.history) == (True, "time_limit", [])
