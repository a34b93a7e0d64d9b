"""A whole algorithm. Compare it: bilevel run -m algorithm=multistart,random_leader --config-dir THIS_FOLDER"""

from dataclasses import dataclass

import numpy as np

from bilevel.components import Algorithm, Incumbent, ProblemView


@dataclass(frozen=True)
class RandomLeader(Algorithm):
    """Try decisions of the leader at random, ever nearer to the best one so far."""

    trials: int = 200

    def run(self, problem: ProblemView, incumbent: Incumbent, rng: np.random.Generator) -> None:
        leader = problem.leader
        for radius in np.geomspace(10, 1e-4, self.trials):
            centre = problem.start if incumbent.point is None else incumbent.point
            x = centre[leader.index] + radius * rng.normal(size=len(leader.index))
            incumbent.offer(problem.respond(np.clip(x, leader.lower, leader.upper)))
