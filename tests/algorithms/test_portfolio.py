"""Algorithms take turns, and each member that finds points does so by itself."""

import itertools

import casadi as ca
import numpy as np
import pytest
from helpers import ROOT, is_optimal, model
from scipy.optimize import linprog

import bilevel
from bilevel import components as parts
from bilevel.solving.view import workspace_of
from bilevel.support.work import charge
from bilevel.verification.checker import Checker

EXAMPLE = ROOT / "experiments/examples/random_leader"


def problem():
    """The follower answers y = min(x, 1). The optimum is 1, at (2, 1)."""
    return model({"x": (0, 3)}, "(x - 2)^2 + (y - 2)^2", {"y": (-3, 3)}, "(y - x)^2", [], ["y <= 1"])


def test_an_endless_member_starves_no_other_and_is_closed():
    log = []

    def endless(view, incumbent):
        try:
            while True:
                view.leader.objective(view.start)
        finally:
            log.append("closed")

    result = bilevel.solve(problem(), parts.Portfolio(members=[endless, "branch_and_bound"]))
    assert (result.optimal, result.found_by, log) == (True, "BranchAndBound", ["closed"])


def test_a_member_that_gains_gets_more_work_and_the_default_ends_when_none_does():
    steps = {"gaining": 0, "idle": 0}

    def gaining(view, incumbent):
        for x in np.linspace(0, 1, 100):
            steps["gaining"] += 1
            charge(0.05)
            incumbent.offer([x, x])
        steps["meanwhile"] = steps["idle"]

    def idle(view, incumbent):
        while True:
            steps["idle"] += 1
            charge(0.05)
            incumbent.offer(None)

    result = bilevel.solve(problem(), parts.Portfolio(members=[idle, gaining]))
    assert (result.stop, result.leader_objective) == ("work_limit", pytest.approx(2))
    assert 5 <= steps["meanwhile"] <= 25


def test_discoveries_keep_the_default_going_and_earn_no_favour():
    steps = {"idle": 0}

    def discovering(view, incumbent):
        for _ in range(100):
            workspace_of(view).budget.discoveries += 1
            charge(0.05)
            incumbent.offer(None)
        steps["meanwhile"] = steps["idle"]

    def idle(view, incumbent):
        while True:
            steps["idle"] += 1
            charge(0.05)
            incumbent.offer(None)

    assert bilevel.solve(problem(), parts.Portfolio(members=[idle, discovering])).stop == "work_limit"
    assert 95 <= steps["meanwhile"] <= 105


def test_dear_checks_earn_more_patience(monkeypatch):
    def idle(view, incumbent):
        while True:
            steps.append(charge(0.05))
            incumbent.offer(None)

    judge, counts = Checker._measure_regrets, []
    for work in (0, 0.005, 0.05):
        steps = []
        monkeypatch.setattr(Checker, "_measure_regrets", lambda *given, work=work: charge(work) or judge(*given))
        bilevel.solve(model({"x": (0, 3)}, "exp(x) + y", {"y": (-3, 3)}, "(y - x)^2"), parts.Portfolio(members=[idle]))
        counts.append(len(steps))
    assert counts[0] < 20 < counts[1] < 35 < counts[2] < 50


def test_a_point_that_only_the_diagnosis_finds_is_improved():
    def late(view, incumbent):
        while incumbent.point is None:
            charge(0.05)
            incumbent.offer(None)
        incumbent.offer([2, 1])

    strip = model({"x": (0, 3)}, "(x - 2)^2 + (y - 2)^2", {"y": (-3, 3)}, "(y - x)^2", ["x >= 1.7"], ["y <= 1"])
    result = bilevel.solve(strip, parts.Portfolio(members=[late]), start={"x": 0})
    assert (result.found_by, result.leader_objective) == ("late", pytest.approx(1))


def test_a_member_may_decline_but_an_error_is_raised():
    def picky(view):
        raise parts.Unsupported("only for two followers")

    assert bilevel.solve(problem(), parts.Portfolio(members=[picky, "multistart"])).verified
    with pytest.raises(ZeroDivisionError):
        bilevel.solve(problem(), parts.Portfolio(members=[lambda view: 1 / 0, "multistart"]))


def test_a_users_algorithm_is_a_member_by_its_name(command):
    words = ["solve", "tp07", "algorithm.members=[random_leader,repair]", "--config-dir", EXAMPLE]
    status, out, _ = command(*words)
    assert (status, "Found by RandomLeader" in out) == (0, True)
    status, _, errors = command("solve", "tp12", "algorithm.members=[multistrat]")
    assert (status, "did you mean 'multistart'" in errors) == (2, True)


def test_lists_of_members_are_swept(command, no_report):
    words = "run -m algorithm.members=[multistart],[nested,random_leader] problems.path=tp12 seeds=1 out=o"
    assert command(*words.split(), "--config-dir", EXAMPLE)[0] == 0
    runs = bilevel.load_runs("o")
    assert (runs["variant"].nunique(), runs["solved"].all()) == (2, True)


@pytest.mark.parametrize("switch", ["local_search", "branch_and_bound", "duality", "neighbourhoods", "nested"])
def test_the_switches_still_work(switch):
    result = bilevel.solve(problem(), parts.Portfolio(**{switch: False}))
    assert is_optimal(result, 1)
    assert result.optimal == (switch != "branch_and_bound")


def test_an_algorithm_shows_its_work(capsys):
    def halving(view, incumbent):
        for k in range(3):
            incumbent.record(residual=0.5**k)
        incumbent.offer([2, 0.5])

    result = bilevel.solve(problem(), halving, verbose=True)
    assert result.records == [{"residual": 1}, {"residual": 0.5}, {"residual": 0.25}]
    assert "the follower would gain" in capsys.readouterr().err
    with pytest.raises(bilevel.InputError, match="'residual' must be one number"):
        bilevel.solve(problem(), lambda view, incumbent: incumbent.record(residual=[1, 2]))


@pytest.mark.parametrize(("family", "n"), [("tolls", 4), ("tariff", 8)])
def test_alternating_directions_come_near_the_proved_optimum(family, n):
    stated = bilevel.load(family, n=n, seed=0)
    found, proved = bilevel.solve(stated, parts.AlternatingDirections()), bilevel.solve(stated)
    assert (proved.optimal, found.verified, found.found_by) == (True, True, "AlternatingDirections")
    assert found.leader_objective == pytest.approx(proved.leader_objective, rel=0.05)


def test_alternating_directions_take_a_quadratic_follower():
    """The follower buys 5 - x, so the revenue is largest at x = 2.5."""
    result = bilevel.solve(
        model({"x": (0, 9)}, "-x*y", {"y": (0, 9)}, "x*y + (y - 5)^2/2"), parts.AlternatingDirections()
    )
    assert is_optimal(result, -6.25, 2e-2)


def test_the_line_search_finds_the_edge_of_a_jump_without_a_bound():
    """The buyer takes the leader's offer up to the rival's price."""
    buyer = {"own": (0, 1), "rival": (0, 1)}
    stated = model({"price": (0,)}, "(100 - price)*own", buyer, "price*own + 5731.5*rival", [], ["own + rival == 1"])
    assert is_optimal(bilevel.solve(stated, parts.LineSearch()), -5631.5, 1e-5)


def test_repair_makes_points_of_a_semi_infinite_program_feasible():
    """The best line through exp on [-1, 1], against a linear program on a grid."""
    stated = bilevel.Problem()
    c, worst = stated.leader.variable("c", 2, lower=-2, upper=2), stated.leader.variable("worst", lower=0, upper=9)
    stated.leader.minimize(worst)
    for sign in (1, -1):
        t = (follower := stated.add_follower()).variable(f"t{sign + 1}", lower=-1, upper=1)
        follower.maximize(error := sign * (c[0] + c[1] * t - ca.exp(t)))
        stated.leader.subject_to(error <= worst)
    grid = np.linspace(-1, 1, 2001)
    rows = np.vstack([np.c_[sign + 0 * grid, sign * grid, -1 + 0 * grid] for sign in (1, -1)])
    least = linprog([0, 0, 1], rows, np.r_[np.exp(grid), -np.exp(grid)], bounds=(None, None)).fun
    result = bilevel.solve(stated, parts.Portfolio(members=["branch_and_bound", "repair"]))
    assert result.optimal
    assert is_optimal(result, least, 1e-4)


def test_a_zero_sum_problem_whose_dual_has_no_bound_is_proved_undualized():
    """The cost of transport is convex in the demand, so the worst demand is at a vertex."""
    rng, stated = np.random.default_rng(0), bilevel.Problem()
    cost, kept, carrier = rng.integers(1, 20, (2, 3)), rng.uniform(0.85, 1, (2, 3)).round(2), stated.add_follower()
    rise, sent = stated.leader.variable("rise", 3, lower=0, upper=1), carrier.variable("sent", (2, 3), lower=0)
    stated.leader.subject_to(ca.sum1(rise) <= 2)
    carrier.subject_to(ca.sum2(sent) <= 45, 15 + 6 * rise == ca.sum1(kept * sent).T)
    carrier.minimize(total := ca.dot(cost, sent))
    stated.leader.maximize(total)
    plants, cities = np.kron(np.eye(2), np.ones(3)), np.hstack([np.diag(row) for row in kept])
    vertices = (np.array(v) for v in itertools.product((0, 1), repeat=3) if sum(v) <= 2)
    worst = max(linprog(cost.ravel(), plants, [45, 45], cities, 15 + 6 * v).fun for v in vertices)
    result = bilevel.solve(stated, parts.Portfolio(members=["branch_and_bound", "undualized"]))
    assert result.optimal
    assert is_optimal(result, worst, 1e-4)


def test_a_model_in_natural_units_is_rescaled():
    """A firm spends 1e6 log(d / 1e8) on prevention under the deductible d; the insurer's best is 1e8 sqrt(10)."""
    risk = "0.01*exp(-spent/1e6)"
    stated = model({"d": (0, 1e9)}, f"{risk}*(1e9 - d) + 0.01*d", {"spent": (0,)}, f"spent + {risk}*d")
    result = bilevel.solve(stated)
    assert result.optimal
    assert is_optimal(result, 2e6 * 10**0.5 - 1e6, 1e-4)


def test_numbers_that_cost_the_bound_are_named():
    result = bilevel.solve(model({"x": (0, 1), "tiny": (0, 1)}, "x + y", {"y": (0, 1)}, "y", ["1e11*x + tiny >= 1"]))
    assert result.bound is None
    assert "'x'" in result.why_no_bound
    assert "'tiny'" in result.why_no_bound


def test_a_local_solve_says_nothing_of_the_integers():
    stated = bilevel.Problem()
    follower = stated.add_follower()
    k, y = stated.leader.variable("k", lower=0, upper=50, integer=True), follower.variable("y", lower=0, upper=50)
    stated.leader.minimize(ca.cos(3 * y) + y / 50)
    follower.minimize((y - k) ** 4 + (y - k) ** 2)
    seen = []
    bilevel.solve(stated, parts.BranchAndBound(), callback=seen.append)
    assert seen
    assert not any(each.converged for each in seen)


def test_an_expression_may_be_nested_hundreds_deep():
    stated = bilevel.Problem()
    follower = stated.add_follower()
    x, y = stated.leader.variable("x", lower=0, upper=1), follower.variable("y", lower=0, upper=1)
    s = y
    for _ in range(300):
        s = ca.sin(s + x)
    stated.leader.minimize(s)
    follower.minimize((y - x) ** 2)
    assert is_optimal(bilevel.solve(stated, parts.BranchAndBound(nodes=8)), 0)
