"""IPOPT and SLSQP behind the solver seam."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import Bounds, minimize

from bilevel.derivatives.callbacks import Callbacks
from bilevel.derivatives.exact import CasADi, on_numbers
from bilevel.derivatives.program import Evaluation, Program
from bilevel.nlp.effort import Code, ipopt_iteration_work, slsqp_work
from bilevel.nlp.solver import Iteration, NLPSolver, Solution, Stop, Task, is_too_late
from bilevel.support.arrays import Vector, largest
from bilevel.support.errors import require
from bilevel.support.interrupts import interruptible
from bilevel.support.work import charge

# A status that is not listed is a failure.
_IPOPT_STOPS = {
    "Solve_Succeeded": Stop.CONVERGED,
    "Solved_To_Acceptable_Level": Stop.CONVERGED,
    "Search_Direction_Becomes_Too_Small": Stop.SMALL_STEP,
    "Maximum_Iterations_Exceeded": Stop.ITERATION_LIMIT,
    "Maximum_WallTime_Exceeded": Stop.TIME_LIMIT,
    "Diverging_Iterates": Stop.DIVERGED,
    "Invalid_Number_Detected": Stop.UNDEFINED,
}
_UNDEFINED = 1e100  # the objective that SLSQP is shown where the program has none
_SLSQP_STOPS = {0: Stop.CONVERGED, 8: Stop.SMALL_STEP, 9: Stop.ITERATION_LIMIT}


@dataclass(frozen=True)
class Ipopt(NLPSolver):
    """IPOPT with exact derivatives. A warm start reuses all multipliers, with a small barrier."""

    max_iterations: int = 200
    warm_barrier: float = 1e-8

    def __post_init__(self) -> None:
        require(self, "max_iterations", self.max_iterations >= 1, "at least 1")
        require(self, "warm_barrier", self.warm_barrier > 0, "positive")

    def prepare(self, program: Program) -> Callable[[Task], Solution]:
        nlp = {"x": program.x, "p": program.parameters, "f": program.objective, "g": program.constraints}
        floor = np.r_[np.zeros(program.equalities.numel()), np.full(program.inequalities.numel(), -np.inf)]
        options: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        options |= {"inputs_check": False, "no_nlp_grad": True}
        derivatives = on_numbers(program.x, program.parameters, ca.vertcat(program.objective, program.constraints))
        callbacks = Callbacks(derivatives, program.x.numel(), program.parameters.numel()) if derivatives else None
        if callbacks:
            nlp, options = callbacks.nlp, options | callbacks.options

        @lru_cache(maxsize=16)  # IPOPT's options are fixed when it is built
        def solver(warm: bool, tolerance: float, seconds: float) -> ca.Function:
            ipopt = {"print_level": 0, "sb": "yes", "max_iter": self.max_iterations, "tol": tolerance}
            ipopt |= {"option_file_name": ""}  # a file ipopt.opt in the current folder would override the limits
            ipopt |= {"bound_relax_factor": 1e-12, "acceptable_tol": 100 * tolerance, "max_wall_time": seconds}
            ipopt |= dict.fromkeys(("constr_viol_tol", "compl_inf_tol"), max(tolerance, 1e-4))
            if warm:
                ipopt |= {"warm_start_init_point": "yes", "mu_init": max(self.warm_barrier, tolerance / 10)}
                ipopt |= {"warm_start_bound_push": 1e-8, "warm_start_mult_bound_push": 1e-8}
            built = ca.nlpsol("ipopt", "ipopt", nlp, {**options, "ipopt": ipopt})
            for option, name in (("grad_f", "nlp_grad_f"), ("jac_g", "nlp_jac_g"), ("hess_lag", "nlp_hess_l")):
                options[option] = built.get_function(name)  # differentiate once
            return built

        code = Code.of(derivatives, program)
        charge(code.compilation)

        @cache
        def iteration_work() -> float:
            """The work of one iteration, which is known once IPOPT has been built."""
            return ipopt_iteration_work(code, options["jac_g"].sparsity_out(1), options["hess_lag"].sparsity_out(0))

        def solve(task: Task) -> Solution:
            warm = {"lam_g0": task.previous.multipliers, "lam_x0": task.previous.memory} if task.previous else {}
            if callbacks:
                callbacks.errors.clear()  # an interrupt leaves its error there
            with interruptible():
                for _ in range(2):  # the first build differentiates, which may use up much of the time
                    if (seconds := task.deadline - time.monotonic()) <= 0:
                        return Solution(task.start, np.zeros(len(floor)), Stop.TIME_LIMIT, 0, 0)
                    ipopt = solver(bool(warm), task.tolerance, _rounded_up(seconds))
                out = ipopt(x0=task.start, p=task.parameters, lbx=task.lower, ubx=task.upper, lbg=floor, ubg=0, **warm)
            if callbacks and callbacks.errors:
                raise callbacks.errors.pop()
            stats = ipopt.stats()
            x, multipliers = (np.array(out[key].nonzeros()) for key in ("x", "lam_g"))
            stop = _IPOPT_STOPS.get(stats["return_status"], Stop.FAILED)
            log = [stats.get("iterations", {}).get(key, []) for key in ("obj", "inf_pr", "inf_du", "d_norm")]
            history = [Iteration(f, primal + dual, step) for f, primal, dual, step in zip(*log, strict=True)]
            iterations, evaluations = max(len(history) - 1, 0), stats["n_call_nlp_f"]
            charge((3 + iterations) * iteration_work())  # setting up costs a few
            return _vetted(Solution(x, multipliers, stop, iterations, evaluations, history, out["lam_x"]), task)

        return solve


def _vetted(solution: Solution, task: Task) -> Solution:
    """Whatever an engine's status says, a point that is not finite is a failure, and the start stands for it."""
    if np.isfinite(solution.x).all():
        return solution
    stop = Stop.FAILED if solution.stop is Stop.CONVERGED else solution.stop
    return replace(solution, x=task.start, multipliers=np.zeros_like(solution.multipliers), stop=stop)


def _rounded_up(seconds: float) -> float:
    """Round up by at most 5% and a quarter of a second, so that IPOPT is seldom built anew as the time runs down."""
    return float(1.05 ** math.ceil(math.log(min(seconds, 1e9) + 5, 1.05)) - 5)


def _kkt_error(point: Evaluation, multipliers: Vector, task: Task) -> float:
    """The largest error in stationarity, feasibility and complementarity; infinite where nothing is defined."""
    projected = point.x - np.clip(point.x - point.lagrangian_gradient(multipliers), task.lower, task.upper)
    pairs = np.minimum(-point.inequalities, multipliers[len(point.equalities) :])
    return math.inf if point.objective == _UNDEFINED else largest(np.r_[projected, point.equalities, pairs])


class _OutOfTime(Exception):
    """Carries the last point out of SciPy, whose SLSQP cannot be stopped otherwise in every version."""


@dataclass(frozen=True)
class Slsqp(NLPSolver):
    """SciPy's dense quasi-Newton SQP, with exact gradients."""

    max_iterations: int = 200

    def __post_init__(self) -> None:
        require(self, "max_iterations", self.max_iterations >= 1, "at least 1")

    def prepare(self, program: Program) -> Callable[[Task], Solution]:
        evaluator = CasADi().compile(program, sparse=False)
        code = Code.of(evaluator, program)
        charge(code.compilation)
        equalities, inequalities = program.equalities.numel(), program.inequalities.numel()

        def solve(task: Task) -> Solution:
            evaluator.begin(task.parameters, warm=False)
            counted, start = evaluator.evaluations, np.clip(task.start, task.lower, task.upper)
            if is_too_late(task, is_dense=True):  # before a dense Jacobian is made
                return Solution(start, np.zeros(equalities + inequalities), Stop.TIME_LIMIT, 0, 0)
            first = evaluator.evaluate(start)
            if first is None:
                return Solution(start, np.zeros(equalities + inequalities), Stop.UNDEFINED, 0, 1)
            last, key = first, start.tobytes()

            def at(x: Vector) -> Evaluation:
                nonlocal last, key
                if x.tobytes() != key:  # where nothing is defined, a huge value sends the line search back
                    last, key = evaluator.evaluate(x) or replace(first, objective=_UNDEFINED), x.tobytes()
                return last

            constraints = [
                {"type": "eq", "fun": lambda x: at(x).equalities, "jac": lambda x: at(x).equality_jacobian},
                {"type": "ineq", "fun": lambda x: -at(x).inequalities, "jac": lambda x: -at(x).inequality_jacobian},
            ]
            constraints = [c for c, count in zip(constraints, (equalities, inequalities), strict=True) if count]
            iterations = 0

            def gradient(x: Vector) -> Vector:
                """SLSQP asks for the gradient once in each iteration, at the accepted point."""
                nonlocal iterations
                if is_too_late(task, is_dense=True):
                    raise _OutOfTime(x.copy())
                iterations += 1
                return at(x).gradient

            try:
                with np.errstate(all="ignore"):
                    found = minimize(
                        lambda x: at(x).objective,
                        start,
                        jac=gradient,
                        method="SLSQP",
                        bounds=Bounds(task.lower, task.upper),
                        constraints=constraints,
                        options={"ftol": max(task.tolerance**2, 1e-14), "maxiter": self.max_iterations},
                    )
            except _OutOfTime as late:
                charge(slsqp_work(code, len(start), iterations))
                multipliers, evaluations = np.zeros(equalities + inequalities), evaluator.evaluations - counted
                return Solution(late.args[0], multipliers, Stop.TIME_LIMIT, iterations, evaluations)
            charge(slsqp_work(code, len(start), iterations))
            stop = _SLSQP_STOPS.get(found.get("status"), Stop.FAILED)
            if stop is Stop.CONVERGED and found.fun == _UNDEFINED:
                stop = Stop.UNDEFINED
            multipliers = np.array(found.get("multipliers", np.zeros(equalities + inequalities)))
            multipliers[:equalities] *= -1
            if stop is Stop.SMALL_STEP and _kkt_error(at(found.x), multipliers, task) <= task.tolerance:
                stop = Stop.CONVERGED  # at a solution, rounding decides whether the line search fails first
            evaluations = evaluator.evaluations - counted
            return _vetted(Solution(found.x, multipliers, stop, found.get("nit", 0), evaluations), task)

        return solve
