"""What the framework does for any algorithm, and what no algorithm can do."""

import itertools
import runpy
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import CASES, ROOT, is_optimal, model
from scipy.optimize import approx_fprime, minimize_scalar

import bilevel
from bilevel import components as parts
from bilevel.driver import search
from bilevel.model.standard import standardize

EXAMPLE = ROOT / "experiments/examples/random_leader"


def problem():
    """The follower answers y = min(x, 1). The optimum is 1, at (2, 1); the start's response costs 8."""
    return model({"x": (0, 3)}, "(x - 2)^2 + (y - 2)^2", {"y": (-3, 3)}, "(y - x)^2", [], ["y <= 1"])


def test_the_worked_example_keeps_its_contract_and_joins_a_sweep(command):
    parts.check_contract(runpy.run_path(EXAMPLE / "random_leader.py")["RandomLeader"](trials=20))
    words = "run -m algorithm=multistart,random_leader problems.path=tp12 seeds=1 out=o"
    assert command(*words.split(), "--config-dir", EXAMPLE)[0] == 0
    runs = bilevel.load_runs("o").set_index("variant")
    assert runs["solved"].all()
    assert runs.loc["algorithm=random_leader", "evaluations"] > 0


def test_a_function_may_return_its_point():
    def outside_solver(view):
        return view.respond([minimize_scalar(lambda x: view.leader.objective(view.respond([x])), bounds=(1, 3)).x])

    result = bilevel.solve(problem(), outside_solver)
    assert is_optimal(result, 1)
    assert (result.found_by, result.stop, result.bound, result.optimal) == ("outside_solver", "finished", None, False)


@pytest.mark.parametrize("point", [[2, 2], {"x": 2, "y": 0.9}, [np.nan, 1], [2, np.inf]])
def test_a_wrong_point_is_never_the_answer(point):
    result = bilevel.solve(problem(), lambda view: point)
    assert (result.leader_objective, result.found_by) == (pytest.approx(8), "the start")


@pytest.mark.parametrize(("point", "words"), [([1], "2 number"), ({"x": 1}, "no value for y"), ("far", "not a str")])
def test_a_malformed_point_is_named(point, words):
    with pytest.raises(bilevel.InputError, match=words):
        bilevel.solve(problem(), lambda view: point)


def test_an_offered_point_cannot_be_changed_afterwards():
    def tamper(view, incumbent):
        incumbent.offer(z := np.array([2.0, 1.0]))
        z[1] = incumbent.point[1] = 2.0
        for array in (view.lower, view.start, view.leader.upper):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 1.0

    assert bilevel.solve(problem(), tamper).values == {"x": 2, "y": 1}


def test_a_bound_closes_the_gap_and_ends_the_algorithm():
    def endless(view, incumbent):
        incumbent.offer_bound(1.0)
        for x in itertools.count():
            incumbent.offer(view.respond([x]))

    result = bilevel.solve(problem(), endless)
    assert (result.optimal, result.stop, result.bound) == (True, "gap_closed", 1)


def test_a_bound_that_a_checked_point_beats_is_withdrawn():
    result = bilevel.solve(problem(), lambda view, incumbent: incumbent.offer_bound(2.0) or [2, 1])
    assert (result.bound, result.gap, result.optimal) == (None, None, False)
    assert "withdrawn" in repr(result)


def test_a_bound_is_in_the_leaders_own_sense():
    maximizing = bilevel.Problem()
    follower = maximizing.add_follower()
    y = follower.variable("y", lower=3, upper=3)
    maximizing.leader.maximize(y)
    follower.minimize(y)
    result = bilevel.solve(maximizing, lambda view, incumbent: incumbent.offer_bound(-5.0))
    assert (result.bound, result.gap) == (5, pytest.approx(2 / 4))
    assert "within 66.7% of the global optimum (bound 5)" in repr(result)


@pytest.mark.parametrize("call", [lambda view: view.leader.objective([1, 1]), lambda view: view.respond([1])])
def test_the_clock_stops_an_algorithm_that_swallows_errors(call):
    def stubborn(view):
        while True:
            try:
                call(view)
            except Exception:
                continue

    result = bilevel.solve(problem(), stubborn, time_limit=0.1)
    assert (result.stop, result.verified) == ("time_limit", True)


def test_the_functions_agree_with_differences_and_are_counted():
    def examine(view):
        z = view.start + 0.3
        for level in (view.leader, *view.followers):
            for function in (level.objective, level.inequalities, level.equalities):
                if function.expression.numel():
                    assert function.jacobian(z).ravel() == pytest.approx(approx_fprime(z, function).ravel(), abs=1e-5)
            assert level.objective.hessian(z) == pytest.approx(approx_fprime(z, level.objective.jacobian), abs=1e-5)

    assert bilevel.solve(bilevel.load("tp13"), examine).evaluations > 20


@pytest.mark.parametrize(
    ("follower", "rows", "linear", "quadratic", "convex"),
    [
        ("x*y", ["x*y <= 1"], True, True, True),
        ("(y - x)^2 + abs(y)", [], False, True, True),
        ("x*y^2", [], False, True, False),
        ("exp(y) + y^4", ["y^2 <= 1 + x^2"], False, False, True),
        ("-abs(y)", [], False, False, False),
    ],
)
def test_the_structure(follower, rows, linear, quadratic, convex):
    seen = []
    bilevel.solve(model({"x": (-1, 1), "u": ()}, "u^2 + y", {"y": (-2, 2)}, follower, [], rows), seen.append)
    (found,) = seen[0].structure.followers
    assert (found.is_linear, found.is_quadratic, found.is_convex) == (linear, quadratic, convex)
    assert seen[0].structure.linking.tolist() == [0] * ("x" in follower + "".join(rows).replace("exp", ""))


@dataclass(frozen=True)
class Boastful(parts.Algorithm):
    def run(self, problem, incumbent, rng):
        incumbent.offer_bound(3.0)


@dataclass(frozen=True)
class Idle(parts.Algorithm):
    def run(self, problem, incumbent, rng):
        pass


@pytest.mark.parametrize(("algorithm", "rule"), [(Boastful(), "cuts off"), (Idle(), "offers a point")])
def test_a_broken_algorithm_is_told_the_rule(algorithm, rule):
    with pytest.raises(AssertionError, match=rule):
        parts.check_contract(algorithm)


@pytest.mark.parametrize(
    ("words", "algorithms"),
    [
        ("method=default,search", ["Portfolio", "Multistart"]),
        ("search.cuts=true,false", ["Multistart"] * 2),
        ("method=default mode=search smoothing=chks,scholtes", ["Portfolio"] * 2),
        ("algorithm=portfolio smoothing=chks,scholtes", ["Portfolio"] * 2),
        ("experiment=ingredients", ["Multistart"] * 7),
    ],
)
def test_scip_masks_no_study_of_the_search(words, algorithms):
    from bilevel.settings.composer import Composer
    from bilevel.study.plan import make_plan

    plan = make_plan([*words.split(), "problems.path=tp01"], Composer())
    assert [variant.settings["algorithm"] for variant in plan.variants] == algorithms


@pytest.mark.parametrize(("x", "y"), [(0.5, 0.5), (3, 1)])
def test_respond(x, y):
    result = bilevel.respond(problem(), {"x": x})
    assert (result.verified, result["y"], result.bound) == (True, pytest.approx(y), None)


@pytest.mark.parametrize("follower", ["x*y", "(y^2 - 1)^2 + x*y"])
@pytest.mark.parametrize("sign", [1, -1])
def test_respond_breaks_a_tie_for_the_leader(follower, sign):
    result = bilevel.respond(model({"x": (-1, 1)}, f"{sign}*y", {"y": (-1, 1)}, follower), {"x": 0})
    assert (result.verified, result["y"], result.optimal) == (True, pytest.approx(-sign, abs=1e-6), False)


def test_respond_shows_a_response_that_breaks_a_constraint_of_the_leader():
    coupled = bilevel.load(CASES / "infeasible_coupling.yaml")
    result = bilevel.respond(coupled, {"x": 1})
    assert result.status == "infeasible"
    assert result.regrets == pytest.approx([0], abs=1e-8)


@pytest.mark.parametrize(("decision", "words"), [({}, "no value for x"), ({"x": 1, "y": 1}, "'y' is a follower's")])
def test_respond_takes_the_leaders_variables(decision, words):
    with pytest.raises(bilevel.InputError, match=words):
        bilevel.respond(problem(), decision)


def test_the_log_and_the_progress_line_go_to_standard_error(capsys, monkeypatch):
    bilevel.solve(bilevel.load("tp07"), "search", verbose=True)
    out, log = capsys.readouterr()
    assert (out, "objective" in log, "incumbent 13.16438" in log) == ("", True, True)

    def slow(view, incumbent):
        incumbent.offer([3, 1])
        incumbent.offer_bound(0.5)
        while "gap" not in (shown := capsys.readouterr().err):
            view.respond([1])
        seen.append(shown)

    seen = []
    monkeypatch.setattr("bilevel.solving.monitor.QUIET_SECONDS", 0.2)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    bilevel.solve(problem(), slow, time_limit=20)
    assert "incumbent 2  bound 0.5  gap 50.00%" in seen[0]


def test_an_algorithm_is_not_credited_with_what_the_diagnosis_finds():
    result = bilevel.solve(bilevel.load("tp07"), Idle())
    assert (result.status, result.values) == ("not_found", {})
    assert "though there is one" in result.reason
    idle = search(standardize(problem()), bilevel.Method(algorithm=Idle()), 0, np.zeros(2), credits_start=False)
    assert (idle.verified, idle.iterations, idle.evaluations) == (False, 0, 0)


def test_an_outside_bound_is_marked_as_unchecked():
    modest = bilevel.solve(problem(), lambda view, incumbent: incumbent.offer_bound(0.5))
    assert "the word of <lambda>, unchecked" in modest.reason


def test_the_leaders_function_finds_the_duals_that_it_uses():
    priced = model({"x": (0, 1)}, "x*dual(cap)", {"y": ()}, "(y - 3)^2", [], [{"cap": "y <= x"}])
    seen = []
    bilevel.solve(priced, lambda view: seen.append(view.leader.objective(view.respond([1]))))
    assert seen == pytest.approx([-4])
