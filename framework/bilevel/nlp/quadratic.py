"""Linear programs by HiGHS's simplex method, and convex quadratic ones by PIQP."""

import time
from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from bilevel.derivatives.exact import differentiate
from bilevel.derivatives.program import Program
from bilevel.nlp.effort import Effort
from bilevel.nlp.piqp import Piqp
from bilevel.nlp.simplex import Model, Simplex
from bilevel.nlp.solver import NLPSolver, Solution, Solve, Stop, Task
from bilevel.support.expressions import is_linear
from bilevel.support.work import charge

MAX_INSPECTED = 2000  # unknowns


@dataclass(frozen=True)
class Quadratic(NLPSolver):
    """Minimises the objective's quadratic model at the start, under the constraints' linear one.

    That solves a linear or a convex quadratic program, and it is for the caller to know that it has one.
    A linear program starts from the basis of the last solve, which decides among its ties.
    """

    is_linear: bool = False
    """Leave out the Hessian."""

    def prepare(self, program: Program) -> Solve:
        size, equalities, effort = program.x.numel(), program.equalities.numel(), Effort.of(program)
        charge(effort.compilation)
        blocks = [program.objective, program.equalities, program.inequalities]
        derivatives = differentiate(program.x, program.parameters, blocks)
        pattern, count = derivatives.jacobian_pattern, program.constraints.numel()
        gradient, (constraints, of_constraints) = pattern.part(0, 1)[0], pattern.part(1, 1 + count)
        is_curved = not self.is_linear and len(derivatives.hessian_pattern.columns) > 0
        minimize = Piqp(derivatives.hessian_pattern, constraints) if is_curved else Simplex(constraints)
        of_objective, is_equality = np.r_[1.0, np.zeros(count)], np.arange(count) < equalities

        def solve(task: Task) -> Solution:
            start = np.clip(task.start, task.lower, task.upper)
            values, slopes = derivatives.first(start, task.parameters)
            h = derivatives.second(start, task.parameters, of_objective) if is_curved else np.zeros(0)
            charge(1e-4 + 1e-8 * effort.operations)
            g, rows = np.zeros(size), values[1:]
            g[gradient.columns] = slopes[: len(gradient.columns)]
            is_defined = all(np.isfinite(part).all() for part in (h, slopes, rows))
            if time.monotonic() > task.deadline or not is_defined:
                return Solution(start, np.zeros(count), Stop.TIME_LIMIT if is_defined else Stop.UNDEFINED, 0, 1)
            floor, box = np.where(is_equality, -rows, -np.inf), (task.lower - start, task.upper - start)
            found = minimize(Model(h, g, slopes[of_constraints], floor, -rows, *box), task.deadline)
            if found.stop is not Stop.CONVERGED:
                return Solution(start, np.zeros(count), found.stop, found.iterations, 1)
            end = np.clip(start + found.x, task.lower, task.upper)
            return Solution(end, found.multipliers, Stop.CONVERGED, max(found.iterations, 1), 1)

        return solve


@dataclass(frozen=True)
class QuadraticFirst(NLPSolver):
    """`Quadratic` for a program that is seen to be linear or convex quadratic, and another solver for the rest."""

    other: NLPSolver

    def prepare(self, program: Program) -> Solve:
        other = cache(lambda: self.other.prepare(program))
        if not _is_convex_quadratic(program):
            return other()
        quadratic = Quadratic().prepare(program)

        def solve(task: Task) -> Solution:
            found = quadratic(task)
            return found if found.stop is Stop.CONVERGED or task.is_probe else other()(task)

        return solve


def _is_convex_quadratic(program: Program) -> bool:
    """The parameters must be weights, so that the Hessian at 1 tells for all."""
    x = program.x
    if x.numel() > MAX_INSPECTED or not is_linear(program.constraints, x):
        return False
    if not is_linear(ca.gradient(program.objective, x), x):
        return False
    hessian = ca.Function("hessian", [x, program.parameters], [ca.hessian(program.objective, x)[0]])(0, 1).sparse()
    used = np.unique(hessian.indices)
    eigenvalues = np.linalg.eigvalsh(hessian[np.ix_(used, used)].toarray()) if len(used) else np.zeros(1)
    return bool(eigenvalues[0] >= -1e-12 * eigenvalues[-1])
