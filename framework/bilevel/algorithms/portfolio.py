"""The default: local and global algorithms in turn, chosen from the problem's structure."""

import math
from dataclasses import dataclass

from numpy.random import Generator

from bilevel.algorithms.bounding.branch_and_bound import BoundingRun, BranchAndBound
from bilevel.algorithms.search.multistart import MultistartRun
from bilevel.nlp.solver import Stop
from bilevel.solving.algorithm import Algorithm
from bilevel.solving.incumbent import Incumbent
from bilevel.solving.view import ProblemView


@dataclass(frozen=True)
class Portfolio(Algorithm):
    """It stops as soon as the gap is closed."""

    exhaustive: bool = False

    def run(self, problem: ProblemView, incumbent: Incumbent, rng: Generator) -> Stop:
        incumbent.release_reserve()
        incumbent.checkpoint()
        bounding = (
            BoundingRun.begin(BranchAndBound(), problem, incumbent) if len(problem.structure.tape) < 100_000 else None
        )
        if bounding and bounding.is_linear:
            incumbent.searching = "branch and bound"
            bounding.advance(20000)
        if problem.structure.has_integers:
            return Stop.WORK_LIMIT
        search = MultistartRun(problem, incumbent, rng)
        incumbent.searching = "the search"
        search.advance(1)
        if bounding:
            incumbent.searching = "branch and bound"
            bounding.advance(300)
        incumbent.searching = "the search"
        stop = search.finish()
        if bounding:
            incumbent.searching = "branch and bound"
            bounding.advance(math.inf if self.exhaustive else 1000)
        return stop
