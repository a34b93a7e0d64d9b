"""Followers with dependent equalities, no interior, and responses that are not unique."""

from itertools import islice

import numpy as np
import pytest

import bilevel
from bilevel.driver import LocalRuns
from bilevel.local.starts import Starts
from bilevel.model.standard import standardize


@pytest.mark.parametrize(("family", "n"), [("tolls", 4), ("tariff", 16), ("interdiction", 6), ("bidding", 12)])
def test_local_solves_converge_to_points_that_pass_the_check(family, n):
    form = standardize(bilevel.load(family, n=n))
    runs = LocalRuns(form, bilevel.Method())
    results = [runs.solve(start) for start in islice(Starts(form, form.start, 0), 4)]
    assert np.mean([result.verified and result.stop == "converged" for result in results]) >= 0.75
