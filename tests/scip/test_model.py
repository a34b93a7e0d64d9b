"""What SCIP relaxes wrongly is rewritten, and the rewritten function has the same values."""

import math

import casadi as ca
import numpy as np
import pytest
import trees
from helpers import program

from bilevel.scip.powers import is_unsafe, merged_powers
from bilevel.scip.tree import Tree


@pytest.mark.parametrize("seed", [228, 300, 1476, 561, 1121, 1357, 646, 922, 954, 1682, 1719, 1987])
def test_a_program_on_which_scip_alone_gave_a_false_bound(seed):
    assert trees.trial(seed) is False


@pytest.mark.parametrize(
    ("function", "bounds"),
    [
        (lambda x, y: x**3 - 2 * x * y**5, (-2.0, 3.0)),
        (lambda x, y: (x - y) ** 3 + ca.sin(x) ** 3, (-2.0, 3.0)),
        (lambda x, y: x**4 / (2 * x) + y / x**2 + 1 / ca.fabs(y) ** 2, (-2.0, 3.0)),
        (lambda x, y: 1 / x**2 - 1 / (x + y) ** 4, (-3.0, -0.1)),
        (lambda x, y: ca.sin(9 * x) + y * ca.cos(9 * x) + ca.cos(x * y + 40), (-2.0, 3.0)),
        (lambda x, y: ca.sin(7 * x) - ca.cos(5 * y) + x**3, (-math.inf, math.inf)),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_rewritten_function_keeps_its_values(function, bounds, sign):
    def least_at(a, b):
        held = program([bounds] * 2, lambda x, y: sign * function(x, y), zero=lambda x, y: [x - a, y - b])
        (tree := Tree(held, 1.0, math.inf, is_bounded=True)).grow(50, math.inf, math.inf)
        return tree.bound

    for a, b in np.random.default_rng(0).uniform(max(bounds[0], -2), min(bounds[1], 3), (3, 2)):
        assert least_at(a, b) == pytest.approx(sign * float(function(a, b)), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("function", "lower", "expected"),
    [
        (lambda x, y: y * x**3, -1.0, True),
        (lambda x, y: y * x**3, 0.0, False),
        (lambda x, y: x**4 / (2 * x), -1.0, True),
        (lambda x, y: x**4 * y**2, -1.0, False),
        (lambda x, y: 1 / (x * y) ** 2, -1.0, True),
        (lambda x, y: 1 / x**2, 0.5, False),
    ],
)
def test_a_power_is_found_as_scip_would_simplify_it(function, lower, expected):
    stated = program([(lower, 2.0)] * 2, function)
    algebra, (term,) = stated.algebra, stated.objective
    assert any(is_unsafe(algebra, *power) for power in merged_powers(algebra, term)[1].items()) is expected
