"""`solve`, `check` and `respond`."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from bilevel.algorithms.portfolio import Portfolio
from bilevel.driver import numerical_work, search
from bilevel.method import Method
from bilevel.model.problem import Problem
from bilevel.model.standard import standardize
from bilevel.reformulation.pessimistic import WorstCaseForm, optimistic_form, with_copies
from bilevel.solving.algorithm import Algorithm, PlainFunction
from bilevel.solving.pessimistic import WorstCases
from bilevel.solving.points import point_of, require_values
from bilevel.solving.result import Result, result_of
from bilevel.solving.workspace import Workspace
from bilevel.support.errors import InputError
from bilevel.verification.checker import Checker
from bilevel.verification.tolerances import made_whole


def solve(
    problem: Problem,
    method: Method | Algorithm | Callable[..., object] | str = "default",
    *,
    seed: int = 0,
    start: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    callback: Callable[[Result], object] | None = None,
    verbose: bool = False,
) -> Result:
    """The best point found that passes the check, with a bound if one is known; or the reason why there is none.

    `method` is a preset's name, a `Method`, an `Algorithm` or a plain function. `start` gives values for any of the
    variables. After `time_limit` seconds the best checked point so far is returned. `callback` gets each checked
    point that is the best so far, and ends the search by returning True. `verbose` logs to standard error.
    """
    form = standardize(problem)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be an integer of at least 0, not {seed!r}")
    seconds = _seconds(time_limit)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")
    given = point_of(form, {} if start is None else start)
    first = np.where(np.isnan(given), form.start, np.clip(given, form.lower, form.upper))
    first = np.where(form.integer, first.round(), first)
    form = optimistic_form(form)
    return search(form, _method(method), int(seed), with_copies(form, first), seconds, callback, bool(verbose))


def _worst_cases(form: WorstCaseForm, seconds: float) -> WorstCases:
    return WorstCases(form, Workspace(form, Method(), seconds))


def check(problem: Problem, values: Mapping[str, Any], *, time_limit: float | None = None) -> Result:
    """Judge a point from anywhere. It needs a value for every variable. Out of time, it passes nothing."""
    form, deadline = standardize(problem), time.monotonic() + _seconds(time_limit)
    require_values(form, z := point_of(form, values))
    with numerical_work():
        if isinstance(lifted := optimistic_form(form), WorstCaseForm):
            return _worst_cases(lifted, deadline - time.monotonic()).check(z)
        return result_of(form, Checker(form, deadline).judge(z))


def respond(problem: Problem, decision: Mapping[str, Any], *, time_limit: float | None = None) -> Result:
    """The followers' response to a decision of the leader, checked.

    Among ties it is the best for the leader, or the worst if the problem is pessimistic.
    """
    form = standardize(problem)
    given, leader = made_whole(point_of(form, decision), form.integer), form.leader.index
    require_values(form, given[leader])
    if len(extra := np.flatnonzero(~np.isnan(given))[len(leader) :]):
        raise InputError(f"'{form.names[extra[0]]}' is a follower's variable; give the leader's alone")
    z = np.where(np.isnan(given), form.start, given)
    with numerical_work():
        if isinstance(lifted := optimistic_form(form), WorstCaseForm):
            return _worst_cases(lifted, _seconds(time_limit)).respond(z)
        workspace = Workspace(form, Method(), _seconds(time_limit))
        response = workspace.responses.optimistic(z)
        result = result_of(form, workspace.checker.judge(z if response is None else response))
    is_allowed = (form.lower <= z) & (z <= form.upper) & (~form.integer | (z == z.round()))
    seconds_left = workspace.budget.seconds_left
    if seconds_left <= 0 or not is_allowed.all() or (result.verified and workspace.structure.has_unique_response):
        return result
    # Choosing among ties is a bilevel problem of its own, in which the leader has nothing left to decide.
    lower, upper = (np.where(np.isnan(given), bound, given) for bound in (form.lower, form.upper))
    start = z if response is None else response
    best = search(replace(form, lower=lower, upper=upper), _method("default"), 0, start, seconds_left)
    # Its bound holds for this decision only, which is not what a result's bound says.
    no_bound = replace(best, bound=None, gap=None, optimal=False, stop=None, why_no_bound="", confirmed_by=[])
    return no_bound if best.verified else result


def _seconds(time_limit: float | None) -> float:
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit!r}")
    return time_limit or math.inf


def _method(method: object) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, Algorithm):
        return Method(algorithm=method)
    if isinstance(method, type):
        raise InputError(f"method must be an instance; write {method.__name__}()")
    if callable(method):
        return Method(algorithm=PlainFunction(method))
    if not isinstance(method, str):
        raise InputError(f"method must be a preset's name, a Method, an Algorithm or a function, not {method!r}")
    if method == "default":  # spares the import of Hydra
        return Method(algorithm=Portfolio())
    from bilevel.settings.composer import Composer

    return Composer().variant({"method": method}).method
