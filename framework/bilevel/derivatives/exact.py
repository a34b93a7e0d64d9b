"""Exact derivatives, by CasADi's algorithmic differentiation."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
from scipy.sparse import csr_array

from bilevel.arrays import Matrix, Vector
from bilevel.buffered import Buffered, SparseBuffered
from bilevel.derivatives.backend import DerivativeBackend, Evaluator, is_finite, unpack
from bilevel.derivatives.program import Evaluation, Program


@dataclass(frozen=True)
class CasADi(DerivativeBackend):
    """Exact first and second derivatives."""

    def compile(self, program: Program, sparse: bool) -> Evaluator:
        return _Sparse(program) if sparse else _Dense(program)


class _Exact(Evaluator):
    def __init__(self, program: Program) -> None:
        self.program, self.inputs = program, [program.x, program.parameters]
        self.size, self.equalities = program.x.numel(), program.equalities.numel()
        self.values = ca.vertcat(program.objective, program.constraints)
        self.rows = self.values.numel()

    def begin(self, parameters: Vector, warm: bool) -> None:
        self.parameters = parameters

    def symbolic_hessian(self) -> tuple[list[ca.SX], ca.SX]:
        multipliers = ca.SX.sym("multipliers", self.rows - 1)
        lagrangian = self.program.objective + ca.dot(multipliers, self.program.constraints)
        return [*self.inputs, multipliers], ca.hessian(lagrangian, self.program.x)[0]


class _Dense(_Exact):
    def __init__(self, program: Program) -> None:
        super().__init__(program)
        jacobian = ca.jacobian(self.values, program.x)
        self._first = Buffered(self.inputs, ca.densify(ca.vertcat(self.values, ca.vec(jacobian.T))))

    @cached_property
    def _second(self) -> Buffered:
        inputs, hessian = self.symbolic_hessian()
        return Buffered(inputs, ca.densify(hessian))

    def begin(self, parameters: Vector, warm: bool) -> None:
        self._first.arguments[1][:] = self.parameters = parameters

    def evaluate(self, x: Vector) -> Evaluation | None:
        self.evaluations += 1
        numbers, rows = self._first(x), self.rows
        if not is_finite(numbers):
            return None
        return unpack(x, numbers[:rows], numbers[rows:].reshape(rows, self.size), self.equalities)

    def hessian(self, at: Evaluation, multipliers: Vector) -> Matrix:
        second = self._second
        second.arguments[1][:], second.arguments[2][:] = self.parameters, multipliers
        return second(at.x).reshape(self.size, self.size)


class _Sparse(_Exact):
    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._values = Buffered(
            self.inputs, ca.densify(ca.vertcat(self.values, ca.gradient(program.objective, program.x)))
        )
        # Apart, so that a dense row in one block does not spoil the colouring of the other.
        self._jacobians = [
            SparseBuffered(self.inputs, ca.jacobian(block, program.x))
            for block in (program.equalities, program.inequalities)
        ]

    @cached_property
    def _second(self) -> SparseBuffered:
        return SparseBuffered(*self.symbolic_hessian())

    def _matrix(self, function: SparseBuffered, x: Vector) -> Matrix:
        function.arguments[1][:] = self.parameters
        return csr_array((function(x), function.columns, function.row_starts), shape=function.shape)

    def evaluate(self, x: Vector) -> Evaluation | None:
        self.evaluations += 1
        self._values.arguments[1][:] = self.parameters
        numbers, jacobians = self._values(x), [self._matrix(function, x) for function in self._jacobians]
        if not (is_finite(numbers) and all(is_finite(jacobian.data) for jacobian in jacobians)):
            return None
        split, rows = 1 + self.equalities, self.rows
        return Evaluation(x, float(numbers[0]), numbers[1:split], numbers[split:rows], numbers[rows:], *jacobians)

    def hessian(self, at: Evaluation, multipliers: Vector) -> Matrix:
        self._second.arguments[2][:] = multipliers
        return self._matrix(self._second, at.x)
