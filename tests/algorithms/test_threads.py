"""Solves in several threads neither disturb each other nor leave the process changed."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import bilevel
from bilevel.components import Nested


def test_four_threads_give_the_answers_of_one():
    def answer(job):
        result = bilevel.solve(bilevel.load(job[0]), job[1])
        return result.values, result.bound, result.iterations, result.nodes

    jobs = [(f"tp{i:02}", method) for i in range(1, 5) for method in ("default", Nested(starts=2, scan=10))]
    alone, filters = list(map(answer, jobs)), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answer, jobs)) == alone
    assert warnings.filters == filters
