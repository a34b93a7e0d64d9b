"""One branch-and-bound tree of SCIP's, grown a number of nodes at a time."""

import contextvars
import math
import threading
import time
from contextlib import suppress

import numpy as np
import pyscipopt as scip

from bilevel.analysis.polynomials import steepest
from bilevel.reformulation.disjunctive import DisjunctiveProgram
from bilevel.scip import settings
from bilevel.scip.model import INFINITY, Translation
from bilevel.scip.quiet import without_error_text
from bilevel.scip.trouble import near_poles, poor_scaling
from bilevel.support.arrays import Vector
from bilevel.support.work import charge

DEPTH = 1e6  # of the floor, times the size of the objective's values
POLE_NODES = 50  # to show that no feasible point is near a pole
SETUP_WORK = 8e-3  # of making a model and presolving it
NODE_WORK, PIVOT_WORK = 1e-4, 2.5e-5  # on a tiny program
NODE_DOUBLES, PIVOT_DOUBLES = 1_000, 20_000  # the numbers of terms at which they cost twice as much
NUMERICAL_TROUBLE = "SCIP met numerical trouble"
# Only with one of these statuses does SCIP's word count.
_PAUSED, _SOLVED = ("totalnodelimit", "timelimit"), ("optimal", "infeasible")
_UNBOUNDED = ("unbounded", "inforunbd")


def root_work(terms: int, is_linear: bool) -> float:
    """About what the first node of a program with so many terms costs. It cannot be paused."""
    return 8e-5 * terms if is_linear else 2e-5 * math.pow(terms, 1.5)


class Tree:
    """Values are the program's own, whatever the weight of its objective inside SCIP."""

    def __init__(
        self, program: DisjunctiveProgram, weight: float, cutoff: float, is_bounded: bool = False, plain: bool = False
    ) -> None:
        """The cutoff only tells the size of the objective's values. A `plain` tree does without SCIP's shortcuts."""
        # SCIP can wrongly discard a node whose LP is unbounded, so an objective that may fall for ever gets a floor.
        size = steepest(program.objective) + (abs(cutoff) if cutoff < math.inf else 0.0)
        is_bounded = is_bounded or program.algebra.range(program.objective)[0] > -math.inf
        self.floor = -math.inf if is_bounded else -DEPTH * size
        self.translation, self.weight = Translation(linearized := program.linearized(), weight, self.floor), weight
        self.model = self.translation.model
        self.is_linear, self.size = linearized.is_linear, linearized.size
        settings.apply(self.model, self.is_linear, program.algebra.is_defined(*program.rows), plain, self.size)
        charge(SETUP_WORK + root_work(self.size, self.is_linear) / 2)  # the other half is counted in pivots
        self.cutoff = math.inf
        self.trouble = poor_scaling(program)
        """Why SCIP's bound cannot be trusted, if there is a reason."""
        self.nodes = self._pivots = self._programs = 0
        self.is_finished, self._status = False, "unknown"
        self._seen: set[bytes] = set()
        self._poles = [] if is_bounded else list(near_poles(program))

    def grow(self, nodes: int, cutoff: float, deadline: float) -> None:
        """Look at so many more nodes for points whose objective is below the cutoff."""
        while self._poles and not self.trouble:
            near_pole, name = self._poles.pop()
            (near := Tree(near_pole, 1.0, math.inf)).grow(POLE_NODES, math.inf, deadline)
            self.trouble = None if near.bound == math.inf else f"the objective may fall into a pole in {name}"
        model, seconds = self.model, deadline - time.monotonic()
        if self.is_finished or seconds <= 0:
            return
        if cutoff < self.cutoff:
            model.setObjlimit(self.weight * cutoff)
            self.cutoff = cutoff
        model.setParam("limits/totalnodes", self.nodes + nodes)
        model.setParam("limits/time", min(model.getSolvingTime() + seconds, INFINITY))
        self._status, self.is_finished = "unknown", True  # and so it stays if Ctrl-C ends the solve
        if self._optimize():
            self._status, self.is_finished = model.getStatus(), model.getStatus() not in _PAUSED
            self._count_work()
        if self._status not in (*_PAUSED, *_SOLVED, *_UNBOUNDED):
            self.trouble = self.trouble or NUMERICAL_TROUBLE

    def _count_work(self) -> None:
        model, nodes, pivots, programs = self.model, self.nodes, self._pivots, self._programs
        self.nodes = max(model.getNTotalNodes(), nodes + 1)
        if model.getStage() in (scip.SCIP_STAGE.SOLVING, scip.SCIP_STAGE.SOLVED):
            self._pivots = model.getNLPIterations() + model.getNStrongbranchLPIterations()
            self._programs = model.getNLPs()
        rounds = 0 if self.is_linear else self._programs - programs  # of tangents, each as dear as a node
        charge(NODE_WORK * (self.nodes - nodes + rounds) * (1 + self.size / NODE_DOUBLES))
        charge(PIVOT_WORK * (self._pivots - pivots) * (1 + self.size / PIVOT_DOUBLES))

    def _optimize(self) -> bool:
        """Run SCIP; False if it gave up. The main thread hands the solve to another, so that it can hear Ctrl-C."""
        is_sound, done = [False], threading.Event()

        def solve() -> None:
            try:
                with suppress(Exception):  # PySCIPOpt raises a plain Exception where SCIP gives up
                    self.model.optimizeNogil()
                    is_sound[0] = True
            finally:
                done.set()

        with without_error_text:
            if threading.current_thread() is not threading.main_thread():
                solve()
                return is_sound[0]
            thread = threading.Thread(target=contextvars.copy_context().run, args=(solve,))
            try:
                thread.start()
                while not done.wait(0.1):  # on Windows, Ctrl-C does not end a wait
                    pass
            finally:
                while thread.ident and not done.is_set():  # SCIP forgets an interruption before it has begun
                    self._interrupt()
                    time.sleep(0.01)
        return is_sound[0]

    def _interrupt(self) -> None:
        self.model.interruptSolve()

    @property
    def bound(self) -> float:
        """No feasible point has a smaller objective. It is the cutoff if none beats that."""
        if self.trouble or self._status not in (*_PAUSED, *_SOLVED):
            return -math.inf
        value = math.inf if self._status == "infeasible" else self.model.getDualbound()
        value = min(value / self.weight if abs(value) < 1e19 else value * math.inf, self.cutoff)
        return value if value > 0.999 * self.floor else -math.inf

    @property
    def may_be_unbounded(self) -> bool:
        """Whether SCIP has called the program unbounded, or its best point lies at the floor."""
        has_points = self._status in (*_PAUSED, "optimal") and self.model.getNSols()
        is_at_floor = has_points and self.model.getPrimalbound() / self.weight <= 0.999 * self.floor
        return self._status in _UNBOUNDED or bool(is_at_floor)

    def new_points(self) -> list[tuple[float, Vector]]:
        """The new points below the cutoff, the best first, each as its objective and the value of every factor.

        An atom's value is NaN.
        """
        model, found = self.model, []
        for solution in model.getSols() if self._status != "unknown" and model.getNSols() else ():
            if (value := model.getSolObjVal(solution) / self.weight) >= self.cutoff:
                break
            if (point := self._values(solution)).tobytes() not in self._seen:
                self._seen.add(point.tobytes())
                found.append((value, point))
        return found

    def relaxed_point(self) -> Vector | None:
        """The optimum of the linear program at the node that was looked at last, if the tree is paused there."""
        is_paused = self._status == "totalnodelimit" and self.model.getStage() == scip.SCIP_STAGE.SOLVING
        return self._values(None) if is_paused and self.model.getLPSolstat() == scip.SCIP_LPSOLSTAT.OPTIMAL else None

    def _values(self, solution: object) -> Vector:
        point, variables = np.full(len(self.translation.algebra.bounds), np.nan), self.translation.variables
        point[list(variables)] = [self.model.getSolVal(solution, variable) for variable in variables.values()]
        return point
