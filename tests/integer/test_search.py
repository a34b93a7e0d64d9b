from itertools import product

import casadi as ca
import numpy as np
import pytest
from integer.enumerated import Linear, Nonlinear, disagreement, grid

import bilevel
from bilevel.algorithms.integer.lattice import Lattice
from bilevel.components import IntegerSearch, Portfolio, Unsupported
from bilevel.model.standard import standardize
from bilevel.solving import integers
from bilevel.solving.responses import Responses
from bilevel.verification.exact import Outcome


def tracking(size, lower=0, upper=1, seed=0):
    """The follower copies x, and the leader wants it near a target, with as many entries raised as the target has."""
    target = np.random.default_rng(seed).integers(lower, upper + 1, size)
    problem = bilevel.Problem("tracking")
    leader, follower = problem.leader, problem.add_follower()
    x, y = leader.variable("x", size, lower=lower, upper=upper, integer=True), follower.variable("y", size)
    follower.minimize(ca.sumsqr(y - x))
    leader.minimize(ca.sumsqr(y - target))
    return problem, x, target


@pytest.mark.parametrize("seed", range(8))
def test_the_lattice_agrees_with_trying_everything(seed):
    rng, (problem, x, _) = np.random.default_rng(seed), tracking(4, -1, 2)
    matrix, inside = 1.0 * rng.choice([-3, -1, 1, 2], (3, 4)), 1.0 * rng.integers(-1, 3, 4)
    rhs, is_equality = matrix @ inside + [0, 2, 4], seed % 2
    problem.leader.constrain(ca.dot(matrix[0], x), "==" if is_equality else "<=", rhs[0])
    problem.leader.subject_to(matrix[1:] @ x <= rhs[1:], ca.sumsqr(x) <= 9)
    lattice, every = Lattice(standardize(problem)), grid(np.full(4, -1), np.full(4, 2))
    every = every[(every @ matrix.T <= rhs).all(axis=1) & (every @ matrix[0] >= rhs[0] - 99 * (not is_equality))]
    assert np.array_equal(lattice.everything(1000), every)
    assert lattice.everything(len(every) - 1) is None
    assert [lattice.holds_at(each) for each in every] == list((every**2).sum(axis=1) <= 9)
    moves = every - inside
    near = {tuple(lattice.after(inside, *steps)) for steps in (*lattice.flips(inside)[:, None], *lattice.swaps(inside))}
    lengths = np.abs(moves).sum(axis=1)
    assert {*map(tuple, every[(lengths == 1) | ((lengths == 2) & (moves.sum(axis=1) == 0))])} <= near
    assert near <= {*map(tuple, every)}


def test_swaps_keep_an_equality_and_each_response_is_asked_once(monkeypatch):
    (problem, x, target), asked, answer = tracking(16), [], Responses.answer
    problem.leader.subject_to(ca.sum1(x) == target.sum())
    monkeypatch.setattr(Responses, "answer", lambda self, z: asked.append(tuple(z[:16])) or answer(self, z))
    result = bilevel.solve(problem, IntegerSearch(patience=1, decisions=0))
    assert result["x"].tolist() == target.tolist()
    assert (result.converged, result.bound) == (True, None)
    assert len(set(asked)) == len(asked)
    assert {sum(each) for each in asked} == {target.sum()}


def test_a_wide_range_is_crossed_in_long_strides(monkeypatch):
    (problem, _, target), asked, answer = tracking(2, 0, 10**4), [], Responses.answer
    monkeypatch.setattr(Responses, "answer", lambda self, z: asked.append(z) or answer(self, z))
    assert bilevel.solve(problem, IntegerSearch(patience=0))["x"].tolist() == target.tolist()
    assert len(asked) < 500


def test_a_search_that_is_cut_short_has_not_converged():
    seen = []
    result = bilevel.solve(tracking(16)[0], IntegerSearch(), callback=lambda _: seen.append(1) or len(seen) > 2)
    assert (result.stop, result.converged) == ("callback", False)


@pytest.mark.parametrize("case", [Linear("mixed", 0), Nonlinear(1)])
def test_few_decisions_are_a_proof(case):
    assert not disagreement(bilevel.solve(case.problem(), IntegerSearch()), case.optimum())


def shortage(private=False):
    """The leader raises demands, and the follower's shortage has no upper bound, so no tree has a bound."""
    problem = bilevel.Problem("shortage")
    leader, follower = problem.leader, problem.add_follower()
    step = leader.variable("step", 2, lower=0, upper=2, integer=True)
    trucks, short = follower.variable("trucks", 2, lower=0, integer=True), follower.variable("short", 2, lower=0)
    leader.subject_to(ca.sum1(step) <= 3)
    follower.subject_to(5 * trucks + short >= np.array([4, 7]) + 2 * step)
    follower.minimize(cost := 7 * ca.sum1(trucks) + 3 * ca.sum1(short))
    if private:
        leader.subject_to((extra := leader.variable("extra", lower=0)) <= 1 + step[0])
    leader.maximize(cost + extra if private else cost)
    each = [min(7 * k + 3 * max(need - 5 * k, 0) for k in range(4)) for need in range(12)]
    steps = [(a, b) for a, b in product(range(3), repeat=2) if a + b <= 3]
    return problem, max(each[4 + 2 * a] + each[7 + 2 * b] + private * (1 + a) for a, b in steps)


@pytest.mark.parametrize("private", [False, True])
def test_enumeration_proves_what_has_an_unbounded_relaxation(private):
    problem, optimum = shortage(private)
    result = bilevel.solve(problem, Portfolio(members=["branch_and_cut", "integer_search"]))
    assert result.optimal
    assert result.leader_objective == pytest.approx(optimum)


def test_a_failed_response_is_not_infeasibility(monkeypatch):
    (problem, optimum), react = shortage(), Responses.react
    monkeypatch.setattr(Responses, "react", lambda self, z, *rest: None if z[:2].sum() == 3 else react(self, z, *rest))
    monkeypatch.setattr(integers, "solve_globally", lambda *_: Outcome([], -np.inf))
    result = bilevel.solve(problem, IntegerSearch())
    assert result.leader_objective < optimum
    assert result.bound is None


def test_a_continuous_leader_is_declined():
    with pytest.raises(Unsupported, match="no integer variable"):
        bilevel.solve(bilevel.load("tp01"), IntegerSearch())
