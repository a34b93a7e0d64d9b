"""Points as users give them, by name or as arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bilevel.arrays import Vector
from bilevel.errors import InputError, suggestion
from bilevel.model.standard import StandardForm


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


def require_values(form: StandardForm, z: Vector) -> None:
    """For the variables that z has room for: all of them, or the leader's."""
    if missing := [form.names[i] for i in np.flatnonzero(np.isnan(z))]:
        raise InputError(f"no value for {', '.join(missing[:6])}{', ...' if len(missing) > 6 else ''}")


def whole_point(form: StandardForm, point: ArrayLike | Mapping[str, Any]) -> Vector:
    if not isinstance(point, Mapping):
        return as_vector(point, len(form.names), "a point")
    require_values(form, z := point_of(form, point))
    return z


def as_vector(values: ArrayLike, size: int, what: str) -> Vector:
    """A copy, so that nobody can change a point after it was checked."""
    try:
        vector = np.array(values, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{what} must be {size} number(s), not a {type(values).__name__}") from None
    if len(vector) != size:
        raise InputError(f"{what} must be {size} number(s), not {len(vector)}")
    return vector
