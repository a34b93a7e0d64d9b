"""How steep the functions are around a point, so that tolerances and weights do not depend on units."""

import casadi as ca
import numpy as np

from bilevel.arrays import Matrix, Vector
from bilevel.buffered import Buffered
from bilevel.model.standard import StandardForm

PROBES = 5
RADIUS = 0.3  # of 1 + |z|. At the point itself a gradient may vanish.


class Slopes:
    """One slope for each of `form.functions`. A follower's objective counts only its own variables."""

    def __init__(self, form: StandardForm) -> None:
        self.form, self.count = form, len(form.players) + form.constraints.numel()
        moved = [np.arange(len(form.lower)), *(follower.index for follower in form.followers)]
        gradients = [ca.gradient(p.cost, form.z[index.tolist()]) for p, index in zip(form.players, moved, strict=True)]
        jacobian = ca.jacobian(form.constraints, form.z)
        rows, columns = (np.array(part, dtype=np.intp) for part in jacobian.sparsity().get_triplet())
        self.rows = np.r_[np.repeat(np.arange(len(moved)), list(map(len, moved))), rows + len(moved)]
        self.columns = np.concatenate([*moved, columns])
        entries = ca.vertcat(*map(ca.densify, gradients), ca.vec(jacobian.nz[:]))
        self._entries = Buffered([form.z, form.duals], entries, batch=PROBES + 1)
        self._directions = np.random.default_rng(0).uniform(-1, 1, (PROBES + 1, len(form.lower)))
        self._directions[0] = 0.0

    def _derivatives(self, z: Vector, duals: Vector | float) -> Matrix:
        """The magnitude of each partial derivative: at the point, and then at each probe."""
        lower, upper = self.form.lower, self.form.upper
        moves = RADIUS * self.form.reach(z) * self._directions
        probes = np.where((z + moves < lower) | (z + moves > upper), z - moves, z + moves)
        self._entries.arguments[1].reshape(PROBES + 1, -1)[:] = duals
        entries = np.abs(self._entries(probes.ravel())).reshape(PROBES + 1, -1)
        entries[~(entries < 1e300)] = 0.0
        return entries

    def _measure(self, z: Vector, duals: Vector | float, units: Vector) -> Matrix:
        """The largest of them for each function."""
        slopes = np.zeros((self.count, PROBES + 1))
        np.maximum.at(slopes, self.rows, (self._derivatives(z, duals) * units[self.columns]).T)
        return slopes.T

    def around(self, z: Vector, duals: Vector | float = 1.0, units: Vector | None = None) -> Vector:
        """The median over the probes, per unit of each variable; 1 for a function that is constant there."""
        ordered = np.sort(self._measure(z, duals, self.form.units if units is None else units)[1:], axis=0)
        slopes = np.where(ordered[PROBES // 2] > 0, ordered[PROBES // 2], ordered[-1])
        return np.where(slopes > 1e-100, slopes, 1.0)

    def changes(self, z: Vector, duals: Vector) -> Vector:
        """How much each function changes over a large distance."""
        return self.around(z, duals, self.form.reach(z))

    def terms(self, z: Vector, duals: Vector) -> Vector:
        """The size of each function's largest term, max |z_j df/dz_j|."""
        largest: Vector = self._measure(z, duals, np.abs(z))[0]
        return largest

    def steepest(self, z: Vector) -> Vector:
        """For each variable of a follower, the largest slope of that follower's cost near z; 0 for the leader's."""
        slopes, own = np.zeros(len(z)), (self.rows > 0) & (self.rows < len(self.form.players))
        slopes[self.columns[own]] = self._derivatives(z, 1.0)[:, own].max(axis=0)
        return slopes
