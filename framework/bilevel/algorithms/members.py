"""The members of a portfolio: by their names in the shipped configs, and as its switches leave them."""

import pkgutil
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

import yaml

from bilevel.algorithms.bounding.branch_and_bound import BranchAndBound, Undualized
from bilevel.algorithms.integer.branch_and_cut import BranchAndCut
from bilevel.algorithms.nested.algorithm import Nested
from bilevel.solving.algorithm import Algorithm, BuiltIn, PlainFunction
from bilevel.support.errors import InputError, suggestion


@cache
def _shipped() -> dict[str, dict[str, Any]]:
    """The group `algorithm`. It is read without Hydra, whose import takes longer than most solves."""
    folder = files("bilevel.configs") / "algorithm"
    paths = sorted((path for path in folder.iterdir() if path.name.endswith(".yaml")), key=str)
    return {path.name.removesuffix(".yaml"): yaml.safe_load(path.read_text("utf-8")) for path in paths}


def default_members() -> tuple[Algorithm, ...]:
    return tuple(map(as_algorithm, _shipped()["portfolio"]["members"]))


def as_algorithm(member: object) -> Algorithm:
    if isinstance(member, Algorithm):
        return member
    if callable(member) and not isinstance(member, type):
        return PlainFunction(member)
    if not isinstance(member, str) or member not in _shipped():
        raise InputError(f"a member must be an algorithm or its name, not {member!r}{suggestion(member, _shipped())}")
    settings = dict(_shipped()[member])
    algorithm: Algorithm = pkgutil.resolve_name(settings.pop("_target_"))(**settings)
    return algorithm


def switched(
    members: Sequence[Algorithm], *, local_search: bool, trees: bool, duality: bool, nested: bool
) -> list[Algorithm]:
    """The members that a portfolio's switches leave on. The switches act on built-in members alone."""

    def is_on(member: Algorithm) -> bool:
        named = {Nested: nested, Undualized: duality}.get(type(member), True)
        has_tree = isinstance(member, BranchAndBound | BranchAndCut)
        return not isinstance(member, BuiltIn) or (named and (trees if has_tree else local_search))

    def without_duality(member: Algorithm) -> Algorithm:
        return replace(member, duality=False) if isinstance(member, BranchAndBound) else member

    return [member if duality else without_duality(member) for member in members if is_on(member)]
