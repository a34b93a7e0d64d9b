"""A new best point gets the short check, and only the answer the full one."""

import math

import numpy as np
import pytest
from helpers import model

import bilevel
from bilevel import Method
from bilevel.algorithms.bounding.relaxed import Relaxed
from bilevel.algorithms.bounding.trees import Trees
from bilevel.algorithms.witness import Witness
from bilevel.components import BranchAndCut, Portfolio
from bilevel.model.standard import standardize
from bilevel.scip.tree import Tree
from bilevel.settings.composer import Composer
from bilevel.solving.algorithm import PlainFunction
from bilevel.solving.view import workspace_of
from bilevel.solving.workspace import Workspace
from bilevel.support.work import Meter
from bilevel.verification import allowance, inquiry
from bilevel.verification.checker import Checker
from bilevel.verification.exact import Outcome

# From x = 0.5 on, the follower prefers a well at (2.4, 1.8) that is too narrow for any sample. The optimum is 0.5.
NEEDLE = "y^2 + w^2 - 18*x*exp(-1e4*((y - 2.4)^2 + (w - 1.8)^2))"


def needle(x=(0, 1)):
    return model({"x": x}, "1 - x + y", {"y": (-4, 4), "w": (-4, 4)}, NEEDLE)


@pytest.fixture
def hasty(monkeypatch):
    """The short check is left with its first look."""
    monkeypatch.setattr(allowance, "SHORT", 0.0)


def offering(*points, then=lambda incumbent: None):
    def run(view, incumbent, rng):
        for x in points:
            incumbent.offer({"x": x, "y": 0, "w": 0})
        then(incumbent)

    return Method(algorithm=PlainFunction(run))


def test_the_full_check_takes_up_where_the_short_one_ended(hasty):
    checker = Checker(standardize(needle()))
    right, wrong = (checker.screen(np.array([x, 0.0, 0.0])) for x in (0.4, 0.9))
    assert all(
        each.verified and "short search" in each.reason and not each.responses[0].proved for each in (right, wrong)
    )
    checker.complete(right), checker.complete(wrong)
    assert (right.verified, right.responses[0].proved, "short" in right.reason) == (True, True, False)
    assert (wrong.status, wrong.regrets) == ("follower_deviates", [pytest.approx(18 * 0.9 - 9, rel=1e-3)])


def test_a_refuted_answer_gives_way_to_the_best_earlier_one(hasty):
    seen = []
    result = bilevel.solve(needle(), offering(0.2, 0.4, 0.8, 0.9), callback=seen.append)
    assert (result.values["x"], result.regret_basis) == (0.4, ["proved"])
    assert [each.regret_basis for each in seen if each.values["x"] > 0.5 and each.values["y"] < 1] == [["searched"]] * 2
    assert seen[-1].values == result.values


def test_a_refuted_answer_gives_way_to_the_corrected_response(hasty):
    result = bilevel.solve(needle((0.8, 1)), offering(0.9))
    assert result.verified
    assert result.values["y"] == pytest.approx(2.4, abs=1e-3)


@pytest.mark.parametrize("bound", [0.1, 0.49])
def test_a_point_that_had_the_short_check_neither_closes_the_gap_nor_refutes_a_bound(hasty, bound):
    result = bilevel.solve(needle(), offering(0.4, 0.9, then=lambda incumbent: incumbent.offer_bound(bound)))
    assert (result.optimal, result.bound, result.warnings) == (False, bound, [])
    assert result.values["x"] <= 0.5


def test_after_ctrl_c_the_answer_says_what_it_had(hasty):
    def interrupt(incumbent):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        bilevel.solve(needle(), offering(0.4, then=interrupt))
    assert (caught.value.result.regret_basis, "short search" in caught.value.result.reason) == (["searched"], True)


def test_the_effort_is_a_setting():
    def work(effort):
        problem = model({"x": (0, 1)}, "x", {"y": (-1, 1), "w": (-1, 1)}, "erf(y)^2 + erf(w)^2")  # SCIP has no erf
        with Meter().running() as meter:
            assert bilevel.solve(problem, Method(algorithm=offering().algorithm, check_effort=effort)).verified
        return meter.work

    assert work(1e-3) < work(1)
    with pytest.raises(bilevel.InputError, match="check_effort"):
        Method(algorithm=Portfolio(), check_effort=0)


def test_a_false_proof_of_scips_is_refuted_by_the_plain_tree(monkeypatch):
    solve_globally = inquiry.solve_globally

    def credulous(*arguments):
        return solve_globally(*arguments) if arguments[-1] else Outcome([], 0.0, True, 1)

    monkeypatch.setattr(inquiry, "solve_globally", credulous)
    monkeypatch.setattr(inquiry, "LEAST_WITNESS", 0.3)
    assert bilevel.check(needle(), {"x": 0.9, "y": 0, "w": 0}).status == "follower_deviates"


def test_a_bound_that_a_reply_beats_proves_nothing(monkeypatch):
    monkeypatch.setattr(Tree, "bound", 1.0)
    assert bilevel.check(needle(), {"x": 0.4, "y": 0, "w": 0}).regret_basis == ["searched"]


def test_a_solve_without_a_point_says_where_the_time_went():
    result = bilevel.solve(model({"x": (0, 1)}, "x", {"y": ()}, "y^2", ["y >= 1"]), time_limit=math.ulp(1.0))
    assert result.status == "not_found"
    assert all(words in result.reason for words in ("setting up", "to the check", "the rest to"))


def test_the_effort_is_a_config_key():
    assert Composer().variant({"method": "default", "check_effort": 20}).method.check_effort == 20


def test_ctrl_c_in_the_full_check_leaves_no_bound_that_the_answer_beats(hasty, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def run(view, incumbent):
        incumbent.offer_bound(0.7)
        monkeypatch.setattr(Checker, "complete", interrupt)
        incumbent.offer({"x": 0.4, "y": 0, "w": 0})

    monkeypatch.setattr(Witness, "_judge_rivals", lambda *_: None)
    with pytest.raises(KeyboardInterrupt) as caught:
        bilevel.solve(needle(), run, start={"x": 0})
    assert (caught.value.result.values["x"], caught.value.result.bound) == (0.4, None)


def test_an_answer_whose_full_check_was_cut_short_is_not_optimal(hasty, monkeypatch):
    monkeypatch.setattr(Checker, "complete", lambda *_: None)
    monkeypatch.setattr(Witness, "challenge", lambda self, is_last=False: self.bound.confirm(["nobody"], True))
    result = bilevel.solve(needle(), offering(0.9, then=lambda incumbent: incumbent.offer_bound(0.1)))
    assert (result.verified, "short search" in result.reason, result.optimal) == (True, True, False)


def test_a_point_that_the_last_witness_finds_gets_the_full_check(hasty, monkeypatch):
    def challenge(self, is_last=False):
        if is_last:
            self.best.consider(np.array([0.9, 0.0, 0.0]))

    monkeypatch.setattr(Witness, "challenge", challenge)
    result = bilevel.solve(needle(), offering(0.4))
    assert (result.values["x"], result.regret_basis) == (0.4, ["proved"])


def test_a_pessimistic_answer_says_that_its_search_was_short(hasty, monkeypatch):
    monkeypatch.setattr(Checker, "complete", lambda *_: None)
    problem = model({"x": (0, 1)}, "-x", {"y": (-4, 4), "w": (-4, 4)}, NEEDLE).pessimistic()
    assert "short search" in bilevel.solve(problem, offering(0.4)).reason


def moore_bard():
    problem = bilevel.Problem()
    follower = problem.add_follower()
    x, y = (
        level.variable(name, lower=0, upper=9, integer=True) for level, name in ((problem.leader, "x"), (follower, "y"))
    )
    problem.leader.minimize(-x - 10 * y)
    follower.minimize(y)
    follower.subject_to(-25 * x + 20 * y <= 30, x + 2 * y <= 10, 2 * x - y <= 15, 2 * x + 10 * y >= 15)
    return problem


@pytest.mark.parametrize("member", ["nested", "branch_and_cut"])
def test_a_member_goes_on_when_the_only_point_is_withdrawn_between_its_turns(member, monkeypatch):
    def withdraw(view, incumbent):
        best, budget = workspace_of(view).best, workspace_of(view).budget
        budget.wait_until(lambda: bool(best) and (budget.counts.starts > 1 or budget.counts.nodes > 0))
        best._take(None)
        best.consider = lambda *_: None
        withdrawals.append(best.cost)

    monkeypatch.setattr("bilevel.algorithms.portfolio.TURN", 1e-4)
    monkeypatch.setattr("bilevel.algorithms.portfolio.STAGGER", 0.0)
    monkeypatch.setattr("bilevel.algorithms.nested.algorithm._Run._are_dear", True)
    monkeypatch.setattr("bilevel.algorithms.nested.algorithm.AGREEMENTS", math.inf)
    withdrawals = []
    problem, algorithm = {
        "nested": (model({"x": (0, 1)}, "(y - 0.3)^2", {"y": ()}, "(y - x)^2"), member),
        "branch_and_cut": (moore_bard(), BranchAndCut(improving_solutions=False, improving_directions=False)),
    }[member]
    result = bilevel.solve(problem, Portfolio(members=[algorithm, withdraw]), start={"x": 8})
    assert (withdrawals, result.optimal) == ([math.inf], False)


@pytest.mark.parametrize("finder", ["the tree", "another member"])
def test_a_tree_begins_again_when_the_point_that_it_relied_on_is_withdrawn(finder):
    problem = model({"x": (0, 1)}, "(x - 0.3)^2 + y", {"y": (0, 1)}, "(y - x)^2")  # least at x = y = 0
    workspace = Workspace(standardize(problem), Method())
    best, trees = workspace.best, Trees(Relaxed(workspace, duality=True, value_cuts=True))
    if finder == "another member":
        best.consider(np.zeros(2))
    for _ in range(2):
        while not trees.has_ended:
            trees.grow(math.inf)
        assert best.cost == pytest.approx(0.09, abs=1e-4)
        best._take(None)


def test_duals_without_a_bound_make_no_claim_before_the_full_check(hasty):
    """At y = 0 the row and the bound face each other, so their duals have no limit. But the follower leaves y = 0."""
    rows = [{"apart": "y*(y - 2) >= 0"}]
    problem = model({"x": (0.9, 1)}, "x - dual(apart)", {"y": (0, 4), "w": (-4, 4)}, NEEDLE, [], rows)
    assert bilevel.check(problem, {"x": 0.9, "y": 0, "w": 0}).leader_objective < -1e3
    assert bilevel.solve(problem, offering(0.9)).status != "unbounded"
