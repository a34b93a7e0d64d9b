"""Independent programs side by side, in the form that the interior point method works on."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from bilevel.derivatives.exact import differentiate
from bilevel.derivatives.program import Program
from bilevel.nlp.effort import Code
from bilevel.nlp.interior.system import NewtonSystem
from bilevel.nlp.solver import Task
from bilevel.support.arrays import Indices, Mask, Vector
from bilevel.support.work import charge


@dataclass(frozen=True, eq=False)
class Groups:
    """Which block each entry of a vector belongs to."""

    owners: Indices
    count: int

    def sums(self, entries: Vector | Mask | Indices) -> Vector:
        if self.count == 1:
            return np.array([entries.sum()], dtype=float)
        return np.bincount(self.owners, entries, self.count).astype(float)

    def maxima(self, entries: Vector) -> Vector:
        """The largest entry of each block, and at least zero."""
        if self.count == 1:
            return np.array([entries.max(initial=0.0)])
        maxima = np.zeros(self.count)
        np.maximum.at(maxima, self.owners, entries)
        return maxima

    def spread(self, values: Vector) -> Vector:
        """The value of each entry's block, or something that broadcasts to it."""
        return values if self.count == 1 else values[self.owners]


class Blocks:
    """The program's objective is a column, with the cost of each block. No function spans two blocks."""

    def __init__(self, program: Program, of_variables: Indices, of_rows: Indices, is_convex: bool) -> None:
        self.count, self.size, self.is_convex = program.objective.numel(), program.x.numel(), is_convex
        self.of_variables, self.of_rows, self.equalities = of_variables, of_rows, program.equalities.numel()
        parts = [ca.densify(program.objective), program.equalities, program.inequalities]
        self.derivatives = differentiate(program.x, program.parameters, parts)
        code = Code.of(self.derivatives, program)
        charge(code.compilation)
        self.evaluation_work = 3e-5 + code.evaluation / 5
        """The work of evaluating the values, or the first derivatives."""
        self._layout: Layout | None = None

    def layout(self, is_free: Mask) -> "Layout":
        if not (self._layout and np.array_equal(self._layout.is_free, is_free)):
            self._layout = Layout(self, is_free)
        return self._layout


class Layout:
    """The unknowns are the variables that are not fixed, and then a slack for each inequality."""

    def __init__(self, blocks: Blocks, is_free: Mask) -> None:
        self.is_free, self.free, count = is_free, np.flatnonzero(is_free), blocks.count
        self.slack_rows = np.arange(blocks.equalities, len(blocks.of_rows))
        self.unknowns = Groups(np.r_[blocks.of_variables[self.free], blocks.of_rows[self.slack_rows]], count)
        self.rows, self.size = Groups(blocks.of_rows, count), len(self.unknowns.owners)
        first, second = blocks.derivatives.jacobian_pattern, blocks.derivatives.hessian_pattern
        places = np.cumsum(is_free) - 1
        self.in_gradient = np.flatnonzero(is_free[first.columns] & (first.rows < count))
        self.in_jacobian = np.flatnonzero(is_free[first.columns] & (first.rows >= count))
        self.in_hessian = np.flatnonzero(
            is_free[second.rows] & is_free[second.columns] & (second.rows <= second.columns)
        )
        self.gradient_columns = places[first.columns[self.in_gradient]]
        self.jacobian_rows = np.r_[first.rows[self.in_jacobian] - count, self.slack_rows]
        self.jacobian_columns = np.r_[places[first.columns[self.in_jacobian]], np.arange(len(self.free), self.size)]
        self.hessian_rows = places[second.rows[self.in_hessian]]
        self.hessian_columns = places[second.columns[self.in_hessian]]

    @cached_property
    def system(self) -> NewtonSystem:
        rows = np.r_[self.hessian_rows, self.size + self.jacobian_rows]
        columns = np.r_[self.hessian_columns, self.jacobian_columns]
        return NewtonSystem(rows, columns, self.size + len(self.rows.owners))


class Values(NamedTuple):
    """The cost of each block, and the rows with their slacks, which should be zero."""

    costs: Vector
    rows: Vector


class Scaled:
    """One task, in units in which a large move and its effects are about 1, if the functions' slopes were."""

    def __init__(self, blocks: Blocks, task: Task) -> None:
        self.blocks, self.parameters, self._x = blocks, task.parameters, np.clip(task.start, task.lower, task.upper)
        self.layout = layout = blocks.layout(task.lower < task.upper)
        free, slacks = layout.free, np.zeros(len(layout.slack_rows))
        self._reach = np.minimum(1 + np.abs(self._x), task.upper - task.lower)[free]
        reach = np.r_[self._reach, slacks]
        cost_units = layout.unknowns.maxima(reach)
        row_units = (
            Groups(layout.jacobian_rows, len(blocks.of_rows)).maxima(reach[layout.jacobian_columns])
            if len(blocks.of_rows)
            else np.zeros(0)
        )
        self._cost_units, self._row_units = (np.where(units > 0, units, 1.0) for units in (cost_units, row_units))
        self.multiplier_units = self._cost_units[blocks.of_rows] / self._row_units
        reach[len(free) :] = self._row_units[layout.slack_rows]
        self._of_gradient = (reach / layout.unknowns.spread(self._cost_units))[layout.gradient_columns]
        self._of_jacobian = reach[layout.jacobian_columns] / self._row_units[layout.jacobian_rows]
        self._of_hessian = reach[layout.hessian_rows] * reach[layout.hessian_columns]
        self.lower = np.r_[task.lower[free] / self._reach, slacks]
        self.upper = np.r_[task.upper[free] / self._reach, slacks + np.inf]
        self.start = np.r_[self._x[free] / self._reach, slacks]
        self.start[len(free) :] = np.fmax(-self.values(self.start).rows[layout.slack_rows], 0.0)

    def point(self, u: Vector) -> Vector:
        """The point in the program's own variables."""
        x = self._x.copy()
        x[self.layout.free] = u[: len(self._reach)] * self._reach
        return x

    def values(self, u: Vector) -> Values:
        charge(self.blocks.evaluation_work)
        values, count = self.blocks.derivatives.values(self.point(u), self.parameters), self.blocks.count
        rows = values[count:] / self._row_units
        rows[self.blocks.equalities :] += u[len(self._reach) :]
        return Values(values[:count] / self._cost_units, rows)

    def slopes(self, u: Vector) -> tuple[Vector, Vector]:
        """The gradient of the costs, and the entries of the rows' Jacobian."""
        charge(self.blocks.evaluation_work)
        layout, entries = self.layout, self.blocks.derivatives.first(self.point(u), self.parameters)[1]
        gradient, jacobian = np.zeros(layout.size), self._of_jacobian.copy()
        gradient[layout.gradient_columns] = entries[layout.in_gradient] * self._of_gradient
        jacobian[: len(layout.in_jacobian)] *= entries[layout.in_jacobian]
        return gradient, jacobian

    def hessian(self, u: Vector, multipliers: Vector) -> Vector:
        """The entries of one triangle of the Lagrangian's Hessian."""
        charge(3 * self.blocks.evaluation_work + 5e-8 * len(self._of_hessian))
        weights = np.concatenate((1 / self._cost_units, multipliers / self._row_units))
        entries = self.blocks.derivatives.second(self.point(u), self.parameters, weights)
        scaled: Vector = entries[self.layout.in_hessian] * self._of_hessian
        return scaled
