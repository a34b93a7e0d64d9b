import casadi as ca
import numpy as np
import pytest
from helpers import ROOT
from integer.enumerated import ContinuousLeader, Nonlinear, disagreement

import bilevel
from bilevel.support.errors import Unsupported

CASES = ROOT / "tests" / "cases" / "integer"


@pytest.mark.parametrize("seed", [*range(2), 1006, 1046])  # in the last two a reply makes its curved row tight
def test_nonlinear_problems_agree_with_enumeration(seed):
    case = Nonlinear(seed)
    assert not disagreement(bilevel.solve(case.problem()), case.optimum())


def test_an_infimum_is_approached_and_named():
    unattained = []
    for case in map(ContinuousLeader, range(5)):
        result, infimum = bilevel.solve(case.problem()), case.optimum()
        assert not disagreement(result, infimum)
        unattained.append(case.optimum(nudges=[0.0]) > infimum + 1e-3)
        assert ("may not be attained" in result.reason) == unattained[-1]
    assert any(unattained)


def test_an_integer_leader():
    result = bilevel.solve(bilevel.load(CASES / "integer_leader.yaml"))
    assert result.optimal
    assert result.leader_objective == pytest.approx(-8)
    assert "attained" not in str(result)


def test_an_integer_follower_under_a_continuous_leader():
    result = bilevel.solve(bilevel.load(CASES / "integer_follower.yaml"))
    assert result.optimal
    assert result.bound <= -38 / 3 < result.leader_objective < -38 / 3 + 1e-3
    assert "jump to k = 3" in result.reason
    assert "may not be attained" in str(result).splitlines()[1]


def tied(sense, power):
    """The follower takes any x of three items."""
    problem = bilevel.Problem("tied")
    follower = problem.add_follower()
    x = problem.leader.variable("x", lower=0, upper=2, integer=True)
    y = follower.variable("y", 3, lower=0, upper=1, integer=True)
    follower.maximize(ca.sum1(y) ** power)
    follower.subject_to(ca.sum1(y) <= x)
    getattr(problem.leader, sense)(ca.dot([2, 1, 3], y))
    return problem


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(("sense", "best"), [("minimize", [0, 1, 0]), ("maximize", [0, 0, 1])])
def test_ties_go_the_leaders_way(sense, best, power):
    assert bilevel.respond(tied(sense, power), {"x": 1})["y"].tolist() == best
    seen = []
    bilevel.solve(tied(sense, power), lambda problem: seen.append(problem.respond([1])))
    assert seen[0][1:].tolist() == best


def test_a_tie_keeps_the_leaders_constraint():
    problem = bilevel.Problem("coupled")
    follower = problem.add_follower()
    x = problem.leader.variable("x", lower=0, upper=9)
    y = follower.variable("y", 2, lower=0, upper=9, integer=True)
    follower.maximize(ca.sum1(y))
    follower.subject_to(ca.sum1(y) <= x)
    problem.leader.minimize(y[0])
    problem.leader.subject_to(y[0] >= 2)
    assert bilevel.respond(problem, {"x": 5.5})["y"].tolist() == [2, 3]


@pytest.mark.parametrize("method", ["paper", "search", "nested", "ipopt", "scholtes", "kanzow_schwartz", "l1_penalty"])
def test_a_method_without_integers_names_one_with(method):
    with pytest.raises(Unsupported, match=r"'n' is integer.*method=default"):
        bilevel.solve(bilevel.load(CASES / "integer_leader.yaml"), method)


@pytest.mark.parametrize(("k", "status"), [(3, "verified"), (3.5, "infeasible"), (4, "follower_deviates")])
def test_the_check_wants_whole_numbers_and_the_best_of_them(k, status):
    assert bilevel.check(bilevel.load(CASES / "integer_follower.yaml"), {"x": 2.7, "k": k}).status == status


def test_integrality_by_a_sine_is_checked_globally():
    problem = bilevel.Problem("sine")
    follower = problem.add_follower()
    x, k = problem.leader.variable("x", lower=0), follower.variable("k", lower=0)
    problem.leader.minimize(x - 4 * k)
    follower.minimize(k)
    follower.subject_to(x + k >= 3, k <= 2 * x, 2 * x + k <= 12, 3 * x - 2 * k <= 4, ca.sin(np.pi * k) == 0)
    result = bilevel.check(problem, {"x": 2.7, "k": 4})
    assert result.status == "follower_deviates"
    assert "k = 3" in result.reason


def test_one_step_counts_among_large_integers():
    problem = bilevel.Problem("large")
    follower = problem.add_follower()
    x, y = problem.leader.variable("x", integer=True), follower.variable("y", integer=True)
    problem.leader.minimize(x - 2 * y)
    follower.minimize(y)
    follower.subject_to(2 * y >= x)
    assert bilevel.check(problem, {"x": 2e8, "y": 1e8}).verified
    assert bilevel.check(problem, {"x": 2e8, "y": 1e8 + 1}).status == "follower_deviates"
