"""How the leader's functions change along the followers' response, by implicit differentiation."""

import casadi as ca
import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from bilevel.derivatives.exact import differentiate
from bilevel.derivatives.program import Program
from bilevel.nlp.effort import Code
from bilevel.solving.responses import Reaction, Responses
from bilevel.support.arrays import Indices, Matrix, Vector
from bilevel.support.expressions import take
from bilevel.support.work import charge
from bilevel.verification.checker import Checker

REGULARIZATION = 1e-10  # between functions of slope 1
RESIDUAL = 1e-3  # of the right side; a larger one shows that the adjoint system has no solution
AT_ZERO = 1e-9  # a slack this small is active, whatever its multiplier
_NOTHING = np.zeros(0)


class _Conditions:
    """All followers' KKT conditions. Their unknowns are z, the variables of the epigraphs, and the multipliers."""

    def __init__(self, checker: Checker) -> None:
        self.checker, form, followers = checker, checker.form, checker.structure.followers
        self.first, self.count = len(form.leader.index), len(followers)
        lifts = [each.epigraph.s for each in followers if each.epigraph]
        self.variables = len(form.lower) + sum(each.numel() for each in lifts)
        # A follower sees the others' decisions through copies, which keep its derivatives apart from theirs.
        columns, copies, copied = [], [], [np.zeros(0, np.intp)]
        for each in followers:
            functions, seen = each.smooth_functions, each.others[each.others >= self.first]
            if len(seen):
                copies.append(ca.SX.sym("copy", len(seen)))
                copied.append(seen)
                functions = ca.substitute(functions, take(form.z, seen), copies[-1])
            columns.append(functions)
        self.places = np.concatenate((np.arange(self.variables), *copied))
        lengths = np.array([each.numel() for each in columns])
        starts, functions = np.cumsum(lengths) - lengths, ca.vertcat(*columns)
        rows = np.delete(np.arange(lengths.sum()), starts)
        symbols, parts = ca.vertcat(form.z, *lifts, *copies), [take(functions, starts), take(functions, rows)]
        self.derivatives = differentiate(symbols, ca.SX(0, 1), parts)
        self.code = Code.of(self.derivatives, Program(symbols, *parts))
        charge(self.code.compilation + 5e-5 * self.count)

        self.owners = np.repeat(np.arange(self.count), lengths - 1)
        within = rows - starts[self.owners]
        self.is_equality = within < np.array([each.split for each in followers])[self.owners]
        self.stated = np.flatnonzero(within < np.array([len(each) for each in checker.own_rows])[self.owners])
        self.size = self.variables + len(rows)

    def row_weights(self, weights: Vector) -> Vector:
        of_rows = np.ones(len(self.owners))
        of_rows[self.stated] = weights[self.checker.form.rows[0].stop :]
        return of_rows

    def linearize(self, reaction: Reaction) -> tuple[Indices, Indices, Vector, Indices]:
        """The rows, columns and entries of their Jacobian, and the unknowns that the active set leaves free."""
        checker, derivatives, z, count = self.checker, self.derivatives, reaction.z, self.count
        charge(3e-4 + 1.5 * self.code.evaluation)
        lifts = (
            each.replies.lifted(z[each.own], each.situation(z, _NOTHING))[len(each.own) :]
            for each in checker.followers
            if each.structure.epigraph
        )
        point, of_costs = np.concatenate((z, *lifts))[self.places], reaction.weights[1 : 1 + count]
        weights = np.r_[of_costs, self.row_weights(reaction.weights)]
        factors = np.r_[of_costs, of_costs[self.owners] * np.concatenate(reaction.multipliers)]
        values, slopes = derivatives.first(point, _NOTHING)
        first, second = derivatives.jacobian_pattern, derivatives.hessian_pattern

        pull = np.bincount(first.columns, slopes * factors[first.rows], len(point))[: len(z)]
        is_free = np.ones(self.size, dtype=bool)
        is_free[: len(z)] = z - checker.form.lower > np.fmax(pull, AT_ZERO)
        is_free[: len(z)] &= checker.form.upper - z > np.fmax(-pull, AT_ZERO)
        is_free[: self.first] = False
        is_free[self.variables :] = (
            self.is_equality | (-values * weights <= np.fmax(factors / weights, AT_ZERO))[count:]
        )

        of_rows = first.rows >= count
        slopes, symbol = (slopes * weights[first.rows])[of_rows], first.columns[of_rows]
        row, column = self.variables + first.rows[of_rows] - count, self.places[symbol]
        is_own, is_curved = symbol < self.variables, second.rows < self.variables
        return (
            np.r_[second.rows[is_curved], row, column[is_own]],
            np.r_[self.places[second.columns[is_curved]], column, row[is_own]],
            np.r_[derivatives.second(point, _NOTHING, factors)[is_curved], slopes, slopes[is_own]],
            np.flatnonzero(is_free),
        )


class Sensitivity:
    """With the active set held, the KKT conditions K(x, u) = 0 give dF/dx = F_x - K_x^T p, where K_u^T p = F_u.

    K_u is singular under dependent constraints, and where a response is not unique. The adjoint system still has a
    solution if the leader does not see what is undetermined, and a small regularisation finds it.
    """

    def __init__(self, responses: Responses) -> None:
        self.responses, form, self.conditions = responses, responses.form, _Conditions(responses.checker)
        self._duals = self.conditions.stated[responses.checker.used_duals]
        self._leader_columns = np.r_[np.arange(len(form.lower)), self.conditions.variables + self._duals]
        blocks = [form.leader.cost, form.leader.equalities, form.leader.inequalities]
        self._leader = differentiate(ca.vertcat(form.z, form.duals), ca.SX(0, 1), blocks)

    def gradients(self, reaction: Reaction, combinations: Matrix) -> Matrix | None:
        """The gradient in x of each combination of the leader's functions; None where the response is not regular."""
        conditions, linking = self.conditions, self.responses.structure.linking
        rows, columns, entries, free = conditions.linearize(reaction)
        partials, places = self._partials(reaction, combinations), np.full(conditions.size, -1)
        places[np.r_[free, linking]] = np.arange(len(free) + len(linking))
        rows, columns = places[rows], places[columns]
        inside = (rows >= 0) & (rows < len(free)) & (columns >= 0)
        if not (np.isfinite(entries[inside]).all() and np.isfinite(right := partials[np.r_[free, linking]]).all()):
            return None
        if not len(free):
            return right.T
        transposed = csr_array((entries[inside], (columns[inside], rows[inside])), shape=(len(right), len(free)))
        signs = np.where(free < conditions.variables, 1.0, -1.0)
        try:
            factors = splu(csc_array(transposed[: len(free)] + diags_array(REGULARIZATION * signs)))
        except RuntimeError:  # a zero pivot
            return None
        charge(4e-4 + 5e-7 * len(free) + (4e-8 + 2e-9 * len(combinations)) * factors.nnz)
        adjoints = factors.solve(right[: len(free)])
        is_regular = (REGULARIZATION * np.abs(adjoints).max(axis=0) <= RESIDUAL * np.abs(right).max(axis=0)).all()
        return (right[len(free) :] - transposed[len(free) :] @ adjoints).T if is_regular else None

    def _partials(self, reaction: Reaction, combinations: Matrix) -> Matrix:
        """The partial derivatives, a row for each unknown. The multipliers are those of the weighted functions."""
        checker, conditions, weights = self.responses.checker, self.conditions, reaction.weights
        entries = self._leader.first(np.r_[reaction.z, reaction.duals], _NOTHING)[1]
        jacobian = self._leader.jacobian_pattern.matrix(entries)
        units = (conditions.row_weights(weights) / weights[1 + conditions.owners])[self._duals]
        units = np.r_[np.ones(len(reaction.z)), checker.dual_signs[checker.used_duals] * units]
        partials = np.zeros((conditions.size, len(combinations)))
        partials[self._leader_columns] = (jacobian.T @ combinations.T) * units[:, None]
        return partials
