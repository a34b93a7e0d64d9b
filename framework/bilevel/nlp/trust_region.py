"""Algorithm 3.7: the nonmonotone active-set interior-point trust-region method."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bilevel.arrays import Vector, norm
from bilevel.derivatives.backend import DerivativeBackend, Evaluator
from bilevel.derivatives.exact import CasADi
from bilevel.derivatives.program import Program
from bilevel.errors import require
from bilevel.nlp.acceptance import AcceptanceRule, MoLiuYan
from bilevel.nlp.box import Box
from bilevel.nlp.inequalities import AugmentedLagrangian, InequalityHandler, PenaltyProgress
from bilevel.nlp.iterate import ROUNDING, Iterate
from bilevel.nlp.solver import Iteration, NLPSolver, Solution, Stop, Task
from bilevel.nlp.steps.solver import StepSolver, Subproblem, cauchy_step
from bilevel.nlp.steps.sparse import Automatic
import os,json
X=json.loads(os.environ.get("X","{}"))

DIVERGENCE = 1e12


@dataclass(frozen=True)
class TrustRegion(NLPSolver):
    """The paper's solver. Comments give the paper's name for each setting."""

    acceptance: AcceptanceRule = field(default_factory=MoLiuYan)
    step: StepSolver = field(default_factory=Automatic)
    derivatives: DerivativeBackend = field(default_factory=CasADi)
    inequalities: InequalityHandler = field(default_factory=AugmentedLagrangian)

    max_iterations: int = 100
    step_tolerance: float = 1e-12  # epsilon_2
    accept_ratio: float = 0.01  # alpha_1
    expand_ratio: float = 0.75  # alpha_2
    shrink: float = 0.5  # zeta_1
    expand: float = 2.0  # zeta_2
    normal_share: float = 0.8  # zeta
    min_radius: float = 1e-3  # delta_min
    max_radius_factor: float = math.inf  # delta_max / delta_0
    penalty_margin: float = 0.1  # b_0

    # Beyond the paper; its preset switches each of these off.
    first_radius: float = 1.0
    """delta_0 is at least this share of 1 + |x|."""
    horizon: float = 1.0
    """A bound farther away than this does not scale the step."""
    bend_at_bounds: bool = True
    """Damp only the components that would cross a bound, where the model prefers that."""
    second_order_correction: bool = True

    def __post_init__(self) -> None:
        require(self, "max_iterations", self.max_iterations >= 1, "at least 1")
        require(self, "accept_ratio", 0 < self.accept_ratio < self.expand_ratio, "between 0 and expand_ratio")
        for name in ("expand_ratio", "shrink", "normal_share"):
            require(self, name, 0 < getattr(self, name) < 1, "between 0 and 1")
        for name in ("step_tolerance", "min_radius", "penalty_margin", "horizon"):
            require(self, name, getattr(self, name) > 0, "positive")
        for name in ("expand", "max_radius_factor"):
            require(self, name, getattr(self, name) > 1, "above 1")
        require(self, "first_radius", 0 <= self.first_radius < math.inf, "at least 0")

    def prepare(self, program: Program) -> Callable[[Task], Solution]:
        step = self.step.for_size(program.x.numel())
        evaluator = self.derivatives.compile(program, step.sparse)
        equalities, constraints = program.equalities.numel(), program.constraints.numel()

        def solve(task: Task) -> Solution:
            multipliers = task.previous.multipliers if task.previous else np.zeros(constraints)
            with np.errstate(all="ignore"):  # what is not finite is rejected
                return _Run(self, step, evaluator, task).solve(multipliers[:equalities], multipliers[equalities:])

        return solve


class _Run:
    """The state of one solve."""

    def __init__(self, settings: TrustRegion, step: StepSolver, evaluator: Evaluator, task: Task) -> None:
        self.settings, self.step, self.evaluator, self.task = settings, step, evaluator, task
        self.box = Box(task.lower, task.upper, settings.horizon)
        self.equality_weight = 1.0  # sigma_e
        self.radius = self.max_radius = self.tangential_decrease = 0.0
        self.merits: list[float] = []

    def solve(self, multipliers: Vector, forces: Vector) -> Solution:
        settings, task, evaluator = self.settings, self.task, self.evaluator
        evaluator.begin(task.parameters, warm=task.previous is not None)
        counted = evaluator.evaluations
        start = task.start if task.previous else self.box.interior(task.start, X.get("margin",1e-2))
        at = evaluator.evaluate(start)
        if at is None:
            return Solution(start, np.r_[multipliers, forces], Stop.UNDEFINED, 0, evaluator.evaluations - counted)
        point = Iterate(at, self.box, self.step, settings.inequalities.initial(forces), multipliers)

        iterations = 0
        while True:
            subproblem_error = point.stationarity() + math.sqrt(point.infeasibility)
            error = subproblem_error + point.violation
            if task.observer:
                task.observer(Iteration(point.at.x, error, self.radius, evaluator.evaluations - counted))
            if X.get("trace"): print(iterations, evaluator.evaluations - counted, f"f={point.at.objective:.6g} err={error:.2e} c={math.sqrt(point.infeasibility):.2e} v={point.violation:.1e} r={self.radius:.2e} se={self.equality_weight:.1e} su={point.penalty.weight:.0e} mu={norm(point.multipliers):.1e}", np.array2string(point.at.x[:12],precision=3,max_line_width=200))
            if stop := self.reason_to_stop(point, error, iterations):
                break
            if point.violation and iterations:
                self.update_penalty(point, subproblem_error)
            following = self.advance(point)
            if following is None:
                stop = Stop.SMALL_STEP
                break
            point, iterations = following, iterations + 1
        return Solution(point.at.x, point.all_multipliers(), stop, iterations, evaluator.evaluations - counted)

    def reason_to_stop(self, point: Iterate, error: float, iterations: int) -> Stop | None:
        if error <= self.task.tolerance:
            return Stop.CONVERGED
        if norm(point.at.x) > DIVERGENCE:
            return Stop.DIVERGED
        if iterations >= self.settings.max_iterations:
            return Stop.ITERATION_LIMIT
        return Stop.TIME_LIMIT if time.monotonic() > self.task.deadline else None

    def update_penalty(self, point: Iterate, subproblem_error: float) -> None:
        """Step 7."""
        slope = norm(point.scale * point.at.inequality_jacobian.T.dot(np.maximum(point.at.inequalities, 0.0)))
        progress = PenaltyProgress(
            point.forces, point.violation, slope, subproblem_error, self.tangential_decrease, self.radius
        )
        penalty = self.settings.inequalities.update(point.penalty, progress)
        if penalty is not point.penalty:
            point.set_penalty(penalty)

    def advance(self, point: Iterate) -> Iterate | None:
        """Steps 2 to 6, with Algorithm 3.5: shrink the radius until a step is accepted. None if it gets too small."""
        settings = self.settings
        hessian = self.evaluator.hessian(point.at, point.all_multipliers())
        subproblem = point.subproblem(hessian)
        if not self.radius:
            self.set_first_radius(point, subproblem)
        self.merits.append(math.nan)
        rescales = 0
        while True:
            step = self.composite_step(subproblem)
            length = norm(step)
            if not length > settings.step_tolerance:
                return None
            move = point.scale * step
            shares = self.box.damping(point.at.x, move)
            if shares is not None:
                if settings.bend_at_bounds and rescales < X.get("resc",3):
                    unseen = (shares < X.get("blk",0.1)) & (shares * np.abs(move) < 0.1 * point.room)
                    if np.count_nonzero(unseen):
                        rescales += 1
                        heading = np.where(unseen, -move, point.gradient if rescales == 1 else heading)
                        point.rescale(heading)
                        subproblem = point.subproblem(hessian)
                        continue
                step = self.damped(subproblem, step, shares)
            trial = self.trial_point(point, step)
            ratio = self.ratio(point, subproblem, step, trial)
            if ratio < settings.accept_ratio and trial and settings.second_order_correction and trial.infeasibility>X.get("soc",0)*point.infeasibility:
                correction = point.factorization.least_norm(trial.at.equalities)
                if 0 < norm(correction) < X.get("socl",0.5)*length:
                    corrected = step + correction
                    shares = self.box.damping(point.at.x, point.scale * corrected)
                    trial = self.trial_point(point, corrected if shares is None else shares * corrected)
                    ratio = self.ratio(point, subproblem, step, trial)
            if ratio >= settings.accept_ratio:
                factor = settings.expand if ratio >= settings.expand_ratio else 1.0
                self.radius = min(max(factor * self.radius, settings.min_radius), self.max_radius)
                return trial
            self.radius = settings.shrink * length

    def set_first_radius(self, point: Iterate, subproblem: Subproblem) -> None:
        """delta_0 of section 4.1, from the Cauchy step of the normal subproblem."""
        settings, jacobian = self.settings, subproblem.factorization.jacobian
        slope = jacobian.T.dot(subproblem.residual)
        cauchy = norm(cauchy_step(slope, norm(jacobian.dot(slope)) ** 2, DIVERGENCE))
        self.radius = max(cauchy, settings.min_radius, settings.first_radius * (1 + norm(point.at.x)))
        self.max_radius = settings.max_radius_factor * self.radius

    def composite_step(self, subproblem: Subproblem) -> Vector:
        normal = self.step.normal(subproblem, self.settings.normal_share * self.radius)
        gradient = subproblem.gradient + subproblem.hessian.dot(normal)
        rest = math.sqrt(max(self.radius * self.radius - normal.dot(normal), 0.0))
        tangential = self.step.tangential(subproblem, gradient, rest)
        self.tangential_decrease = -tangential.dot(gradient + 0.5 * subproblem.hessian.dot(tangential))  # (3.39)
        return normal + tangential

    def damped(self, subproblem: Subproblem, step: Vector, shares: Vector) -> Vector:
        """Algorithm 3.3, or the step bent at the bounds."""
        straight, bent = shares.min() * step, shares * step
        if not self.settings.bend_at_bounds:
            return straight

        def model(s: Vector) -> float:
            residual = subproblem.residual + subproblem.factorization.jacobian.dot(s)
            change = s.dot(subproblem.gradient + 0.5 * subproblem.hessian.dot(s))
            return float(change + self.equality_weight * residual.dot(residual))

        return min(straight, bent, key=model)

    def trial_point(self, point: Iterate, step: Vector) -> Iterate | None:
        at = self.evaluator.evaluate(self.box.clip(point.at.x + point.scale * step))
        return at and Iterate(at, self.box, self.step, point.penalty, point.multipliers)

    def ratio(self, point: Iterate, subproblem: Subproblem, step: Vector, trial: Iterate | None) -> float:
        """t_k of (3.35), after Algorithm 3.4 has made the predicted reduction (3.31) positive."""
        if trial is None:
            return -math.inf
        residual = subproblem.residual + subproblem.factorization.jacobian.dot(step)
        feasibility_gain = point.infeasibility - float(residual.dot(residual))
        model_change = float(step.dot(subproblem.gradient + 0.5 * subproblem.hessian.dot(step)))
        model_change += float((trial.multipliers - point.multipliers).dot(residual))
        if feasibility_gain > 0 and model_change >= 0.5 * self.equality_weight * feasibility_gain:  # (3.33)
            self.equality_weight = 2 * model_change / feasibility_gain + self.settings.penalty_margin  # (3.34)
        predicted = self.equality_weight * feasibility_gain - model_change

        merit = self.merits[-1] = point.merit(self.equality_weight)
        reference = max(merit, self.settings.acceptance.reference(self.merits))
        noise = 100 * ROUNDING * max(1.0, abs(merit))  # near a solution both reductions are rounding
        ratio = (reference - trial.merit(self.equality_weight) + noise) / (predicted + noise) if predicted > -noise else -math.inf
        return -math.inf if math.isnan(ratio) else ratio
