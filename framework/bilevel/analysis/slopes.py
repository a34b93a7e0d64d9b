"""How steep the functions are around a point, so that tolerances and weights do not depend on units."""

import casadi as ca
import numpy as np
from scipy import sparse

from bilevel.analysis.effort import DIFFERENTIATED, EVALUATED
from bilevel.derivatives.exact import differentiate
from bilevel.model.standard import StandardForm
from bilevel.support.arrays import Mask, Matrix, Vector
from bilevel.support.work import charge

PROBES = 5
FLATTEST = 1e-5  # a slope below this share of a constraint's steepest is no unit, since it would test rounding
EXACT = 1e-3  # this share of the flattest slope stands for the change of a constraint that has only integers
RADIUS = 0.3  # the probes lie within this share of 1 + |z|, since at the point itself a gradient may vanish


class Slopes:
    """One slope for each of `form.functions`. A follower's objective counts only its own variables."""

    def __init__(self, form: StandardForm) -> None:
        self.form, self.count = form, len(form.players) + form.constraints.numel()
        blocks = [*(player.cost for player in form.players), form.constraints]
        self._jacobian, self._duals = differentiate(form.z, form.duals, blocks), form.duals.numel()
        self.operations: int = ca.n_nodes(form.functions)
        charge(1.5e-3 + DIFFERENTIATED * self.operations)
        rows, columns = self._jacobian.jacobian_pattern.rows, self._jacobian.jacobian_pattern.columns
        owners = form.owners
        self._counted = np.flatnonzero((rows == 0) | (rows >= len(form.players)) | (rows == owners[columns]))
        self.rows, self.columns = rows[self._counted], columns[self._counted]
        self._is_own = owners[self.columns] == form.function_owners[self.rows]
        self._varying, self._firsts = np.unique(self.rows, return_index=True)
        self._last: tuple[bytes, Matrix] = (b"", None)
        self._directions = np.random.default_rng(0).uniform(-1, 1, (PROBES + 1, len(form.lower)))
        self._directions[0] = 0.0

    def own_jacobian(self, z: Vector, duals: Vector) -> tuple[Vector, Matrix]:
        """The functions, and their derivatives at the point itself along their owners' variables."""
        charge(2e-4 + 4 * EVALUATED * self.operations)
        (values, entries), own = self._jacobian.first(z, duals), self._is_own
        places = self.rows[own], self.columns[own]
        return values, sparse.csr_array((entries[self._counted[own]], places), shape=(self.count, len(z)))

    def _derivatives(self, z: Vector, duals: Vector | float) -> Matrix:
        """The magnitude of each partial derivative: at the point, and then at each probe."""
        duals, lower, upper = np.full(self._duals, duals), self.form.lower, self.form.upper
        if (key := z.tobytes() + duals.tobytes()) == self._last[0]:  # a check asks several times at one point
            return self._last[1]
        charge((PROBES + 1) * (1e-5 + 4 * EVALUATED * self.operations))
        moves = RADIUS * self.form.reach(z) * self._directions
        probes = np.where((z + moves < lower) | (z + moves > upper), z - moves, z + moves)
        entries = np.abs([self._jacobian.first(probe, duals)[1] for probe in probes])[:, self._counted]
        entries[~(entries < 1e300)] = 0.0
        self._last = key, entries
        return entries

    def _measure(self, z: Vector, duals: Vector | float, factors: Vector) -> Matrix:
        """The largest partial derivative of each function, after each has been multiplied by its factor."""
        slopes, entries = np.zeros((PROBES + 1, self.count)), self._derivatives(z, duals) * factors
        charge(3e-5 + 1e-8 * entries.size)
        slopes[:, self._varying] = np.maximum.reduceat(entries, self._firsts, axis=1)
        return slopes

    def around(self, z: Vector, duals: Vector | float = 1.0, units: Vector | None = None) -> Vector:
        """The median over the probes, per unit of each variable; 1 for a function that is constant there."""
        return self._typical(z, duals, (self.form.units if units is None else units)[self.columns], 1.0)

    def _typical(self, z: Vector, duals: Vector | float, factors: Vector, otherwise: Vector | float) -> Vector:
        ordered = np.sort(self._measure(z, duals, factors)[1:], axis=0)
        slopes = np.where(ordered[PROBES // 2] > 0, ordered[PROBES // 2], ordered[-1])
        return np.where(slopes > 1e-100, slopes, otherwise)

    def for_followers(self, z: Vector, duals: Vector) -> Vector:
        """The typical slopes, with each constraint's along its owner's continuous variables, or else its flattest."""
        form, whole = self.form, self.around(z, duals)
        factors = form.units[self.columns] * (self._is_own & ~form.integer[self.columns])
        own = self._typical(z, duals, factors, self._flattest(z, duals) if form.integer.any() else whole)
        return np.where(np.arange(self.count) < len(form.players), whole, np.clip(own, FLATTEST * whole, whole))

    def continuous_changes(self, z: Vector, duals: Vector) -> Vector:
        """How much each function changes along the continuous variables alone, since integers have no error."""
        if not self.form.integer.any():
            return self.changes(z, duals)
        reach = self.form.reach(z) * ~self.form.integer
        return self._typical(z, duals, reach[self.columns], EXACT * self._flattest(z, duals))

    def _flattest(self, z: Vector, duals: Vector) -> Vector:
        """The least slope of each function that is not zero; 1 if there is none."""
        entries, slopes = self._derivatives(z, duals).max(axis=0), np.full(self.count, np.inf)
        slopes[self._varying] = np.minimum.reduceat(np.where(entries > 1e-100, entries, np.inf), self._firsts)
        return np.where(slopes < np.inf, slopes, 1.0)

    def changes(self, z: Vector, duals: Vector) -> Vector:
        """How much each function changes over a large distance."""
        return self.around(z, duals, self.form.reach(z))

    def terms(self, z: Vector, duals: Vector, counts: Mask | bool = True) -> Vector:
        """The size of each function's largest term, max |z_j df/dz_j|, among the variables that count."""
        largest: Vector = self._measure(z, duals, (np.abs(z) * counts)[self.columns])[0]
        return largest

    def sums(self, z: Vector, duals: Vector) -> Vector:
        """The sum of the sizes of each function's terms, on which its rounding depends."""
        return np.asarray(np.bincount(self.rows, self._derivatives(z, duals)[0] * np.abs(z)[self.columns], self.count))

    def steepest(self, z: Vector) -> Vector:
        """For each variable of a follower, the largest slope of that follower's cost near z; 0 for the leader's."""
        slopes, own = np.zeros(len(z)), (self.rows > 0) & (self.rows < len(self.form.players))
        slopes[self.columns[own]] = self._derivatives(z, 1.0)[:, own].max(axis=0)
        return slopes
