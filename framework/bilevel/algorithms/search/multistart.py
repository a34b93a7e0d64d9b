"""The search: local solves from many starts, and what follows from the check's verdicts on their ends."""

import math
from bisect import insort
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from bilevel.algorithms.search.direct import direct_search
from bilevel.algorithms.search.known import KnownSolutions
from bilevel.local.solver import LocalSolution
from bilevel.local.starts import Starts
from bilevel.nlp.solver import Stop
from bilevel.reformulation.cuts import Cut
from bilevel.solving.algorithm import BuiltIn
from bilevel.solving.diagnosis import diagnose, falls_without_limit
from bilevel.solving.workspace import Workspace
from bilevel.support.arrays import Vector, largest
from bilevel.verification.tolerances import FAR
from bilevel.verification.verdict import Status, Verdict

FULL_EFFORT_UP_TO = 100  # variables; beyond, the number of solves falls as their size grows
SMOOTHING_FACTORS = (1.0, 0.1, 3.0)  # times the first eps, in turn
NEAR_SMOOTHING = 0.1  # for a start that is worth staying near
CUT_ROUNDS = 6  # cuts that one descent may gather
FLIPS = 48  # neighbouring pieces of one local solution
RUNNERS_UP = 4  # local solutions besides the best whose neighbours are visited
FEWEST_STARTS = 6  # that a large problem may have
REAL_GAIN = 1e-5  # of the leader's scale
OPTIMA_PER_PATIENCE = 5  # each so many distinct local optima add the patience once more
MOST_PATIENCE = 3
HEAD_START = 0.1  # the work that the other members of a portfolio get after the first start
ITERATION_WORK, OPERATION_WORK = 2e-4, 4e-7  # of one iteration, and more for each operation in the functions


@dataclass(frozen=True)
class Multistart(BuiltIn):
    """Local solves of the KKT system from many starts. Its settings are the method's `search`."""

    takes_integers: ClassVar[bool] = False

    def _work(self, workspace: Workspace, rng: Generator) -> Stop:
        best, budget, work = workspace.best, workspace.budget, local_solve_work(workspace)
        budget.make_way(work)
        if budget.turn and best and not budget.has_time_for(work):  # one factorisation may outlast the limit
            return Stop.TIME_LIMIT
        while True:  # the members of a portfolio share a limit, so there it goes on while all its starts are needed
            before, stop = best.cost, MultistartRun(workspace, rng).finish()
            has_gained = best.cost < before - best.allowed_gap
            if not (budget.turn and stop is Stop.START_LIMIT and has_gained):
                return stop


def local_solve_work(workspace: Workspace) -> float:
    """About what a first local solve costs. Its iterations grow with the pairs, and more so for a linear follower."""
    form, structure = workspace.form, workspace.structure
    pairs = sum(each.inequalities.numel() + np.isfinite(form.lower[each.index]).sum() for each in form.followers)
    iterations = max(1500 if any(each.is_linear for each in structure.followers) else 50, 8 * math.sqrt(pairs))
    return iterations * (ITERATION_WORK + OPERATION_WORK * len(structure.tape))


class PlannedDescent(NamedTuple):
    """A continuation that is yet to be made."""

    start: Vector
    smoothing: float  # times the first eps
    cuts: tuple[Cut, ...] = ()


class MultistartRun:
    """The state of one search. Calls run one way: `_descend` makes local solutions, and `_assess` new descents."""

    def __init__(self, workspace: Workspace, rng: Generator) -> None:
        self.workspace, self.best, self.responses = workspace, workspace.best, workspace.responses
        self.form, self.search, self.solver = workspace.form, workspace.settings.search, workspace.solver
        self.starts = Starts(self.form, workspace.start, rng)
        self.known = KnownSolutions(self.form)
        self.effort = min(1.0, FULL_EFFORT_UP_TO / len(self.form.lower))
        self.pieces: set[bytes] = set()  # those that were tried as neighbours
        self.unvisited: list[tuple[float, LocalSolution]] = []  # local solutions, with their costs
        self.has_stalled = False  # then even a large problem gets more than one start
        self.is_short_of_time = False  # a solver may decline a step before the time is up
        self.stop = Stop.START_LIMIT
        self._improved: Verdict | None = None  # the last best point that was looked around

    def finish(self) -> Stop:
        best = self.best
        self._try_starts()
        if self.search.neighbours:
            self._visit_runners_up()
        if not best:
            diagnose(self.workspace)
        if best and not best.converged and self.search.direct_search and self.effort == 1:
            direct_search(self.workspace)
        return Stop.TIME_LIMIT if self.is_short_of_time else self.stop

    def _try_starts(self) -> None:
        best, most, last_gain, record = self.best, self.search.starts, 0, math.inf
        for k, start in enumerate(islice(self.starts, max(int(self.effort * most), min(most, FEWEST_STARTS)))):
            self.workspace.budget.counts.starts += 1
            self.workspace.monitor.log(f"start {k + 1}")
            self._try_start(np.where(self.form.integer, start.round(), start), k)
            if k == 0:  # with a first point, a tree may well end the solve at once
                self.workspace.budget.make_way(HEAD_START)
            self._look_around()
            if best and best.cost < record - REAL_GAIN * best.scale:
                last_gain, record = k, best.cost
                self.starts.widen(best.z)
            if k - last_gain >= self._patience():
                self.stop = Stop.NO_PROGRESS
                return

    def _patience(self) -> int:
        """How many starts in a row may bring no gain. The more local optima were seen, the more may be left."""
        usual = self.effort * self.search.patience
        if not self.best:
            return max(int(usual * MOST_PATIENCE), 2)
        most = math.inf if self.workspace.budget.turn else MOST_PATIENCE  # the members of a portfolio share a limit
        ruggedness = min(1 + len(self.known.values) / OPTIMA_PER_PATIENCE, most)
        return max(int(usual * ruggedness), 2 if self.has_stalled else 0)

    def _try_start(self, z: Vector, k: int) -> None:
        """Every other start is moved onto the followers' response, where it is a candidate too."""
        descent, response = PlannedDescent(z, SMOOTHING_FACTORS[k // 2 % len(SMOOTHING_FACTORS)]), None
        if self.search.responses and k % 2:
            z = z if self.best.is_feasible(z) else self.responses.nearest_feasible(z)
            response = self.responses.at(z, sweeps=2)
            descent = descent._replace(start=z) if response is None else PlannedDescent(response, NEAR_SMOOTHING)
        self._explore([descent])
        self.workspace.offer(response)

    def _explore(self, descents: list[PlannedDescent]) -> None:
        """Make these descents and those that they lead to, depth first."""
        waiting = descents[::-1]
        while waiting:
            descent = waiting.pop()
            following = [each for local in self._descend(descent) for each in self._assess(local, descent.cuts)]
            waiting += reversed(following)
            self.workspace.checkpoint()

    def _descend(self, descent: PlannedDescent) -> list[LocalSolution]:
        """The ends that are worth assessing."""
        start, smoothing, cuts = descent
        first = self.workspace.settings.continuation.first * (smoothing if self.search.vary_smoothing else 1.0)

        def is_known(z: Vector, eps: float) -> bool:
            return not cuts and self.known.attracts(z, eps)

        smooth = self.solver.follow(start, first, cuts, is_known, pause=self.workspace.budget.pause_if_due)
        if smooth.is_known:
            return []
        self.is_short_of_time |= smooth.stop is Stop.TIME_LIMIT
        self.has_stalled |= not smooth.converged
        if not self.search.sharpen or smooth.stop is Stop.UNDEFINED or largest(smooth.z) >= FAR:
            return [smooth]
        sharp = self.solver.on_piece(smooth, smooth.active_set, cuts)
        if sharp.converged:
            return [sharp]
        smooth.stop = sharp.stop  # it was solved only loosely
        return [smooth, sharp]

    def _assess(self, local: LocalSolution, cuts: tuple[Cut, ...] = ()) -> list[PlannedDescent]:
        """Have the end of a local solve checked. The verdict may call for further descents."""
        best, z = self.best, local.z
        cost = best.cost_at(z, local)
        if local.converged and not cuts:
            if self.known.has(z):
                return []
            is_new = self.known.add(z, cost, best.scale)
            self.workspace.budget.discoveries += is_new and len(self.known.values) > OPTIMA_PER_PATIENCE
            insort(self.unvisited, (cost, local), key=lambda entry: entry[0])
            best.confirm(local)
        if not best.could_win(cost):
            return []
        if largest(z) > FAR and not local.converged:
            reason = self.workspace.reason
            reason.unbounded = falls_without_limit(best, self.solver, local) or reason.unbounded
        elif verdict := best.consider(z, local):
            if verdict.status is Status.FOLLOWER_DEVIATES and self.search.cuts:
                return self._cut_off(verdict, cuts, local.converged)
        elif self.search.responses and not local.converged:
            self.workspace.offer(self.responses.at(z))
        return []

    def _cut_off(self, verdict: Verdict, cuts: tuple[Cut, ...], converged: bool) -> list[PlannedDescent]:
        """Go on from both the point and the best response that beats it, with the cut that this response gives."""
        k = int(np.argmax(np.divide(verdict.regrets, verdict.tolerances)))
        response = self.workspace.checker.followers[k].with_reply(verdict.z, verdict.responses[k].replies[0])
        self.workspace.offer(response)
        if not converged or len(cuts) >= int(CUT_ROUNDS * self.effort):
            return []
        cuts = (*cuts, self.solver.cuts(k).against(response))
        starts = [verdict.z, response] if len(cuts) == 1 else [verdict.z]
        return [PlannedDescent(z, NEAR_SMOOTHING, cuts) for z in starts]

    def _look_around(self) -> None:
        """Visit the neighbouring pieces of each new best point."""
        best = self.best
        while best and best.verdict is not self._improved:
            self._improved = best.verdict
            if self.search.neighbours and best.source:
                self._visit_neighbours(best.source)

    def _visit_runners_up(self) -> None:
        """The optimum may lie next to a worse solution, and have a basin too small for the starts."""
        for _ in range(int(RUNNERS_UP * self.effort)):
            if self.unvisited:
                self._visit_neighbours(self.unvisited[0][1])
                self._look_around()

    def _visit_neighbours(self, local: LocalSolution) -> None:
        """Change the active set by one pair at a time, the most nearly undecided first."""
        verdict, base = self.best.verdict, local.active_set
        self.pieces.add(base.tobytes())
        self.unvisited = [entry for entry in self.unvisited if (entry[1].active_set != base).any()]
        for pair in np.argsort(np.abs(local.margins))[: int(FLIPS * self.effort)]:
            self.workspace.checkpoint()
            if self.best.verdict is not verdict:
                return
            active_set = base.copy()
            active_set[pair] ^= True
            if active_set.tobytes() in self.pieces:
                continue
            self.pieces.add(active_set.tobytes())
            if (neighbour := self.solver.on_piece(local, active_set)).converged or largest(neighbour.z) > FAR:
                self._explore(self._assess(neighbour))
            # A pair that the point does not need stays released, since it may bar the way at a degenerate vertex.
            if base[pair] and neighbour.converged and np.allclose(neighbour.z, local.z, 1e-3, 1e-3):
                base = active_set
