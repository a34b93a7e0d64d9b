"""An error is excused in the unit of its own variable, whatever the scale and the last digits of the data."""

import numpy as np
import pytest
from helpers import model

import bilevel

DIGITS = 1 + 1e-15 * np.array([0, 1, 3, -2])


def follower_with(cost, variables, rows, leader=None, integer=()):
    problem = bilevel.Problem()
    follower = problem.add_follower()
    symbols = {
        name: problem.leader.variable(name, lower=a, upper=b, integer=name in integer)
        for name, (a, b) in (leader or {}).items()
    }
    symbols |= {
        name: follower.variable(name, lower=a, upper=b, integer=name in integer) for name, (a, b) in variables.items()
    }
    problem.leader.minimize(sum(symbols.values()))
    follower.minimize(cost(**symbols))
    follower.subject_to(*rows(**symbols))
    return problem


@pytest.mark.parametrize("weight", [1e4, 3e5, 1e6, 2e6, 1e7, 1e9])
@pytest.mark.parametrize("term", ["a", "a^2", "((a - 1)^2 + 1)", "exp(a)"])
def test_a_large_term_hides_no_regret_at_any_weight(term, weight):
    for digits in DIGITS[:2].tolist():
        problem = model({"x": (0, 1)}, "b", {"a": (1,), "b": (0, 1)}, f"{weight * digits!r}*{term} + (b - x)^2")
        points = ({"x": 0.7 * digits, "a": a, "b": b} for a, b in ((1, 0.7), (1, 0.65), (1 + 1e-7, 0.65), (1, 0)))
        assert [bilevel.check(problem, point).verified for point in points] == [True, False, False, False]


@pytest.mark.parametrize("weight", [3e5, 1e7])
def test_the_leader_gains_nothing_from_a_large_term(weight):
    problem = model({"x": (0, 1)}, "(x - 1)^2 + b", {"a": (1,), "b": (0, 1)}, f"{weight}*a + (b - x)^2")
    assert bilevel.solve(problem).leader_objective == pytest.approx(0.75, abs=2e-4)


@pytest.mark.parametrize("scale", [1e-3, 1, 7e3])
@pytest.mark.parametrize("power", [3, 5])
def test_the_tip_of_a_cusp_passes_at_any_scale(power, scale):
    for digits, x in zip(DIGITS.tolist(), (-0.5, 0, 0.3, 0.77), strict=True):
        rows = [f"{scale * digits!r}*(w + (y - x)^{power}) <= 0"]
        problem = model({"x": (-1, 1)}, "x", {"y": (-2, 2), "w": (0, 2)}, f"-{digits!r}*y", [], rows)
        assert bilevel.check(problem, {"x": x, "y": x, "w": 0}).verified
        assert not bilevel.check(problem, {"x": x, "y": x - 0.01, "w": 0}).verified


@pytest.mark.parametrize("fee", [1e6, 1e8])
@pytest.mark.parametrize("integer", ["", "a", "ab"])
@pytest.mark.parametrize("is_equality", [False, True])
def test_a_fee_that_every_decision_pays_excuses_nothing(fee, integer, is_equality):
    problem = follower_with(
        lambda a, b: (fee + 3) * a + (fee + 1) * b,
        {"a": (0, 1), "b": (0, 1)},
        lambda a, b: [a + b == 1 if is_equality else a + b >= 1],
        integer=integer,
    )
    assert bilevel.check(problem, {"a": 1, "b": 0}).regrets == [pytest.approx(2)]
    assert [bilevel.check(problem, {"a": a, "b": 1 - a}).verified for a in (0, 1)] == [True, False]


@pytest.mark.parametrize("integer", ["", "ab"])
def test_a_tie_may_be_missed_by_the_error_of_the_leaders_price(integer):
    problem = follower_with(
        lambda x, a, b: x * a + 3 * b, {"a": (0, 1), "b": (0, 1)}, lambda x, a, b: [a + b == 1], {"x": (0, 9)}, integer
    )
    assert [bilevel.check(problem, {"x": 3 + error, "a": 1, "b": 0}).verified for error in (1e-7, 1e-3)] == [
        True,
        False,
    ]


@pytest.mark.parametrize("big", [1e4, 1e7])
@pytest.mark.parametrize("is_divided", [False, True])
def test_a_big_m_excuses_no_leak(big, is_divided):
    def rows(own, extra, opened):
        return [own + extra >= 10.0005, extra / big <= opened if is_divided else extra <= big * opened]

    variables = {"own": (0, 10), "extra": (0, np.inf), "opened": (0, 1)}
    problem = follower_with(
        lambda own, extra, opened: own + 2 * extra + 50 * opened, variables, rows, integer=["opened"]
    )
    statuses = [bilevel.check(problem, {"own": 10, "extra": 5e-4, "opened": opened}).status for opened in (0, 1)]
    assert statuses == ["infeasible", "verified"]


@pytest.mark.parametrize("big", [1e4, 1e7])
@pytest.mark.parametrize("integer", [["y", "active"], ["y"], []])
def test_a_switched_cap_holds_in_the_unit_of_the_cap(big, integer):
    problem = follower_with(
        lambda cap, active, y: -y,
        {"y": (0, 5)},
        lambda cap, active, y: [y <= cap + big * (1 - active)],
        {"cap": (0, 10), "active": (0, 1)},
        integer,
    )
    points = ({"cap": 2.9995, "active": 1, "y": y} for y in (3, 2 if integer else 2.9995))
    assert [bilevel.check(problem, point).status for point in points] == ["infeasible", "verified"]


@pytest.mark.parametrize(("tax", "status"), [(0, "follower_unbounded"), (4.4, "follower_unbounded"), (4.5, "verified")])
def test_an_integer_follower_that_is_unbounded_passes_nothing(tax, status):
    problem = follower_with(
        lambda bought, sold, k: 3 * bought + 20 * k - (9 - tax) * sold,
        {"bought": (0, np.inf), "sold": (0, np.inf), "k": (0, 1)},
        lambda bought, sold, k: [3 * sold == 2 * bought + k],
        integer=["k"],
    )
    assert bilevel.check(problem, {"bought": 0, "sold": 0, "k": 0}).status == status
