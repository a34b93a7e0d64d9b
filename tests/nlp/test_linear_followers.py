"""Followers with dependent equalities, no interior, and responses that are not unique."""

from itertools import islice

import bilevel
from bilevel.driver import LocalRuns
from bilevel.local.starts import Starts
from bilevel.model.standard import standardize


def good_ends(family, n, starts):
    form = standardize(bilevel.load(family, n=n))
    runs = LocalRuns(form, bilevel.Method())
    results = [runs.solve(start) for start in islice(Starts(form, form.start, 0), starts)]
    return sum(result.verified and result.stop == "converged" for result in results)


def test_most_local_solves_converge_to_points_that_pass_the_check():
    """About nine in ten do. Rounding decides which, so the families are counted together."""
    sizes = {"tolls": 4, "tariff": 16, "interdiction": 6, "bidding": 12}
    counts = [good_ends(family, n, starts=4) for family, n in sizes.items()]
    assert min(counts) >= 1
    assert sum(counts) >= 11
