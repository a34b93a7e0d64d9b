"""The algorithm seam."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.random import Generator

from bilevel.nlp.solver import Stop
from bilevel.solving.incumbent import Incumbent
from bilevel.solving.view import ProblemView


class Algorithm(ABC):
    """A whole method. It holds settings only; the framework owns the check, the clock, the counts and the result."""

    takes_integers: ClassVar[bool] = True
    """If not, a problem with integer variables is refused before `run`."""

    @abstractmethod
    def run(self, problem: ProblemView, incumbent: Incumbent, rng: Generator) -> Stop | None:
        """Offer points, and bounds if there are any. It may return why it stopped."""

    @property
    def name(self) -> str:
        """As results show it."""
        return type(self).__name__


@dataclass(frozen=True)
class PlainFunction(Algorithm):
    """A function as an algorithm. It gets as many of `run`'s arguments as it needs, and may return a point."""

    function: Callable[..., Any]

    def run(self, problem: ProblemView, incumbent: Incumbent, rng: Generator) -> None:
        parameters = inspect.signature(self.function).parameters.values()
        needed = sum(parameter.default is parameter.empty for parameter in parameters)
        incumbent.offer(self.function(*(problem, incumbent, rng)[: max(needed, 1)]))

    @property
    def name(self) -> str:
        function = getattr(self.function, "func", self.function)  # of a partial
        return getattr(function, "__name__", type(function).__name__)
