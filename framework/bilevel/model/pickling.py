"""Pickling of an object that holds CasADi expressions."""

import io
import pickle
from itertools import accumulate
from typing import Any

import casadi as ca

from bilevel.model.columns import stacked

_OWNER = -1


def packed(owner: object, state: dict[str, Any]) -> tuple[bytes, str, list[int]]:
    """All the columns in the state go into one function, so that they still share their symbols afterwards.

    CasADi's own pickling needs a global context, and recurses as deep as a sum is long.
    """
    columns: list[ca.SX] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            if isinstance(value, ca.SX):
                columns.append(value)
                return len(columns) - 1
            return _OWNER if value is owner else None

    Pickler(file := io.BytesIO()).dump(state)
    everything = stacked(columns)
    function = ca.Function("columns", [stacked(ca.symvar(everything))], [everything])
    return file.getvalue(), function.serialize(), list(accumulate((c.numel() for c in columns), initial=0))


def unpacked(owner: object, data: bytes, serialized: str, offsets: list[int]) -> dict[str, Any]:
    function = ca.Function.deserialize(serialized)
    columns = ca.vertsplit(function(function.sx_in(0)), offsets) if offsets[-1] else []

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: int) -> object:
            return owner if key == _OWNER else columns[key]

    return dict(Unpickler(io.BytesIO(data)).load())
