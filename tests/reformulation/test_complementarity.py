import math

import casadi as ca
import numpy as np
import pytest
from helpers import ROOT, is_optimal, model

import bilevel
from bilevel import components as parts
from bilevel.analysis.slopes import Slopes
from bilevel.local.solver import LocalSolver
from bilevel.model.standard import standardize

TREATMENTS = [parts.Scholtes(), parts.KanzowSchwartz(), parts.L1Penalty(), parts.Softplus()]


def capped():
    """The response is y = min(x, 1) and w = max(-x, 0), so the optimum is x = 2, y = 1, w = 0."""
    return model({"x": (-5, 5)}, "(x-2)^2 + (y-3)^2 + w", {"y": (), "w": (0,)}, "(y-x)^2 + (w+x)^2", [], ["y^3 <= 1"])


def solver_of(problem, **settings):
    form = standardize(problem)
    return LocalSolver(form, Slopes(form), bilevel.Method(**settings), math.inf)


@pytest.mark.parametrize("solver", [parts.TrustRegion(), parts.Ipopt()], ids=["ours", "ipopt"])
@pytest.mark.parametrize("treatment", TREATMENTS, ids=lambda treatment: type(treatment).__name__)
def test_each_treatment_reaches_the_closed_form(treatment, solver):
    local = solver_of(capped(), smoothing=treatment, solver=solver).follow(np.array([3.0, 0.5, 1.0]), 0.3)
    assert local.converged and local.active_set.all()
    assert local.z == pytest.approx([2, 1, 0], abs=1e-2)


@pytest.mark.parametrize(("g", "h"), [(0.3, 0.3), (-1.0, 2.0), (2.0, 0.1), (1e6, 0.5)])
def test_softplus_is_the_smooth_minimum(g, h):
    value = float(parts.Softplus().residual(*map(ca.SX, (g, h, 0.1))))
    assert value == pytest.approx(-0.1 * np.logaddexp(-g / 0.1, -h / 0.1))


@pytest.mark.parametrize("preset", ["scholtes", "kanzow_schwartz", "l1_penalty"])
def test_each_rival_gives_a_checked_answer(preset):
    assert is_optimal(bilevel.solve(capped(), preset), 4, within=1e-4)


def test_a_relaxation_of_a_user_joins_a_sweep(command, tmp_path):
    words = "run -m smoothing=scholtes,summed problems=small starts=1 out=o --config-dir".split()
    assert command(*words, ROOT / "experiments/examples/summed_products")[0] == 0
    runs = bilevel.load_runs(tmp_path / "o")
    assert runs.loc[runs["variant"] == "smoothing=summed", "verified"].sum() >= 4
    assert "smoothing=summed" in (tmp_path / "o/report.html").read_text()


def test_integers_stay_at_their_rounded_start():
    problem = bilevel.Problem()
    n, x = problem.leader.variable("n", lower=0, upper=9, integer=True), problem.leader.variable("x")
    follower = problem.add_follower("follower")
    k, y = follower.variable("k", lower=0, upper=9, integer=True), follower.variable("y", lower=0)
    problem.leader.minimize((x - n) ** 2 + y / 2)
    follower.minimize((y - x - k) ** 2 + k)
    solver = solver_of(problem)
    local = solver.follow(np.array([2.7, 0.0, 1.2, 0.0]), 0.3)
    assert solver.on_piece(local, local.active_set).z == pytest.approx([3, 2.75, 1, 3.75])


@pytest.mark.parametrize("nlp_solver", [parts.TrustRegion(), parts.Ipopt()], ids=["ours", "ipopt"])
def test_the_observer_is_told_each_iteration_once(nlp_solver):
    solver, seen = solver_of(capped(), solver=nlp_solver), []
    solver.observer = lambda eps, step: seen.append((eps, step.objective))
    local = solver.follow(np.array([3.0, 0.5, 1.0]), 0.3)
    assert [eps for eps, _ in seen] == [eps for eps, _, steps in local.history for _ in steps]
    assert seen[-1][1] == pytest.approx(4, abs=1e-3)
