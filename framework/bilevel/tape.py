"""A CasADi expression as a list of elementary operations, to run on other kinds of number."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca

T = TypeVar("T")


class Tape:
    def __init__(self, symbols: ca.SX, column: ca.SX) -> None:
        self.function = ca.Function("tape", [symbols], [ca.densify(column)])
        self.operations: list[int] = list(map(self.function.instruction_id, range(self.function.n_instructions())))

    @cached_property
    def _instructions(self) -> list[tuple[int, Any, int]]:
        function = self.function
        return [
            (
                operation,
                function.instruction_constant(k) if operation == ca.OP_CONST else function.instruction_input(k),
                function.instruction_output(k)[-1],
            )
            for k, operation in enumerate(self.operations)
        ]

    @property
    def constants(self) -> list[float]:
        return [self.function.instruction_constant(k) for k, kind in enumerate(self.operations) if kind == ca.OP_CONST]

    def run(self, inputs: Sequence[T], constant: Callable[[float], T], apply: Callable[..., T]) -> list[T]:
        """The column's entries, where `apply(operation, *operands)` does the arithmetic."""
        work: dict[int, T] = {}
        outputs: dict[int, T] = {}
        for operation, source, target in self._instructions:
            if operation == ca.OP_CONST:
                work[target] = constant(source)
            elif operation == ca.OP_INPUT:
                work[target] = inputs[source[1]]
            elif operation == ca.OP_OUTPUT:
                outputs[target] = work[source[0]]
            else:
                work[target] = apply(operation, *[work[i] for i in source])
        return [outputs[i] for i in range(len(outputs))]
