import itertools
import math

import casadi as ca
import numpy as np
import pytest
from helpers import CASES, model
from hypothesis import given
from hypothesis import strategies as st

import bilevel
from bilevel.analysis import intervals
from bilevel.support.tape import Tape


def judge(follower, y, bounds=(), rows=(), x=1.0):
    problem = model({"x": ()}, "x", dict.fromkeys(y, bounds), follower, [], rows)
    return bilevel.check(problem, {"x": x, **y})


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("follower", "y", "regret"),
    [
        ("3*y^4 + 4*y^3 - 12*y^2", {"y": 1}, 27),  # a local minimum
        ("(y^2 - 1)^2", {"y": 0}, 1),  # a maximum
        ("y^2 + (z^2 - 1)^2", {"y": 0, "z": 0}, 1),  # a saddle
        ("y^4 + z^4 - 4*y*z", {"y": 0, "z": 0}, 2),  # a saddle that is a minimum along both axes
        ("y^2 - 30*exp(-100*(y - 4)^2)", {"y": 0}, 14.0053),  # a narrow well, far off
    ],
)
def test_a_stationary_point_is_not_enough(follower, y, regret, scale):
    result = judge(f"{scale}*({follower})", y)
    assert result.status == "follower_deviates"
    assert result.regrets[0] == pytest.approx(scale * regret, rel=1e-4)


def test_one_wrong_well_among_many_variables():
    y = {f"y{i}": 0.0 for i in range(12)} | {"y7": 0.95105}
    result = judge(" + ".join(f"{name}^2 - cos(2*pi*{name})" for name in y), y, (-5, 10))
    assert result.regrets[0] == pytest.approx(0.9514, abs=1e-3)


def test_a_huge_cost_does_not_hide_a_small_gain_under_dependent_equalities():
    rows = ["a + b + c == 1", "2*a + 2*b + 2*c == 2"]
    result = judge("1e5*a + 2*b + c", {"a": 0, "b": 0.5, "c": 0.5}, (0,), rows)
    assert result.regrets == pytest.approx([0.5], abs=1e-5)


@pytest.mark.parametrize(
    ("follower", "y", "bounds", "rows", "basis"),
    [
        ("(y - x)^2", 1, (), [], "proved"),
        ("exp(y) - y", 0, (), [], "proved"),
        ("y - log(y)", 1, (0,), [], "proved"),
        ("y^3 - 3*y", 1, (0,), [], "proved"),
        ("y", -1, (), ["y^2 <= x"], "proved"),
        ("y^3 - 3*y", 1, (-1.5,), [], "proved"),
        ("abs(y)", 0, (), [], "proved"),
        ("y", 0, (), ["y^2 <= 0"], "proved"),  # it has no multiplier, but large ones close the gap
    ],
)
def test_an_optimum_passes_and_says_how(follower, y, bounds, rows, basis):
    result = judge(follower, {"y": y}, bounds, rows)
    assert (result.verified, result.regret_basis) == (True, [basis])


@pytest.mark.parametrize(
    ("follower", "rows", "status"),
    [
        ("y", [], "follower_unbounded"),
        ("y^2", ["y >= 1", "y <= -1"], "follower_infeasible"),
        ("y^2", ["y >= 1"], "infeasible"),
        ("y^2", ["1e-9*y >= 1e-9"], "infeasible"),
        ("log(y - 1)", [], "undefined"),
    ],
)
def test_each_way_to_fail(follower, rows, status):
    assert judge(follower, {"y": 0}, rows=rows).status == status


def test_a_leader_just_outside_the_followers_domain_gets_no_free_pass():
    assert judge("(y - 5)^2", {"y": 0}, rows=["x <= 1"], x=1 + 1e-7).status == "follower_deviates"


def test_each_nash_follower_has_its_own_regret():
    result = bilevel.check(bilevel.load(CASES / "cournot.yaml"), {"x": 6, "y1": 1, "y2": 2.5})
    assert result.regrets == pytest.approx([0.75**2, 0], abs=1e-8)


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize(("relation", "side"), [("<=", 1.0), (">=", 5.0), ("==", 1.0)])
def test_a_dual_is_the_rate_of_change_with_the_right_side(sense, relation, side):
    problem, sign = bilevel.Problem(), 1 if sense == "minimize" else -1
    follower = problem.add_follower()
    y = follower.variable("y")
    getattr(follower, sense)(sign * (y - 3) ** 2)
    follower.constrain(y, relation, side, name="limit")
    problem.leader.minimize(problem.dual("limit"))
    result = bilevel.check(problem, {"y": side})
    assert result.duals["limit"] == result.leader_objective == pytest.approx(sign * 2 * (side - 3))


def test_duals_under_dependent_equalities_add_up():
    result = judge("(y - 3)^2", {"y": 1}, rows=[{"a": "y == 1"}, {"b": "2*y == 2"}])
    assert result.duals["a"] + 2 * result.duals["b"] == pytest.approx(-4)


def test_the_leader_gets_the_best_of_the_valid_duals():
    point = {"offer": 20, "own": 20, "cheap": 40, "dear": 40, "shed": 0}
    assert bilevel.check(bilevel.load(CASES / "market_price.yaml"), point).duals == pytest.approx({"demand": 1000})


@pytest.mark.parametrize(("values", "message"), [({"y1": 1}, "no value for z1"), ({"y1": math.nan}, "finite")])
def test_a_point_must_be_whole(values, message):
    with pytest.raises(bilevel.InputError, match=message):
        bilevel.check(bilevel.load("tp07"), values)


Y = ca.SX.sym("y")
SAMPLES = ca.vertcat(Y**3 - 2 * Y, ca.cos(Y) * ca.sin(3 * Y), ca.exp(-(Y**2)), 1 / (2 + ca.tanh(Y)), (1 + Y**2) ** -0.3)


@given(st.floats(-5, 5), st.floats(0, 8))
def test_an_interval_holds_every_value(low, width):
    bounds = np.array(Tape(Y, SAMPLES).run([(low, low + width)], lambda c: (c, c), intervals.apply))
    values = ca.Function("f", [Y], [SAMPLES])(np.linspace(low, low + width, 99)[None]).full()
    assert (bounds[:, :1] - 1e-12 <= values).all()
    assert (values <= bounds[:, 1:] + 1e-12).all()


def test_a_large_term_hides_no_regret_in_the_other_variables():
    problem = model({"x": (0, 1)}, "(x - 1)^2 + b", {"a": (1,), "b": (0, 1)}, "1e6*a + (b - x)^2")
    assert bilevel.check(problem, {"x": 0.5, "a": 1, "b": 0.2}).status == "follower_deviates"
    assert bilevel.solve(problem).leader_objective == pytest.approx(0.75)


def market(dear, **leader):
    follower = {"own": (0,), "cheap": (0, 80), "dear": (0, dear)}
    rows = [{"demand": "own + cheap + dear == 100"}, "own <= offer"]
    return model({"offer": (0, 100), **leader}, "-dual(demand)*own", follower, "50*cheap + 400*dear", [], rows)


def test_a_large_variable_elsewhere_makes_no_constraint_active():
    point = {"offer": 90, "budget": 1e8, "own": 90, "cheap": 10, "dear": 0}
    assert bilevel.check(market(100, budget=()), point).duals["demand"] == pytest.approx(50)


def test_a_price_without_a_cap_is_unbounded():
    assert bilevel.solve(market(0)).status == "unbounded"


def test_a_dual_that_does_not_exist_is_not_reported():
    problem = model({"x": (0, 1)}, "x", {"y": ()}, "y", [], [{"c": "y^2 <= x"}])
    result = bilevel.solve(problem)
    assert (result.verified, result.duals) == (True, {})


def test_a_far_bound_is_not_infinity():
    assert bilevel.check(model({}, "y", {"y": (0, 2e9)}, "-y"), {"y": 0}).status == "follower_deviates"


@pytest.mark.parametrize("slacks", [False, True])
@pytest.mark.parametrize("size", [2, 3])
def test_the_second_best_vertex_of_a_concave_follower_is_rejected(size, slacks):
    """The polytope is stated by constraints, at any scale. The best vertex is known by enumeration."""
    for seed in range(5):
        rng = np.random.default_rng(seed)
        scale = 10 ** rng.uniform(0, 2)
        rows = np.vstack((np.eye(size) + rng.uniform(0, 0.4, (size, size)), rng.uniform(0, 1, size)))
        limits, centre = scale * rng.uniform(0.7, 1.3, size + 1), scale * rng.uniform(0.2, 0.5, size)
        sides, heights = np.vstack((rows, -np.eye(size))), np.r_[limits, np.zeros(size)]
        tight = map(list, itertools.combinations(range(len(sides)), size))
        corners = [np.linalg.solve(sides[some], heights[some]) for some in tight]
        vertices = [corner for corner in corners if (sides @ corner <= heights + 1e-9).all()]
        vertices.sort(key=lambda vertex: -np.linalg.norm(vertex - centre))

        problem = bilevel.Problem()
        follower = problem.add_follower()
        y = follower.variable("y", size, lower=0)
        problem.leader.minimize(y[0])
        follower.maximize(ca.sumsqr(y - centre))
        rest = follower.variable("rest", size + 1, lower=0) if slacks else 0
        follower.constrain(rows @ y + rest, "==" if slacks else "<=", limits)
        points = [{"y": v} | ({"rest": limits - rows @ v} if slacks else {}) for v in vertices[:2]]
        assert [bilevel.check(problem, point).status for point in points] == ["verified", "follower_deviates"]
