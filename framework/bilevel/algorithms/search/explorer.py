"""The search: from many starts to the best point that passes the check."""

import math
from bisect import insort
from collections.abc import Callable
from itertools import islice

import numpy as np

from bilevel.algorithms.search.direct import direct_search
from bilevel.algorithms.search.landmarks import Landmarks
from bilevel.algorithms.search.ties import best_tie
from bilevel.arrays import Vector, largest
from bilevel.local.settings import LocalMethod
from bilevel.local.solver import LocalSolution, LocalSolver
from bilevel.local.starts import Starts
from bilevel.model.standard import StandardForm
from bilevel.nlp.solver import Stop
from bilevel.reformulation.cuts import Cut
from bilevel.solving.diagnosis import explain, falls_without_limit
from bilevel.solving.incumbent import Incumbent
from bilevel.solving.responses import Responses
from bilevel.verification.checker import Checker
from bilevel.verification.follower import FAR
from bilevel.verification.verdict import Status, Verdict

FULL_EFFORT_UP_TO = 100  # variables; beyond, the number of solves falls as their size grows
SMOOTHING_FACTORS = (1.0, 0.1, 3.0)  # times the first eps, in turn
NEAR_SMOOTHING = 0.1  # for a start that is worth staying near
CUT_ROUNDS = 6
FLIPS = 48
RUNNERS_UP = 4  # local solutions besides the best whose neighbours are visited
FEWEST_STARTS = 6  # that a large problem may have
REAL_GAIN = 1e-5  # of the leader's scale
OPTIMA_PER_PATIENCE = 5  # each so many distinct local optima add the patience once more
MOST_PATIENCE = 3


class Explorer:
    """The state of one search."""

    def __init__(
        self, form: StandardForm, method: LocalMethod, deadline: float, on_better: Callable[[Verdict], object]
    ) -> None:
        self.form, self.search, self.first = form, method.search, method.continuation.first
        self.checker = Checker(form)
        self.solver = LocalSolver(form, self.checker.slopes, method, deadline)
        self.incumbent = Incumbent(self.checker, self.solver, on_better)
        self.responses = Responses(self.checker, self.solver)
        self.landmarks = Landmarks(form)
        self.effort = min(1.0, FULL_EFFORT_UP_TO / len(form.lower))
        self.pieces: set[bytes] = set()  # those that were tried as neighbours
        self.unvisited: list[tuple[float, LocalSolution]] = []  # local solutions, with their costs
        self.starts_tried = 0
        self.has_stalled = False  # then even a large problem gets more than one start

    @property
    def must_stop(self) -> bool:
        return self.incumbent.is_called_off or self.solver.out_of_time or self.incumbent.unbounded is not None

    def run(self, first: Vector, seed: int) -> tuple[Stop, Verdict | tuple[Status, str]]:
        """Why the search ended, and its best point or the reason for none."""
        incumbent, starts = self.incumbent, Starts(self.form, first, seed)
        stop = self.try_starts(starts)
        if self.search.neighbours:
            self.visit_runners_up()
        reason = (Status.NOT_FOUND, "")
        if not (incumbent.best or incumbent.unbounded):
            reason = explain(incumbent, self.responses, Starts(self.form, first, seed), math.ceil(6 * self.effort))
        is_rough = not (incumbent.source and incumbent.source.converged)
        if incumbent.best and is_rough and self.search.direct_search and self.effort == 1 and not self.must_stop:
            direct_search(incumbent, self.responses)
        if incumbent.unbounded:
            return Stop.DIVERGED, (Status.UNBOUNDED, incumbent.unbounded)
        stop = Stop.CALLBACK if incumbent.is_called_off else Stop.TIME_LIMIT if self.solver.out_of_time else stop
        return stop, incumbent.best or reason

    def try_starts(self, starts: Starts) -> Stop:
        incumbent, most, last_gain, record = self.incumbent, self.search.starts, 0, math.inf
        for k, start in enumerate(islice(starts, max(int(self.effort * most), min(most, FEWEST_STARTS)))):
            before, self.starts_tried = incumbent.best, k + 1
            self.try_start(start, k)
            self.improve_on(before)
            if incumbent.best and incumbent.best.costs[0] < record - REAL_GAIN * incumbent.scale:
                last_gain, record = k, incumbent.best.costs[0]
                starts.widen(incumbent.best.z)
            ruggedness = 1 + len(self.landmarks.values) / OPTIMA_PER_PATIENCE if incumbent.best else math.inf
            patience = int(self.effort * self.search.patience * min(ruggedness, MOST_PATIENCE))
            if self.must_stop or k - last_gain >= max(patience, 0 if incumbent.best and not self.has_stalled else 2):
                return Stop.NO_PROGRESS
        return Stop.START_LIMIT

    def try_start(self, z: Vector, k: int) -> None:
        """Every other start is placed on the followers' response, where it is a candidate too."""
        factor, placed = SMOOTHING_FACTORS[k // 2 % len(SMOOTHING_FACTORS)], None
        if self.search.responses and k % 2:
            z = z if self.incumbent.is_feasible(z) else self.responses.nearest_feasible(z).x
            if (placed := self.responses.at(z, sweeps=2)) is not None:
                z, factor = placed, NEAR_SMOOTHING
        self.descend(z, factor)
        if placed is not None:
            self.incumbent.offer(placed)

    def descend(self, z: Vector, factor: float, cuts: tuple[Cut, ...] = ()) -> None:
        first = self.first * (factor if self.search.vary_smoothing else 1.0)
        local = self.solver.follow(z, first, cuts, lambda z, eps: not cuts and self.landmarks.attracts(z, eps))
        if local.is_known:
            return
        self.has_stalled |= not local.converged
        if self.search.sharpen and local.stop is not Stop.UNDEFINED and largest(local.z) < FAR:
            smooth, local = local, self.solver.on_piece(local, local.active_set, cuts)
            if not local.converged:
                smooth.stop = local.stop  # it was solved only loosely
                self.settle(smooth, cuts)
        self.settle(local, cuts)

    def settle(self, local: LocalSolution, cuts: tuple[Cut, ...] = ()) -> None:
        """Have the end of a local solve judged, and follow up what the check finds."""
        incumbent, z = self.incumbent, local.z
        cost = incumbent.cost(z, local)
        if local.converged and not cuts:
            if self.landmarks.has(z):
                return
            self.landmarks.add(z, cost, incumbent.scale)
            insort(self.unvisited, (cost, local), key=lambda entry: entry[0])
        if not incumbent.could_win(cost):
            return
        if largest(z) > FAR and not local.converged:
            incumbent.unbounded = falls_without_limit(incumbent, self.solver, local) or incumbent.unbounded
        elif verdict := incumbent.offer(z, local):
            if verdict.status is Status.FOLLOWER_DEVIATES and self.search.cuts and not self.must_stop:
                self.cut_off(verdict, cuts if local.converged else None)
        elif self.search.responses and not local.converged and (placed := self.responses.at(z)) is not None:
            incumbent.offer(placed)

    def cut_off(self, verdict: Verdict, cuts: tuple[Cut, ...] | None) -> None:
        """Go on from both the point and the rival that beats it, with the cut that the rival gives."""
        k = int(np.argmax(np.divide(verdict.regrets, verdict.tolerances)))
        rival = self.checker.followers[k].with_reply(verdict.z, verdict.responses[k].replies[0])
        self.incumbent.offer(rival)
        if cuts is not None and len(cuts) < int(CUT_ROUNDS * self.effort):
            cuts = (*cuts, self.solver.cuts(k).against(rival))
            for z in (verdict.z, rival) if len(cuts) == 1 else (verdict.z,):
                self.descend(z, NEAR_SMOOTHING, cuts)

    def improve_on(self, tried: Verdict | None) -> None:
        """Look around each new best point."""
        incumbent = self.incumbent
        while incumbent.best and incumbent.best is not tried and not self.must_stop:
            tried = incumbent.best
            if self.search.ties and (tie := best_tie(incumbent, tried)) is not None and incumbent.offer(tie):
                self.descend(tie, NEAR_SMOOTHING)
            if self.search.neighbours and incumbent.source:
                self.visit_neighbours(incumbent.source)

    def visit_runners_up(self) -> None:
        """Best first. The optimum may lie next to a worse solution, and have a basin too small for the starts."""
        for _ in range(int(RUNNERS_UP * self.effort)):
            if self.unvisited:
                before = self.incumbent.best
                self.visit_neighbours(self.unvisited[0][1])
                self.improve_on(before)

    def visit_neighbours(self, local: LocalSolution) -> None:
        """Release one pair or make it active, the most nearly undecided first."""
        incumbent, best, base = self.incumbent, self.incumbent.best, local.active_set
        self.pieces.add(base.tobytes())
        self.unvisited = [entry for entry in self.unvisited if (entry[1].active_set != base).any()]
        for pair in np.argsort(np.abs(local.margins))[: int(FLIPS * self.effort)]:
            if incumbent.best is not best or self.must_stop:
                return
            active_set = base.copy()
            active_set[pair] ^= True
            if active_set.tobytes() in self.pieces:
                continue
            self.pieces.add(active_set.tobytes())
            if (neighbour := self.solver.on_piece(local, active_set)).converged or largest(neighbour.z) > FAR:
                self.settle(neighbour)
            # A pair that the point does not need stays released, since it may bar the way at a degenerate vertex.
            if base[pair] and neighbour.converged and np.allclose(neighbour.z, local.z, 1e-3, 1e-3):
                base = active_set
