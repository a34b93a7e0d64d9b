import itertools
import json
from dataclasses import replace

import pytest
from helpers import CASES, is_optimal, model

import bilevel
from bilevel import Method
from bilevel import components as parts


@pytest.mark.parametrize("name", sorted({path.stem for path in CASES.glob("*.yaml")} - {"infeasible_coupling"}))
def test_each_case_has_its_known_answer(name):
    problem = bilevel.load(CASES / f"{name}.yaml")
    result = bilevel.solve(problem)
    assert is_optimal(result, problem.best_known.leader)
    assert result.values == pytest.approx(problem.best_known.point or result.values, abs=1e-6)


@pytest.mark.parametrize(
    ("smoothing", "acceptance", "step", "derivatives"),
    [
        *itertools.product(
            [parts.CHKS(), parts.FischerBurmeister()],
            [parts.Monotone(), parts.MoLiuYan(), parts.MaxRecent()],
            [parts.Steihaug(), parts.Exact(), parts.Sparse()],
            [parts.CasADi(), parts.FiniteDifference(), parts.QuasiNewton()],
        )
    ],
    ids=lambda part: type(part).__name__,
)
def test_every_combination_solves_real_problems(smoothing, acceptance, step, derivatives):
    method = Method(smoothing, parts.TrustRegion(acceptance, step, derivatives), search=parts.Search(starts=1))
    for problem in map(bilevel.load, ["tp05", "tp13"]):
        result = bilevel.solve(problem, method)
        assert is_optimal(result, problem.best_known.leader, 1e-5)
        assert result.history


@pytest.mark.parametrize("preset", ["paper", "fb_monotone", "ipopt"])
def test_each_preset_by_name(preset):
    assert is_optimal(bilevel.solve(bilevel.load("tp12"), preset), 9, 1e-5)


@pytest.mark.parametrize(("name", "point"), [("tp05", [10, 10]), ("tp09", [11.25, 5]), ("tp01", [11 / 13, 10 / 13, 0])])
def test_answers_are_sharp(name, point):
    assert list(bilevel.solve(bilevel.load(name)).values.values()) == pytest.approx(point, abs=1e-8)


KINDS = {
    "no multiplier anywhere": (({"x": ()}, "(x - 1)^2 + y^2", {"y": ()}, "x^2*y", [], ["y^2 <= 0"]), 0),
    "none at the optimum": (({"x": ()}, "(x - 3.5)^2 + (y + 4)^2", {"y": ()}, "(y - 3)^2", [], ["y^2 <= x"]), 28.25),
    "multipliers not unique": (({"x": ()}, "x^2 + y", {"y": (0,)}, "y", [], ["y >= 0", "2*y >= 0"]), 0),
    "no leader variables": (({}, "y", {"y": ()}, "(y^2 - 1)^2"), -1),
    "a kink at each level": (({"x": ()}, "abs(x - 3) + (y - 1)^2", {"y": ()}, "(y - x)^2/2 + abs(y)"), 0.75),
    "an indifferent follower": (({"x": (0, 1)}, "x + (y - 0.3)^2", {"y": (0, 1)}, "x*y"), 0),
    "a jump": (({"x": (-3, 1)}, "(x - 1)^2 + y^2", {"y": ()}, "y^3 - 3*y", [], ["y >= x"]), 1),
    "a root": (({"x": (0, 4)}, "(x - 1)^2 + y", {"y": (0,)}, "y - 2*x*sqrt(y)"), 0.5),
    "a fixed variable": (({"x": ()}, "x^2 + y + z", {"y": (2, 2), "z": ()}, "(z - y - x)^2"), 3.75),
    "millions": (({"x": (0,)}, "(x - 3e6)^2 + (y - 1e6)^2", {"y": (0,)}, "(y - x)^2"), 2e12),
    "millionths": (({"x": (0, 1e-3)}, "1e10*((x - 3e-5)^2 + (y - 1e-5)^2)", {"y": (0, 1e-3)}, "(y - x)^2"), 2),
}


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_kinds(kind):
    statement, optimum = KINDS[kind]
    assert is_optimal(bilevel.solve(model(*statement)), optimum, 1e-4)


def one_start(**switches):
    return Method(continuation=parts.Continuation(first=0.01), search=replace(parts.Search(starts=1), **switches))


@pytest.mark.parametrize(
    ("ingredient", "statement", "start", "optimum"),
    [
        # Mirrlees's problem: the optimum is where the follower's two wells are level.
        (
            "cuts",
            ({"x": ()}, "(x - 2)^2 + (y - 1)^2", {"y": (-2, 2)}, "-x*exp(-(y + 1)^2) - exp(-(y - 1)^2)"),
            *({"x": 1.5, "y": 1}, 1.0018),
        ),
        ("neighbours", ({"x": ()}, "(x + 1)^2 + (y - 8)^2", {"y": (0,)}, "(y - x)^2"), {"x": -2}, 40.5),
    ],
)
def test_an_ingredient_gains_what_it_is_for(ingredient, statement, start, optimum):
    without = one_start(direct_search=False, **{ingredient: False})
    results = [bilevel.solve(model(*statement), method, start=start) for method in (one_start(), without)]
    assert [is_optimal(result, optimum, 1e-4) for result in results] == [True, False]


@pytest.mark.parametrize(
    ("statement", "status", "words"),
    [
        (({"x": (1, 2)}, "x", {"y": ()}, "y^2", ["x >= 3"]), "infeasible", "'x >= 3' is violated by 1"),
        (({"x": (0, 5)}, "x", {"y": (None, 2)}, "-y", ["y <= 0"]), "infeasible", "'y <= 0' is violated by 2"),
        (({"x": (1, 2)}, "x", {"y": ()}, "y", [], ["y >= x", "y <= 0"]), "follower_infeasible", "'y >= x'"),
        (({"x": (1, 2)}, "x + y^2", {"y": ()}, "x*y"), "follower_unbounded", "without limit"),
        (({"x": ()}, "-x - y", {"y": ()}, "(y - x)^2"), "unbounded", "falls without limit"),
        (({"x": (1, 2)}, "log(-x)", {"y": ()}, "y^2"), "undefined", "objective of the leader"),
    ],
)
def test_no_answer_comes_with_its_reason(statement, status, words):
    result = bilevel.solve(model(*statement), Method(search=parts.Search(starts=4)))
    assert (result.status, result.verified, result.values, result.leader_objective) == (status, False, {}, None)
    assert words in result.reason


def test_an_infimum_at_infinity_is_not_unboundedness():
    assert is_optimal(bilevel.solve(model({"x": (1,)}, "1/x + y^2", {"y": ()}, "y^2")), 0, 1e-3)


def test_the_same_seed_gives_the_same_result():
    first, second, other = (
        bilevel.solve(bilevel.load("tp11"), "search", seed=seed).to_dict() | {"seconds": 0} for seed in (3, 3, 4)
    )
    assert first == second != other


def test_the_callback_sees_checked_points_and_can_stop():
    seen = []
    result = bilevel.solve(
        bilevel.load("tp07"), start={"y1": 1, "z1": 0}, callback=lambda best: seen.append(best) or True
    )
    assert [best.verified for best in seen] == [True]
    assert (result.stop, result.values, result.starts) == ("callback", seen[0].values, 1)


def test_the_time_limit_keeps_the_best_point_so_far(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    result = bilevel.solve(bilevel.load("tp07"), time_limit=1, callback=lambda best: clock.insert(0, 2.0))
    assert (result.verified, result.stop, result.starts) == (True, "time_limit", 1)
    monkeypatch.setattr("time.monotonic", itertools.count().__next__)
    assert bilevel.solve(bilevel.load("tp07"), time_limit=0.5).status == "not_found"


@pytest.mark.parametrize(
    "arguments",
    [{"seed": -1}, {"seed": 1.5}, {"time_limit": 0}, {"start": {"q": 1}}, {"method": "papr"}, {"callback": 3}],
)
def test_a_wrong_argument_is_refused(arguments):
    with pytest.raises(bilevel.InputError, match=r"seed|time_limit|unknown|callback"):
        bilevel.solve(bilevel.load("tp01"), **arguments)


def test_a_result_shows_and_converts():
    problem = bilevel.Problem()
    follower = problem.add_follower("<b>")
    x, y = problem.leader.variable("x"), follower.variable("y", 2)
    problem.leader.maximize(5 - (x - 2) ** 2)
    follower.minimize((y[0] - x) ** 2 + y[1] ** 2)
    result = bilevel.solve(problem)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["leader_objective"] == pytest.approx(5)
    assert result.to_frame().loc["y[0]"].tolist() == ["<b>", pytest.approx(2)]
    assert "regret of <b>" in repr(result)
    assert "<td>&lt;b&gt;</td>" in result._repr_html_()


@pytest.mark.parametrize("seed", range(3))
def test_neighbours_lead_through_degenerate_vertices(seed):
    problem = bilevel.load("quadratic", n=8, seed=4 + seed)
    assert is_optimal(bilevel.solve(problem, one_start()), problem.best_known.leader)


def test_neighbours_lead_over_a_worse_solution():
    """y is x, held between 1 and 2. The leader has 0 on the first piece, 0.095 on the second and -2 on the third."""
    leader = "0.1*x^2 - 0.4*(y - 1) + 2*(y - 1)^2 - 4*(y - 1)^4"
    problem, seen = model({"x": ()}, leader, {"y": ()}, "(y - x)^2", [], ["y >= 1", "y <= 2"]), []
    bilevel.solve(problem, one_start(), start={"x": -1, "y": 1}, callback=lambda r: seen.append(r.leader_objective))
    assert (seen[0], seen[-1]) == pytest.approx((0, -2), abs=1e-6)
