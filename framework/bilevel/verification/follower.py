"""One follower's problem, solved afresh with everybody else held fixed."""

import math
from bisect import insort
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import islice

import casadi as ca
import numpy as np

from bilevel.arrays import Indices, Vector, largest
from bilevel.buffered import Buffered
from bilevel.derivatives.program import Program
from bilevel.model.standard import Player, StandardForm
from bilevel.nlp.peers import Ipopt, Slsqp
from bilevel.nlp.solver import NLPSolver, Stop, Task
from bilevel.nlp.trust_region import TrustRegion
from bilevel.verification.convexity import DualBound
from bilevel.verification.sampling import BEST_STARTS, Sampler

SLSQP_UP_TO = 60  # variables; it is dense
RIVAL_VIOLATION = 1e-9
FAR = 1e9  # a response this large is on its way to infinity
MAX_MULTIPLIER = 1e7  # between functions of slope 1; a larger one stands for none, or for an unbounded one
_SLSQP, _TRUST_REGION, _IPOPT = Slsqp(max_iterations=40), TrustRegion(), Ipopt(max_iterations=60)


@dataclass(frozen=True)
class Reply:
    """A feasible decision of the follower, with its cost and the multipliers of its constraints."""

    y: Vector
    cost: float
    multipliers: Vector
    is_stationary: bool = False  # and only then do the multipliers mean anything


@dataclass
class Response:
    """The replies that were found, the best first; none if the follower seems infeasible."""

    replies: list[Reply] = field(default_factory=list)
    proved: bool = False
    """That no decision beats the best reply by more than the tolerance."""
    gap: float = math.inf  # by how much one might

    @property
    def cost(self) -> float:
        return self.replies[0].cost if self.replies else math.inf


class Follower:
    """Only the variables that it depends on are compiled in, so that many followers cost little each."""

    def __init__(self, form: StandardForm, player: Player, positions: dict[int, int]) -> None:
        self.own = player.index
        self.lower, self.upper = form.lower[self.own], form.upper[self.own]
        self.functions = ca.densify(ca.vertcat(player.cost, player.equalities, player.inequalities))
        used = np.array([positions[symbol.element_hash()] for symbol in ca.symvar(self.functions)], dtype=np.intp)
        self.others: Indices = np.setdiff1d(used, self.own)
        self.y, self.rest = form.z[self.own.tolist()], ca.vec(form.z[self.others.tolist()])
        self.split = 1 + player.equalities.numel()

        weights, shifts = (ca.SX.sym(name, self.functions.numel()) for name in ("weight", "shift"))
        rows = weights * (self.functions - shifts)
        cost, equalities, inequalities = ca.vertsplit(rows, [0, 1, self.split, rows.numel()])
        self.program = Program(self.y, cost, equalities, inequalities, ca.vertcat(self.rest, weights, shifts))
        self._values = Buffered([self.y, self.program.parameters], ca.densify(rows))
        self._prepared = cache(lambda solver: solver.prepare(self.program))
        self._was_convex = False

    @cached_property
    def _equality_jacobian(self) -> Buffered:
        program = self.program
        return Buffered([program.x, program.parameters], ca.densify(ca.jacobian(program.equalities, program.x)))

    @cached_property
    def _dual_bound(self) -> DualBound:
        return DualBound(self.program, self.lower, self.upper)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.program, self.lower, self.upper)

    def with_reply(self, z: Vector, reply: Reply) -> Vector:
        moved = z.copy()
        moved[self.own] = reply.y
        return moved

    def multipliers_at(self, z: Vector, response: Response) -> Vector | None:
        """Those of a best reply that is the point itself; for a convex follower, of any best reply."""
        y, weights = z[self.own], self._weights
        for reply in response.replies:
            exist = reply.is_stationary and largest(reply.multipliers * weights[0] / weights[1:]) < MAX_MULTIPLIER
            if exist and (response.proved or np.allclose(reply.y, y, 1e-3, 1e-3)):
                return reply.multipliers
        return None

    def respond(
        self, z: Vector, weights: Vector, shifts: Vector, tolerance: float, finest: float, rival_below: float
    ) -> Response:
        """The best decisions at z. It ends once a proof leaves the `finest` gap, or a cost is under `rival_below`.

        `weights` and `shifts` have an entry for the cost and for each constraint: weight * (function - shift).
        """
        y, response = self._begin(z, weights, shifts), Response()

        def note(reply: Reply | None, prove: bool = False) -> None:
            if reply:
                insort(response.replies, reply, key=lambda reply: reply.cost)
                if prove:
                    bound = self._dual_bound(reply.y, reply.multipliers * weights[0] / weights[1:], self._parameters)
                    response.gap = min(response.gap, float(response.cost - (bound / weights[0] + shifts[0])))
                    response.proved = response.gap <= tolerance

        # A solver's word that the point is a minimum is not enough: short of a proof, another gives its own.
        solvers = self._solvers(y)
        for solver in solvers:
            note(reply := self._descend(solver, y), prove=True)
            is_final = reply and reply.is_stationary and (solver is not _SLSQP or response.cost < rival_below)
            if response.gap <= finest or is_final or (reply and largest(reply.y) > FAR):
                break
        note(self._reply(y, np.zeros(len(weights) - 1), 0.0))
        self._was_convex = response.proved
        for tried, start in enumerate(() if response.proved else self._sampler.starts(y, self._parameters)):
            note(self._descend(solvers[0], start))
            if tried < BEST_STARTS:  # a descent may leave a narrow well
                note(self._reply(start, np.zeros(len(weights) - 1), 0.0))
            if tried and response.cost < rival_below:
                break
        return response

    def quick_reply(self, z: Vector, weights: Vector) -> Reply | None:
        """A good decision at z, from the best sample or the given one. It is no verdict."""
        y = self._begin(z, weights, np.zeros(len(weights)))
        samples = () if self._was_convex or self.split > 1 else islice(self._sampler.starts(y, self._parameters), 1)
        solver = self._solvers(y)[0]
        return next(filter(None, (self._descend(solver, start) for start in (*samples, y))), None)

    def _begin(self, z: Vector, weights: Vector, shifts: Vector) -> Vector:
        self._weights, self._shifts = weights, shifts
        self._values.arguments[1][:] = self._parameters = np.concatenate((z[self.others], weights, shifts))
        return np.minimum(np.maximum(z[self.own], self.lower), self.upper)

    def _solvers(self, y: Vector) -> list[NLPSolver]:
        """SLSQP shares nothing with the method, but is dense, and misreports on dependent equalities."""
        suits = len(y) <= SLSQP_UP_TO
        if suits and self.split > 1:
            self._equality_jacobian.arguments[1][:] = self._parameters
            jacobian = np.nan_to_num(self._equality_jacobian(y)).reshape(len(y), -1)[self.lower < self.upper]
            suits = jacobian.size > 0 and np.linalg.matrix_rank(jacobian, 1e-6) == self.split - 1
        return [_SLSQP, _TRUST_REGION, _IPOPT] if suits else [_TRUST_REGION, _IPOPT]

    def _descend(self, solver: NLPSolver, start: Vector) -> Reply | None:
        tolerance = 1e-6 if solver is _SLSQP else 1e-10  # SLSQP tests the objective, which errs as the square
        found = self._prepared(solver)(Task(start, self.lower, self.upper, tolerance, self._parameters, is_probe=True))
        reply = self._reply(found.x, found.multipliers, RIVAL_VIOLATION)
        return reply and replace(reply, is_stationary=found.stop is Stop.CONVERGED)

    def _reply(self, y: Vector, multipliers: Vector, allowed: float) -> Reply | None:
        y, weights = np.minimum(np.maximum(y, self.lower), self.upper), self._weights
        values = self._values(y)
        excess = np.concatenate((np.abs(values[1 : self.split]), np.maximum(values[self.split :], 0.0)))
        # Take back what the violation gained; twice its first-order worth is right even for y^2 <= 0.
        cost = (values[0] + 2 * np.abs(multipliers).dot(excess)) / weights[0] + self._shifts[0]
        if not (largest(excess) <= allowed * max(1.0, 1e-4 * largest(y)) and cost < math.inf):
            return None
        return Reply(y, float(cost), multipliers * weights[1:] / weights[0])
