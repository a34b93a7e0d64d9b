import signal
import threading

import casadi as ca
import numpy as np
import pytest
from integer.enumerated import KINDS, Linear, disagreement

import bilevel
from bilevel.algorithms.integer import branch_and_cut, decisions, enforcement
from bilevel.algorithms.integer.blocking import Blocking
from bilevel.algorithms.integer.interdiction import Interdiction
from bilevel.algorithms.integer.linear_problem import linear_problem
from bilevel.analysis.structure import Structure
from bilevel.components import BranchAndCut
from bilevel.model.standard import standardize
from bilevel.reformulation.steps import step_of
from bilevel.scip.milp import MilpSolver, NodeBudget, Optimum
from bilevel.support.errors import Unsupported
from bilevel.support.work import Meter

SETTINGS = (
    BranchAndCut(),
    BranchAndCut(improving_directions=False),
    BranchAndCut(improving_solutions=False, interdiction=False),
    BranchAndCut(improving_solutions=False, improving_directions=False, interdiction=False),
)


def knapsack():
    return bilevel.load("knapsack_interdiction", n=12, seed=1)


@pytest.mark.parametrize("kind", KINDS)
def test_answer_and_bound_agree_with_enumeration(kind):
    for seed in (0, 1 + list(KINDS).index(kind) % 3):  # with all cuts, and without some
        case = Linear(kind, seed)
        result = bilevel.solve(case.problem(), SETTINGS[seed])
        assert not disagreement(result, case.optimum(), case.scales[0]), seed


def test_the_tree_finishes_what_the_leaders_solver_gives_up(monkeypatch):
    monkeypatch.setattr(decisions.Decisions, "_best", lambda *_: Optimum(None, -np.inf))
    for seed in range(4):
        case = Linear("general", seed)
        assert not disagreement(bilevel.solve(case.problem(), BranchAndCut()), case.optimum())


def test_no_false_proof_when_every_inner_solve_fails(monkeypatch):
    monkeypatch.setattr(MilpSolver, "solve", lambda *_: Optimum(None, -np.inf))
    for seed in range(2):
        case = Linear("binary", seed)
        result = bilevel.solve(case.problem(), SETTINGS[3])
        assert result.bound <= case.optimum()
        assert not (result.optimal and disagreement(result, case.optimum()))


def test_interdiction_cuts_are_found_from_the_coefficients():
    with_cuts, without = (bilevel.solve(knapsack(), BranchAndCut(interdiction=on)) for on in (True, False))
    assert with_cuts.leader_objective == without.leader_objective == with_cuts.bound
    assert with_cuts.nodes < without.nodes


def test_prices_propose_a_good_interdiction():
    """A few proposals, and no tree, come within 5% of the proved optimum."""
    problem = bilevel.load("knapsack_interdiction", n=25, seed=2)
    form, budget = standardize(problem), NodeBudget(np.inf)
    linear = linear_problem(form, Structure(form), budget)
    blocking = Blocking(linear, [Interdiction(linear, *linear.followers)], budget, np.random.default_rng(0))
    v, values = np.zeros(50), []
    for _ in range(4):
        v = blocking.proposal(v)
        values.append(bilevel.respond(problem, dict(zip(form.names[:25], v, strict=False))).leader_objective)
    optimum = bilevel.solve(problem, BranchAndCut())
    assert optimum.optimal
    assert optimum.leader_objective <= min(values) <= 1.05 * optimum.leader_objective


def test_more_than_four_million_entries_are_taken():
    """The follower opens each site that the leader allows, and the leader may forbid three."""
    size, problem = 1500, bilevel.Problem("sites")
    follower, harm = problem.add_follower(), np.random.default_rng(0).permutation(size) + 1.0
    closed, opened = problem.leader.variable("x", size, binary=True), follower.variable("y", size, binary=True)
    problem.leader.subject_to(ca.sum1(closed) <= 3)
    problem.leader.minimize(ca.dot(harm, opened))
    follower.subject_to(opened + closed <= 1)
    follower.maximize(ca.dot(harm, opened))
    result = bilevel.solve(problem, BranchAndCut(work=1000))
    assert result.bound == result.leader_objective == np.sort(harm)[:-3].sum()


def test_pauses_add_no_work(monkeypatch):
    def work(round_nodes):
        monkeypatch.setattr(branch_and_cut, "ROUND_NODES", round_nodes)
        with Meter().running() as meter:
            bilevel.solve(
                bilevel.load("knapsack_interdiction", n=30, seed=1), BranchAndCut(interdiction=False, work=1500)
            )
        return meter.work

    monkeypatch.setattr("bilevel.algorithms.witness.Witness.challenge", lambda *_, **__: None)
    assert work(1) < 1.3 * work(200)


def test_the_work_is_counted_and_repeats():
    first, second = (bilevel.solve(knapsack(), BranchAndCut(interdiction=False, work=200)) for _ in range(2))
    assert first.stop == "work_limit"
    assert (first.values, first.bound, first.nodes) == (second.values, second.bound, second.nodes)


def test_the_time_limit_holds_and_nothing_is_printed(capfd):
    result = bilevel.solve(bilevel.load("knapsack_interdiction", n=40), SETTINGS[3], time_limit=0.5)
    assert (result.stop, result.optimal) == ("time_limit", False)
    assert capfd.readouterr() == ("", "")


def test_an_error_in_a_callback_is_raised(monkeypatch, capfd):
    monkeypatch.setattr(enforcement.Enforcement, "__call__", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        bilevel.solve(knapsack())
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_ends_the_tree(monkeypatch, capfd):
    enforce, visits = enforcement.Enforcement.__call__, []

    def interrupting(self, node):
        visits.append(node.depth)
        if len(visits) == 20:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return enforce(self, node)

    monkeypatch.setattr(enforcement.Enforcement, "__call__", interrupting)
    with pytest.raises(KeyboardInterrupt) as stopped:
        bilevel.solve(bilevel.load("knapsack_interdiction", n=40), SETTINGS[3])
    assert stopped.value.result.stop == "interrupted"
    assert not stopped.value.result.optimal
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("change", "why", "optimum"),
    [
        ({"integer": False}, "continuous variable 'x'", -4),
        ({"power": 2}, "not linear", -9),
        ({"top": None}, "unbounded", -4),
    ],
)
def test_other_problems_go_the_general_way(change, why, optimum):
    settings = {"integer": True, "power": 1, "top": 9} | change
    problem = bilevel.Problem("other")
    follower = problem.add_follower()
    x = problem.leader.variable("x", lower=0, upper=3, integer=settings["integer"])
    y = follower.variable("y", lower=0, upper=settings["top"], integer=True)
    problem.leader.minimize(-ca.power(y, settings["power"]) - (settings["power"] == 1))
    follower.minimize(y)
    follower.subject_to(y >= x)
    with pytest.raises(Unsupported, match=why):
        bilevel.solve(problem, BranchAndCut())
    result = bilevel.solve(problem)
    assert result.optimal
    assert result.leader_objective == optimum


@pytest.mark.parametrize(
    ("row", "step"),
    [
        ([4, -6, 0], 2),
        ([0.1, 0.25, 0], 0.05),
        ([1 / 3, 2, 0], 1 / 3),
        ([1, np.pi, 0], 0),
        ([1, 1, 1], 0),
        ([1, 1e8, 0], 0),
    ],
)
def test_the_step_of_a_row(row, step):
    assert step_of(np.array(row, dtype=float), np.array([True, True, False])) == pytest.approx(step)
