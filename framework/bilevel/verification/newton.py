"""Newton's method along the central path, for a convex program. Dependent equalities and ties do not trouble it."""

import time
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from bilevel.analysis.sums import with_named_sums
from bilevel.derivatives.program import Program
from bilevel.nlp.interior.blocks import Blocks
from bilevel.nlp.interior.method import minimize
from bilevel.nlp.interior.sifting import Sifting
from bilevel.nlp.solver import NLPSolver, Solution, Solve, Stop, Task
from bilevel.support.buffered import Buffered
from bilevel.support.expressions import is_linear

SIFTED_FROM = 4000  # variables; the factors of fewer cost less than the linear programs


@dataclass(frozen=True)
class Newton(NLPSolver):
    """Each solve starts from the multipliers of the last one. A long sum gets a variable if there are few of them."""

    def prepare(self, program: Program) -> Solve:
        x, size, split = program.x, program.x.numel(), program.equalities.numel()
        if not program.constraints.numel():  # a fit to data has a sum for each of its many rows
            return _prepare(program)
        hessian = ca.jacobian_sparsity(ca.gradient(program.objective, x), x)
        objective, names, sums = with_named_sums(program.objective, x, program.parameters, hessian)
        if not 0 < (count := names.numel()) < size:
            return _prepare(program)
        equalities = ca.vertcat(program.equalities, sums - names)
        solve = _prepare(replace(program, x=ca.vertcat(x, names), objective=objective, equalities=equalities))
        values, free = Buffered([x, program.parameters], ca.densify(sums)), np.full(count, np.inf)

        def solve_lifted(task: Task) -> Solution:
            values.arguments[1][:] = task.parameters
            start = np.r_[task.start, values(task.start)]
            found = solve(replace(task, start=start, lower=np.r_[task.lower, -free], upper=np.r_[task.upper, free]))
            multipliers = np.delete(found.multipliers, np.s_[split : split + count])
            return replace(found, x=found.x[:size], multipliers=multipliers)

        return solve_lifted


def _prepare(program: Program) -> Solve:
    multipliers = np.zeros(program.constraints.numel())
    blocks = Blocks(program, np.zeros(program.x.numel(), np.intp), np.zeros(len(multipliers), np.intp), is_convex=True)
    is_sifted = blocks.size > SIFTED_FROM and len(multipliers) and is_linear(program.constraints, program.x)
    sifting = Sifting(blocks) if is_sifted else None

    def solve(task: Task) -> Solution:
        ends = (sifting and sifting.minimize(task)) or minimize(blocks, task, multipliers)
        multipliers[:] = ends.multipliers if ends.converged.all() else 0.0
        failure = Stop.TIME_LIMIT if time.monotonic() > task.deadline else Stop.FAILED
        stop = Stop.CONVERGED if ends.converged.all() else failure
        return Solution(ends.x, ends.multipliers, stop, ends.iterations, 1 + ends.iterations)

    return solve
