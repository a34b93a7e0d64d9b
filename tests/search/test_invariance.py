"""Writing the same problem in another way leaves the answer as it is."""

import re

import numpy as np
import pytest
import yaml
from helpers import CASES, from_text, is_optimal
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel
from bilevel.problems.catalogue import PAPER

FILES = [PAPER / f"tp{k:02}.yaml" for k in (2, 5, 7, 9, 10, 11, 14, 15)]
FILES += [CASES / f"{name}.yaml" for name in ("false_stationary", "cournot", "best_response")]


def sense(level):
    return "minimize" if "minimize" in level else "maximize"


def reorder(levels, rng):
    for level in levels:
        level["variables"] = {str(name): level["variables"][name] for name in rng.permutation(list(level["variables"]))}
        rng.shuffle(level["subject_to"])


def rename(levels, rng):
    names = {name: f"v{rng.integers(10**9)}" for level in levels for name in level["variables"]}
    for level in levels:
        level.update(yaml.safe_load(re.sub(r"\w+", lambda word: names.get(word[0], word[0]), yaml.safe_dump(level))))


def negate(levels, rng):
    for level in levels:
        was = sense(level)
        level["maximize" if was == "minimize" else "minimize"] = f"-({level.pop(was)})"
    return -1


def bounds_as_constraints(levels, rng):
    for level in levels:
        for name, bounds in level["variables"].items():
            for side, relation in (("lower", ">="), ("upper", "<=")):
                if side in bounds:
                    level["subject_to"].append(f"{name} {relation} {bounds.pop(side)}")


def repeat(levels, rng):
    for level in levels:
        level["subject_to"] *= 2


def scale(levels, rng):
    factors = rng.choice([1e-3, 1.0, 1e3], len(levels))
    for level, factor in zip(levels, factors, strict=True):
        level[sense(level)] = f"{factor}*({level[sense(level)]})"
    return factors[0]


@pytest.mark.parametrize("rewrite", [reorder, rename, negate, bounds_as_constraints, repeat, scale])
@settings(max_examples=3)
@given(st.sampled_from(FILES), st.integers(0, 10**6))
def test_the_answer_is_unchanged(rewrite, path, seed):
    data = yaml.safe_load(path.read_text())
    optimum, levels = data.pop("best_known")["leader"], [data["leader"], *data.get("followers", [data.get("follower")])]
    for level in levels:
        level.setdefault("subject_to", [])
    factor = rewrite(levels, np.random.default_rng(seed)) or 1
    result = bilevel.solve(from_text(yaml.safe_dump(data, sort_keys=False)), seed=seed)
    assert is_optimal(result, factor * optimum, 1e-5 * min(1, abs(factor)) if optimum else 1e-5 * abs(factor))
