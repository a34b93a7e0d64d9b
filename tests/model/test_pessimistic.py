"""Pessimistic problems, against closed forms and enumeration."""

import pickle
from itertools import product
from unittest.mock import Mock

import casadi as ca
import numpy as np
import pytest
from helpers import from_text, is_optimal, stored

import bilevel
from bilevel import InputError, Status
from bilevel.model.standard import standardize
from bilevel.reformulation.pessimistic import optimistic_form
from bilevel.study.suite import fingerprint
from bilevel.verification.checker import Checker
from bilevel.verification.worst_cases import guard_ties

TOLL = """\
parameters: {slack: 0.05}
pessimistic: {regret: slack}
leader: {variables: {x: {lower: 0, upper: 10}}, maximize: x*y}
follower: {variables: {y: {lower: 0, upper: 1}}, minimize: x*y + 5*(1 - y)}
"""


def levels(x_box, y_box, size=None, **options):
    problem = bilevel.Problem()
    follower = problem.add_follower()
    x = problem.leader.variable("x", lower=x_box[0], upper=x_box[1])
    return problem, follower, x, follower.variable("y", size, lower=y_box[0], upper=y_box[1], **options)


def flat_valley():
    """Every y with the sum x is optimal, and the worst is (x, 0)."""
    problem, follower, x, y = levels((0, 2), (0, 3), 2)
    problem.leader.minimize((x - 2) ** 2 + 2 * y[0] + y[1])
    follower.minimize((y[0] + y[1] - x) ** 2)
    return problem.pessimistic()


def round_well(regret=0.25):
    """The worst y is x + sqrt(regret)."""
    problem, follower, x, y = levels((-2, 2), (-5, 5))
    problem.leader.minimize((x - 1) ** 2 + y)
    follower.minimize((y - x) ** 2)
    return problem.pessimistic(regret)


def chord():
    """The optimal decisions are a chord of the unit disc, whose top is sqrt(1 - x^2)."""
    problem, follower, x, y = levels((0, 0.9), (-2, 2), 2)
    problem.leader.minimize(y[1] + 2 * x)
    follower.minimize(y[0])
    follower.subject_to(ca.sumsqr(y) <= 1, y[0] >= -x)
    return problem.pessimistic()


def shared_room(relation="<="):
    """The follower fills the room x in any mix, and the leader limits one part of it."""
    problem, follower, x, y = levels((0, 4), (0, 3), 2)
    problem.leader.maximize(x)
    problem.leader.constrain(y[0], relation, 1, name="cap")
    follower.maximize(y[0] + y[1])
    follower.subject_to(y[0] + y[1] <= x, name="room")
    return problem


@pytest.mark.parametrize(
    ("problem", "optimum", "answer"),
    [
        (flat_valley, 3, [1, 1, 0]),
        (round_well, 1.25, [0.5, 1]),
        (lambda: round_well(0), 0.75, [0.5, 0.5]),
        (chord, 1, [0, 0, 1]),
        (lambda: from_text(TOLL), (5**0.5 - 0.05**0.5) ** 2, [4.5, 0.9]),
    ],
)
def test_closed_forms_are_proved(problem, optimum, answer):
    result = bilevel.solve(problem := problem())
    assert is_optimal(result, optimum, 1e-4) and result.optimal and "attained" not in result.reason
    assert list(result.values) == standardize(problem).names
    assert list(result.values.values()) == pytest.approx(answer, abs=0.03)
    assert len(result.follower_objectives) == len(result.regrets) == len(result.regret_basis) == 1
    assert bilevel.check(problem, result.values).verified


def test_the_answer_has_the_followers_own_objective_and_regret():
    result = bilevel.respond(round_well(), {"x": 0})
    assert result.verified and "regret of 0.25" in result.reason
    assert [result["y"], *result.follower_objectives, *result.regrets] == pytest.approx([0.5, 0.25, 0.25])
    assert list(result.to_frame()["level"]) == ["leader", "follower"]


def test_ctrl_c_in_the_search_for_a_jump_keeps_the_answer(monkeypatch):
    monkeypatch.setattr("bilevel.solving.pessimistic.WorstCases.nearby_jump", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt) as stopped:
        bilevel.solve(from_text(TOLL, slack=0))
    assert 4.99 < stopped.value.result.leader_objective < 5


def test_an_infimum_that_is_not_attained_is_named():
    result = bilevel.solve(problem := from_text(TOLL, slack=0))
    assert result.verified and 4.99 < result.leader_objective < 5 <= result.bound
    assert "may not be attained" in result.reason
    assert bilevel.respond(problem, {"x": 5}).leader_objective == pytest.approx(0, abs=1e-8)


def test_a_constraint_of_the_leader_holds_for_every_tie():
    problem = shared_room()
    assert is_optimal(bilevel.solve(problem), 4)
    result = bilevel.solve(problem.pessimistic())
    assert is_optimal(result, 1) and result.optimal and result.duals == pytest.approx({"room": 1})
    risky = bilevel.check(problem.pessimistic(), {"x": 3, "y": [0, 3]})
    assert risky.status is Status.INFEASIBLE and risky.reason == "in the worst case, 'cap' is violated by 2"


def test_an_equality_of_the_leader_holds_from_both_sides():
    problem = shared_room("==").pessimistic()
    assert not bilevel.respond(problem, {"x": 1}).verified  # y[0] may fall short
    assert not bilevel.respond(problem, {"x": 4}).verified  # and here it may exceed
    assert bilevel.solve(problem).bound == -np.inf


def test_followers_are_worst_together():
    problem, first, x, y = levels((0, 3), (-5, 5))
    w = (second := problem.add_follower()).variable("w", lower=-5, upper=5)
    problem.leader.minimize((y - w) ** 2 + y * w)  # it does not separate
    first.minimize((y - x) ** 2)
    second.minimize(w**2)
    result = bilevel.respond(problem.pessimistic(0.25), {"x": 1})
    assert result.verified and [result["y"], result["w"], *result.regrets] == pytest.approx([1.5, -0.5, 0.25, 0.25])


def test_check_finds_the_worst_case_itself():
    problem = round_well()
    assert bilevel.check(problem, {"x": 0, "y": 0.5}).verified
    friendly, careless = (bilevel.check(problem, {"x": 0, "y": y}) for y in (0, 0.6))
    assert friendly.status is careless.status is Status.FOLLOWER_DEVIATES
    assert "would lose 0.5 more at the response y = 0.5" in friendly.reason and friendly.values == {"x": 0, "y": 0}
    assert careless.reason == "the follower has a regret of 0.36, and may have 0.25 at most"
    assert bilevel.check(problem, {"x": 0, "y": 7}).status is Status.INFEASIBLE


@pytest.mark.parametrize("seed", range(6))
def test_a_distant_well_is_a_tie(seed):
    rng = np.random.default_rng(seed)
    roots, scale = np.cumsum(rng.uniform(0.5, 1.5, 3)) - 2.5, 10.0 ** rng.integers(-3, 4)
    problem, follower, x, y = levels((0, 1), (-4, 4), start=roots[0])
    problem.leader.minimize(y)
    follower.minimize(scale * (((y - x - roots[0]) * (y - x - roots[1]) * (y - x - roots[2])) ** 2 + seed))
    problem, at = problem.pessimistic(), rng.random()
    assert bilevel.respond(problem, {"x": at})["y"] == pytest.approx(at + roots[2], abs=1e-5)
    assert [bilevel.check(problem, {"x": at, "y": at + root}).verified for root in roots[1:]] == [False, True]


def test_the_default_finds_the_best_decision_against_two_wells():
    """The worst tie is y = sqrt(x), and (x - 1.25)^2 + sqrt(x) is least at x = 1."""
    problem, follower, x, y = levels((0.5, 3), (-3, 3))
    problem.leader.minimize((x - 1.25) ** 2 + y)
    follower.minimize((y**2 - x) ** 2)
    assert is_optimal(bilevel.solve(problem.pessimistic()), 1.0625, 1e-4)


def test_the_worst_point_of_a_ring_of_ties():
    problem, follower, x, y = levels((0.5, 3), (-4, 4), 2, start=[-1, -1])
    problem.leader.minimize(3 * y[0] + 4 * y[1])
    follower.minimize((ca.sumsqr(y) - x**2) ** 2)
    assert is_optimal(bilevel.respond(problem.pessimistic(), {"x": 2}), 10, 1e-5)


def test_a_tolerated_violation_hides_no_tie():
    """Either supplier costs 1. A point that buys a hair too little from the first seems to rule the second out."""
    problem, follower, _, y = levels((0, 1), (0, 2), 2)
    second = follower.variable("second", binary=True)
    problem.leader.minimize(second)
    follower.minimize(y[0] + y[1])
    follower.subject_to(y[0] >= 1 - second, y[1] >= second)
    checker = Checker(optimistic_form(standardize(problem.pessimistic())))
    guard_ties(checker)
    short = [1 - 9e-7, 0, 0]
    assert checker.judge(np.array([0, *short, *short])).status is Status.FOLLOWER_DEVIATES
    assert checker.judge(np.array([0, *short, 0, 1, 1])).verified


@pytest.mark.parametrize("seed", range(2))
def test_integer_problems_agree_with_enumeration(seed):
    rng, regret = np.random.default_rng(seed), seed % 2
    own, harm, rows = rng.integers(-2, 1, 3), rng.integers(-5, 6, 3), rng.integers(1, 3, (2, 3))
    decisions, truth = np.array(list(product(range(4), repeat=3))), np.inf
    for x in range(5):
        feasible = decisions[decisions @ rows[0] <= 2 + x]
        near = feasible[feasible @ own <= (feasible @ own).min() + regret]
        truth = min(truth, (near @ harm).max() - x) if (near @ rows[1]).max() <= 7 else truth
    problem = bilevel.Problem()
    follower, x = problem.add_follower(), problem.leader.variable("x", lower=0, upper=4, integer=True)
    y = follower.variable("y", 3, lower=0, upper=3, integer=True)
    follower.minimize(ca.dot(own, y))
    follower.subject_to(ca.dot(rows[0], y) <= 2 + x)
    problem.leader.minimize(ca.dot(harm, y) - x)
    problem.leader.subject_to(ca.dot(rows[1], y) <= 7)
    result = bilevel.solve(problem.pessimistic(regret))
    assert is_optimal(result, truth) and result.optimal


def test_a_worst_case_without_limit_is_no_answer():
    problem, follower, x, y = levels((0, 4), (0, None), 2)
    problem.leader.minimize(x + y[1])
    follower.minimize(y[0])
    result = bilevel.respond(problem.pessimistic(), {"x": 1})
    assert result.status is Status.FOLLOWER_UNBOUNDED and "against the leader" in result.reason


def test_what_has_no_worst_case_here_is_refused():
    problem = shared_room()
    problem.leader.subject_to(problem.dual("room") <= 2)
    with pytest.raises(InputError, match=r"cannot use dual\(room\)"):
        bilevel.solve(problem.pessimistic())
    problem, first, x, y = levels((0, 1), (0, 1))
    w = (second := problem.add_follower("rival")).variable("w")
    for level, cost in ((problem.leader, x), (first, y), (second, (w - y) ** 2)):
        level.minimize(cost)
    with pytest.raises(InputError, match="the rival uses 'y' of the follower"):
        bilevel.solve(problem.pessimistic())
    for regret in (-1, np.nan, np.inf, "some", True, None, [1, 2], x):
        with pytest.raises(InputError, match="the regret"):
            bilevel.solve(problem.pessimistic(regret))


@pytest.mark.parametrize("value", ["0.5", "1", "", "maybe", "[true]", "{regret: -1}", "{regret: x}", "{regrets: 1}"])
def test_a_files_mistake_is_named_by_its_line(value):
    with pytest.raises(InputError, match=r"model\.yaml:2: "):
        from_text(TOLL.replace("{regret: slack}", value))


def test_it_survives_saving_and_pickling_and_is_another_problem(tmp_path):
    texts = [TOLL.replace("{regret: slack}", value) for value in ("false", "true", "{regret: slack}", "{regret: 1}")]
    problems = list(map(from_text, texts))
    assert len(set(map(fingerprint, problems))) == 4
    for problem, regret in zip(problems, (None, 0, 0.05, 1), strict=True):
        [path] = bilevel.save(problem, tmp_path / "toll.yaml", overwrite=True)
        for copy in (problem, bilevel.load(path), pickle.loads(pickle.dumps(problem))):
            assert standardize(copy).regret == regret
    assert problems[0].pessimistic() is not problems[0] and standardize(problems[0]).regret is None
    with pytest.raises(InputError, match="cannot say that a problem is pessimistic"):
        bilevel.save(shared_room().pessimistic(), tmp_path / "room.aux")


def test_the_commands_and_studies_take_it(command, no_report, tmp_path):
    (tmp_path / "toll.yaml").write_text(TOLL)
    assert command("solve", "toll.yaml", "--plot", "toll.png")[0] == 0
    assert [command("check", "toll.yaml", "x=4.5", f"y={y}")[0] for y in (0.9, 1)] == [0, 1]
    assert command("run", "problems.path=toll.yaml", "method=default", "seeds=1", "out=whole")[0] == 0
    [row] = stored("whole")
    assert row["point"] == pytest.approx({"x": 4.5, "y": 0.9}, abs=0.03)
    assert command("run", "problems.path=toll.yaml", "mode=local", "starts=3", "out=local")[0] == 0
    assert all(row["leader_objective"] <= 4.0501 for row in stored("local") if row["status"] == "verified")
