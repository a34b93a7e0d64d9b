"""Deadlines and interrupts, inside a solve."""

import signal
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

import bilevel
from bilevel.analysis.slopes import Slopes
from bilevel.components import Ipopt, Program, Slsqp, Stop, Task, TrustRegion
from bilevel.local.solver import LocalSolver
from bilevel.model.standard import standardize
from bilevel.support.interrupts import interruptible, raise_if_interrupted

MANY = 10**6
SOLVERS = {
    "ipopt": (Ipopt(MANY), 900),
    "ipopt on numbers": (Ipopt(MANY), 3000),
    "slsqp": (Slsqp(MANY), 200),
    "ours": (TrustRegion(max_iterations=MANY, patience=MANY), 3000),
}
needs_alarm = pytest.mark.skipif(not hasattr(signal, "SIGALRM"), reason="no alarm on this platform")


def long_solve(name):
    """The chained Rosenbrock function takes more iterations than it has unknowns."""
    solver, size = SOLVERS[name]
    x = ca.SX.sym("x", size)
    solve = solver.prepare(Program(x, 1e4 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1 - x)))
    return solve, Task(np.resize([-1.2, 1.0], size), np.full(size, -np.inf), np.full(size, np.inf))


@pytest.fixture(params=[KeyboardInterrupt, TimeoutError])
def raised(request):
    def ring(*_):
        raise request.param

    before = signal.signal(signal.SIGALRM, ring)
    yield request.param
    signal.setitimer(signal.ITIMER_REAL, 0)
    assert signal.signal(signal.SIGALRM, before) is ring


@pytest.mark.parametrize("name", SOLVERS)
def test_the_deadline_ends_a_solve(name):
    solve, task = long_solve(name)
    task.deadline = time.monotonic() + 0.05
    assert solve(task).stop is Stop.TIME_LIMIT


@needs_alarm
@pytest.mark.parametrize("name", ["ipopt", "ipopt on numbers"])
def test_an_interrupt_gets_out_of_ipopt(name, raised):
    solve, task = long_solve(name)
    task.deadline = time.monotonic() + 5
    with pytest.raises(raised):
        signal.setitimer(signal.ITIMER_REAL, 0.15)
        solve(task)


@needs_alarm
def test_an_interrupt_that_casadi_discards_is_raised_again(raised):
    class Number:
        def __DM__(self):
            signal.raise_signal(signal.SIGALRM)

    with pytest.raises(raised), interruptible():
        ca.sin(Number())
    raise_if_interrupted()  # and is then forgotten


def test_nothing_is_compiled_after_the_deadline():
    class Unprepared(TrustRegion):
        def prepare(self, program):
            pytest.fail("compiled")

    form = standardize(bilevel.load("tp01"))
    solver = LocalSolver(form, Slopes(form), bilevel.Method(solver=Unprepared()), time.monotonic() - 1)
    local = solver.follow(form.start, 0.3)
    assert local.stop is solver.on_piece(local, local.active_set).stop is Stop.TIME_LIMIT


def test_ipopt_on_numbers_agrees_with_our_solver():
    form = standardize(bilevel.load("pricing", n=300))
    ends = []
    for method in (bilevel.Method(), bilevel.Method(solver=Ipopt())):
        solver = LocalSolver(form, Slopes(form), method, np.inf)
        ends.append(solver.follow(form.start, 0.3))
    assert ends[1].converged and ends[1].z == pytest.approx(ends[0].z, abs=1e-3)


def test_solves_in_threads_share_nothing():
    def end(n):
        form = standardize(bilevel.load("chain", n=n))
        solvers = [LocalSolver(form, Slopes(form), bilevel.Method(solver=s), np.inf) for s in (TrustRegion(), Slsqp(3))]
        return [solver.follow(form.start, 0.3).z.tolist() for solver in solvers]

    sizes, filters = [50, 51, 50, 51], list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(end, sizes)) == list(map(end, sizes))
    assert warnings.filters == filters


@pytest.mark.parametrize("solver", [Ipopt(2), Slsqp(2)])
def test_a_peer_keeps_its_limit_on_iterations(solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 500\n")  # which IPOPT reads unless it is told not to
    x = ca.SX.sym("x", 2)
    solve = solver.prepare(Program(x, 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2))
    found = solve(Task(np.array([-1.2, 1.0]), np.full(2, -np.inf), np.full(2, np.inf)))
    assert found.stop is Stop.ITERATION_LIMIT and found.iterations == 2


@pytest.mark.parametrize("solver", [Ipopt(), Slsqp()])
def test_a_status_that_is_not_listed_is_a_failure(solver):
    x = ca.SX.sym("x", 2)
    solve = solver.prepare(Program(x, ca.sumsqr(x), ca.vertcat(x[0] + x[1] - 1, x[0] + x[1] - 2, x[0] - x[1])))
    found = solve(Task(np.zeros(2), np.full(2, -np.inf), np.full(2, np.inf)))
    assert found.stop is Stop.FAILED and np.isfinite(found.x).all()


@pytest.mark.parametrize(("iterations", "stop"), [(100, "converged"), (1, "small_step")])
def test_a_failed_line_search_of_slsqp_is_convergence_at_a_solution_only(monkeypatch, iterations, stop):
    monkeypatch.setattr("bilevel.nlp.peers._SLSQP_STOPS", dict.fromkeys(range(10), Stop.SMALL_STEP))
    x = ca.SX.sym("x", 3)
    program = Program(x, ca.sumsqr(x - ca.DM([2, 1, 5])), x[0] - x[1], ca.vertcat(ca.sumsqr(x[:2]) - 2, x[0] - 9))
    task = Task(np.array([3.0, -1.0, 0.0]), np.full(3, -np.inf), np.array([np.inf, np.inf, 1.0]), 1e-5)
    found = Slsqp(iterations).prepare(program)(task)
    assert (found.stop, np.allclose(found.x, 1, atol=1e-4)) == (stop, stop == "converged")
