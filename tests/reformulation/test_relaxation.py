"""Every row, cut and tightened bound holds at every bilevel-feasible point."""

import itertools

import numpy as np
import proofs
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bilevel
from bilevel.algorithms.bounding.audit import excludes
from bilevel.algorithms.bounding.relaxed import Relaxed
from bilevel.algorithms.bounding.trees import Trees
from bilevel.analysis.polynomials import Algebra, constant, scaled, total
from bilevel.driver import numerical_work
from bilevel.local.starts import Starts
from bilevel.model.standard import standardize
from bilevel.reformulation.disjunctive import values_of
from bilevel.reformulation.switches import with_small_switches
from bilevel.solving.workspace import Workspace


def points_that_hold(problem, rescale=False, decisions=5):
    """The number of checked responses, and of value cuts, after asserting that the relaxation holds them all."""
    with numerical_work():
        workspace = Workspace(form := standardize(problem), bilevel.Method())
        trees = Trees(relaxed := Relaxed(workspace, True, True, rescale))
        for _ in range(4):
            trees.grow(np.inf)
        count, program = 0, relaxed.program
        for z in itertools.islice(Starts(form, form.start, 1), decisions):
            answer = workspace.responses.answer(np.where(form.integer, z.round(), z))
            verdict = answer and not answer.violation and workspace.checker.judge(answer.z)
            if verdict and verdict.verified and verdict.imprecision < 1e-12:
                values = values_of(program.algebra, relaxed.relaxation.z, verdict.z)
                assert excludes(program, values, verdict.costs[0], tolerance=1e-4) is None
                count += 1
        return count, len(program.disjunctions)


@pytest.mark.parametrize("rescale", [False, True])
@pytest.mark.parametrize("family", ["tolls", "tariff", "bidding", "interdiction", "cubic", "double_well"])
def test_duality_vertex_bounds_and_value_cuts(family, rescale):
    count, cuts = points_that_hold(bilevel.load(family, n=3), rescale)
    assert count > 0
    assert cuts > 0 or family != "double_well"


def test_every_seeded_kind():
    assert sum(points_that_hold(proofs.generate(seed)[0].problem)[0] for seed in range(len(proofs.KINDS))) > 30


@given(
    st.lists(st.sampled_from([-1e7, -2e4, -3, 1, 5e3, 1e6]), min_size=3, max_size=3),
    st.integers(-9, 9),
    st.integers(-1, 1),
)
def test_a_tightened_switch_keeps_the_sign_of_its_row(sizes, offset, shift):
    algebra = Algebra()
    switches, amount = [algebra.variable(0, 1, True) for _ in sizes], algebra.variable(-4, 6)
    row = total(amount, constant(offset + shift * sizes[0]), *map(scaled, switches, sizes))
    tight = with_small_switches(algebra, row)
    for point in map(np.array, itertools.product((0, 1), (0, 1), (0, 1), np.linspace(-4, 6, 21))):
        assert np.sign(algebra.value(tight, point)) == np.sign(algebra.value(row, point))
