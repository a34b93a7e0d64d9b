"""`solve` and `check`."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from bilevel.driver import point_of, search
from bilevel.errors import InputError
from bilevel.method import Method
from bilevel.model.problem import Problem
from bilevel.model.standard import standardize
from bilevel.solving.result import Result, result_of
from bilevel.verification.checker import Checker


def solve(
    problem: Problem,
    method: Method | str = "default",
    *,
    seed: int = 0,
    start: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    callback: Callable[[Result], object] | None = None,
) -> Result:
    """The best point found that passes the check, or the reason why there is none.

    `method` is a preset's name or a `Method`. `start` gives values for any of the variables. After `time_limit`
    seconds the best checked point so far is returned. `callback` gets each checked point that is the best so far,
    and ends the search by returning True.
    """
    form = standardize(problem)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be an integer of at least 0, not {seed!r}")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit!r}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")
    given = point_of(form, {} if start is None else start)
    first = np.where(np.isnan(given), form.start, np.clip(given, form.lower, form.upper))
    return search(form, _method(method), int(seed), first, time_limit or math.inf, callback)


def check(problem: Problem, values: Mapping[str, Any]) -> Result:
    """Judge a point from anywhere. It needs a value for every variable."""
    form = standardize(problem)
    z = point_of(form, values)
    if missing := [form.names[i] for i in np.flatnonzero(np.isnan(z))]:
        raise InputError(f"no value for {', '.join(missing[:6])}{', ...' if len(missing) > 6 else ''}")
    return result_of(form, Checker(form).judge(z))


def _method(method: Method | str) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise InputError(f"method must be a preset's name or a Method, not {method!r}")
    if method == "default":  # spares the import of Hydra
        return Method()
    from bilevel.settings.composer import Composer

    return Composer().variant({"method": method}).method
