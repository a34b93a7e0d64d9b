"""From a problem to a result: a whole search, one local solve, or the check alone."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from bilevel.algorithms.search.explorer import Explorer
from bilevel.arrays import Vector
from bilevel.errors import InputError, suggestion
from bilevel.local.solver import LocalSolution, LocalSolver
from bilevel.method import Method
from bilevel.model.standard import StandardForm
from bilevel.nlp.solver import Stop
from bilevel.solving.result import Result, result_of
from bilevel.verification.checker import Checker
from bilevel.verification.verdict import Verdict

_blas = cache(ThreadpoolController)


def point_of(form: StandardForm, values: Mapping[str, Any]) -> Vector:
    """NaN where no value is given. A vector variable may be given whole, or element by element."""
    if not isinstance(values, Mapping):
        raise InputError(f"a point is a mapping from names to values, not a {type(values).__name__}")
    places: dict[str, list[int]] = {}
    for i, name in enumerate(form.names):
        for key in {name, name.partition("[")[0]}:
            places.setdefault(key, []).append(i)
    z = np.full(len(form.names), math.nan)
    for name, value in values.items():
        if name not in places:
            raise InputError(f"unknown variable '{name}'{suggestion(name, places)}")
        try:
            z[places[name]] = np.asarray(value, dtype=float).ravel()
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"'{name}' takes {len(places[name])} number(s), not {value!r}") from None
        if not np.isfinite(z[places[name]]).all():
            raise InputError(f"'{name}' must be finite, not {value!r}")
    return z


def search(
    form: StandardForm,
    method: Method,
    seed: int,
    start: Vector,
    time_limit: float = math.inf,
    callback: Callable[[Result], object] | None = None,
) -> Result:
    began = time.monotonic()

    def tell(verdict: Verdict) -> object:
        return callback and callback(finished(result_of(form, verdict), None))

    def finished(result: Result, stop: Stop | None) -> Result:
        result = replace(result, stop=stop, starts=explorer.starts_tried, seconds=time.monotonic() - began)
        return _with_work(result, explorer.solver, explorer.incumbent.source if result.verified else None)

    with np.errstate(all="ignore"), _blas().limit(limits=1):  # the matrices are too small for threads to pay
        explorer = Explorer(form, method, began + time_limit, tell)
        stop, outcome = explorer.run(start, seed)
    return finished(result_of(form, outcome) if isinstance(outcome, Verdict) else Result(*outcome), stop)


class LocalRuns:
    """Single local solves of one problem, each judged where it ends. The check is not timed."""

    def __init__(self, form: StandardForm, method: Method) -> None:
        self.form, self.method, self.checker = form, method, Checker(form)
        self.solver = LocalSolver(form, self.checker.slopes, method, math.inf)

    def solve(self, start: Vector, time_limit: float = math.inf) -> Result:
        solver, began = self.solver, time.monotonic()
        solver.deadline, solver.iterations, solver.evaluations = began + time_limit, 0, 0
        with np.errstate(all="ignore"):
            local = solver.follow(start, self.method.continuation.first)
            stop = local.stop
            if self.method.search.sharpen and local.converged:
                sharp = solver.on_piece(local, local.active_set)
                local = sharp if sharp.converged else local
        seconds = time.monotonic() - began
        result = result_of(self.form, self.checker.judge(local.z, solver.multipliers(local)))
        return _with_work(replace(result, stop=stop, starts=1, seconds=seconds), solver, local)


def _with_work(result: Result, solver: LocalSolver, local: LocalSolution | None) -> Result:
    sign = solver.form.leader.sign
    history = [
        {"eps": eps, "objective": sign * step.objective / weight, "error": step.error, "radius": step.radius}
        for eps, weight, steps in (local.history if local else ())
        for step in steps
    ]
    return replace(result, iterations=solver.iterations, evaluations=solver.evaluations, history=history)
