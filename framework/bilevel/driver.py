"""From a problem to a result: a whole method, or one local solve."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from bilevel.algorithms.witness import Witness
from bilevel.analysis.implied_bounds import with_leaders_units
from bilevel.local.solver import LocalSolution, LocalSolver
from bilevel.method import Method
from bilevel.model.standard import StandardForm
from bilevel.nlp.solver import Stop
from bilevel.reformulation.pessimistic import WorstCaseForm
from bilevel.solving.algorithm import BuiltIn, refuse_integers, run_on
from bilevel.solving.budget import Counts, Finished
from bilevel.solving.diagnosis import diagnose, has_run_away
from bilevel.solving.integers import nearby_jump
from bilevel.solving.monitor import Monitor
from bilevel.solving.pessimistic import WorstCases
from bilevel.solving.reserve import reserve_start
from bilevel.solving.result import Result, result_of
from bilevel.solving.workspace import Workspace
from bilevel.support.arrays import Vector
from bilevel.support.interrupts import interruptible
from bilevel.support.process_wide import ProcessWide
from bilevel.verification.allowance import Allowance
from bilevel.verification.checker import Checker
from bilevel.verification.verdict import Status, Verdict
from bilevel.verification.worst_cases import guard_ties

_blas = cache(ThreadpoolController)
_one_blas_thread = ProcessWide(lambda: _blas().limit(limits=1))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the result so far for whoever wants it."""

    def __init__(self, result: Result) -> None:
        self.result = result


@contextmanager
def numerical_work() -> Iterator[None]:
    """What is not finite is rejected where it matters, and the matrices are too small for threads to pay."""
    with interruptible(), np.errstate(all="ignore"), _one_blas_thread:
        yield


def search(
    form: StandardForm,
    method: Method,
    seed: int,
    start: Vector,
    time_limit: float = math.inf,
    callback: Callable[[Result], object] | None = None,
    verbose: bool = False,
    credits_start: bool = True,
) -> Result:
    """Run a method. Without `credits_start`, as in a study, only a point that it offers itself can be the answer."""
    if not method.algorithm.takes_integers:
        refuse_integers(form, method.algorithm.name)
    run, form = None, with_leaders_units(form)
    start = np.clip(start, form.lower, form.upper)
    try:
        with numerical_work():
            gap, effort = method.gap, method.check_effort
            workspace = Workspace(form, method, time_limit, start=start, gap=gap, check_effort=effort, verbose=verbose)
            run = _Run(workspace, method, callback, credits_start)
            with workspace.monitor.showing(run.state), workspace.budget.meter.running():
                return run.result(run.complete(seed))
    except KeyboardInterrupt:
        if run is None:
            raise
        run.bound.test(run.best.merit, run.best.found_by)  # Ctrl-C may have come between a new point and this test
        run.workspace.release_reserve()
        raise Interrupted(run.result(Stop.INTERRUPTED)) from None


class _Run:
    """One algorithm on one problem."""

    def __init__(
        self, workspace: Workspace, method: Method, callback: Callable[[Result], object] | None, credits_start: bool
    ) -> None:
        self.workspace, self.form, self.algorithm, self.callback = workspace, workspace.form, method.algorithm, callback
        self.best, self.bound, self.reason = workspace.best, workspace.bound, workspace.reason
        self.is_built_in, self.credits_start = isinstance(method.algorithm, BuiltIn), credits_start
        self.witness = Witness(workspace, offers=credits_start or self.is_built_in)
        self.counts: Counts | None = None
        self.setup_seconds = workspace.budget.seconds
        workspace.on_better, workspace.challenge = self._tell, self.witness.challenge

    def complete(self, seed: int) -> Stop:
        workspace, reason = self.workspace, self.reason
        try:
            if self.credits_start:
                reserve_start(workspace)
            stop = self._run(seed)
            if self.best.was_misled and self.is_built_in:  # it has passed over points for one that was withdrawn
                stop = self._run(seed)
        except Finished as finished:
            stop = finished.stop
        self.counts = workspace.counts  # what follows is the framework's work
        workspace.release_reserve()
        self.best.prove()
        self.witness.challenge(is_last=True)
        self.best.prove()  # the second tree may have found a better point
        reason.unbounded = reason.unbounded or has_run_away(workspace)
        if not (self.best or reason.unbounded or reason.failure):
            # A point that the diagnosis finds is offered only to refute a proof that there is none.
            with suppress(Finished):
                diagnose(workspace, offers=self.bound.value == math.inf)
        return stop

    def _run(self, seed: int) -> Stop:
        workspace = self.workspace
        workspace.checkpoint()
        self.best.finder = self.algorithm.name
        stop = run_on(self.algorithm, workspace, np.random.default_rng(seed))
        workspace.checkpoint()
        self.best.prove()
        return stop

    def result(self, stop: Stop | None) -> Result:
        """The result of the solve. Without a stop it is the result so far, for the callback."""
        workspace, counts = self.workspace, self.counts or self.workspace.counts
        if self.reason.unbounded:
            result = Result(Status.UNBOUNDED, self.reason.unbounded)
        elif self.best.verdict:
            result = self._answer(self.best.verdict, stop)
        else:
            result = Result(*self._failure(stop))
        counts.starts = max(counts.starts, 1)
        return replace(
            self._with_bound(result),
            stop=stop,
            seconds=workspace.budget.seconds,
            records=list(workspace.records),
            warnings=[*self.form.warnings, *([self.bound.why_none] if self.bound.refutation else [])],
            **asdict(counts),
        )

    def state(self) -> str:
        sign, seconds = self.form.leader.sign, self.workspace.budget.seconds
        best, bound = (f"{sign * v:.8g}" if math.isfinite(v) else "none" for v in (self.best.cost, self.bound.value))
        gap = f"{self.bound.gap:.2%}" if math.isfinite(self.bound.gap) else "unknown"
        return f"{seconds:6.1f} s  incumbent {best}  bound {bound}  gap {gap}  ({self.best.finder})"

    @property
    def _has_bound(self) -> bool:
        """No bound is reported before a witness has been heard."""
        return bool(self.bound.confirmed_by) and not self.reason.unbounded

    @property
    def _is_proved(self) -> bool:
        is_checked_in_full = not (self.best.verdict and self.best.verdict.unfinished)
        return self._has_bound and self.bound.is_closed and self.bound.is_confirmed and is_checked_in_full

    def _tell(self) -> object:
        self.workspace.monitor.log(f"*{self.state()}")
        return self.callback and self.callback(self.result(None))

    def _answer(self, verdict: Verdict, stop: Stop | None) -> Result:
        best = self.best
        result = replace(
            result_of(self.form, verdict),
            gap=self.bound.gap if self._has_bound else None,
            optimal=self._is_proved,
            converged=best.converged or self._is_proved,
            found_by=best.found_by,
            history=_history(self.form, best.source),
        )
        if stop not in (None, Stop.INTERRUPTED) and (jump := self._nearby_jump(verdict)):
            reason = f"{result.reason}; the leader's best value may not be attained: {jump}"
            return replace(result, reason=reason, _is_near_jump=True)
        return result

    def _nearby_jump(self, verdict: Verdict) -> str | None:
        """The evidence that the response, or the worst case of a pessimistic problem, jumps next to the answer."""
        jump = nearby_jump(self.workspace.checker, verdict)
        if jump is None and isinstance(self.form, WorstCaseForm):
            return WorstCases(self.form, self.workspace).nearby_jump(verdict.z[self.form.shown])
        return jump

    def _with_bound(self, result: Result) -> Result:
        """The result with its bound, or with the reason why there is none."""
        bound, name = self.bound, self.algorithm.name
        if not self._has_bound or (bound.value == math.inf and not self._is_proved):
            unheard = "the solve was stopped before a witness had confirmed one" * (bound.value > -math.inf)
            why = unheard or bound.why_none or f"{name} gave none; method=default looks for one"
            return replace(result, why_no_bound=why)
        reason = result.reason + f"; the bound is the word of {bound.word_of}, unchecked" * bool(bound.word_of)
        value = self.form.leader.sign * bound.value + 0.0
        return replace(result, reason=reason, bound=value, confirmed_by=list(bound.confirmed_by))

    def _failure(self, stop: Stop | None) -> tuple[Status, str]:
        why = "the solve was interrupted" if stop is Stop.INTERRUPTED else "the time limit was reached"
        status, reason = self.reason.failure or (Status.NOT_FOUND, f"{why} before any point passed the check")
        if status is Status.NOT_FOUND and stop is Stop.TIME_LIMIT:
            whole, checks = self.workspace.budget.seconds, self.workspace.checker.seconds
            spent = f"{self.setup_seconds:.1f} s went to setting up, {checks:.1f} s to the check"
            rest = "the followers' response to the start" if self.best.finder == "the start" else self.algorithm.name
            reason = f"{reason}; of {whole:.1f} s, {spent}, and the rest to {rest}"
        if not self._is_proved:
            return status, reason
        proof = "it is proved that no point is bilevel feasible"
        return (Status.INFEASIBLE, proof) if status is Status.NOT_FOUND else (status, f"{proof}; {reason}")


class LocalRuns:
    """Single local solves of one problem, each judged where it ends. The check is not timed."""

    def __init__(self, form: StandardForm, method: Method, verbose: bool = False) -> None:
        refuse_integers(form, "a local solve")
        self.form, self.method, self.checker = form, method, Checker(form, allowance=Allowance(method.check_effort))
        guard_ties(self.checker)
        self.solver = LocalSolver(form, self.checker.slopes, method, math.inf)
        self.solver.observer = Monitor(verbose).iteration if verbose else None

    def solve(self, start: Vector, time_limit: float = math.inf) -> Result:
        solver, began = self.solver, time.monotonic()
        solver.deadline, solver.iterations, solver.evaluations = began + time_limit, 0, 0
        with interruptible(), np.errstate(all="ignore"):
            local = solver.follow(start, self.method.continuation.first)
            stop = local.stop
            if self.method.search.sharpen and local.converged:
                sharp = solver.on_piece(local, local.active_set)
                local = sharp if sharp.converged else local
            seconds = time.monotonic() - began
            result = result_of(self.form, self.checker.judge(local.z, local.multipliers))
        result = replace(result, stop=stop, starts=1, seconds=seconds, converged=stop is Stop.CONVERGED)
        history = _history(self.form, local)
        return replace(result, iterations=solver.iterations, evaluations=solver.evaluations, history=history)


def _history(form: StandardForm, local: LocalSolution | None) -> list[dict[str, float]]:
    return [
        {
            "eps": eps,
            "objective": form.leader.sign * step.objective / weight,
            "error": step.error,
            "radius": step.radius,
        }
        for eps, weight, steps in (local.history if local else ())
        for step in steps
    ]
