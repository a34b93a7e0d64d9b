"""A whole method: an algorithm, and the components of its local solves."""

from dataclasses import dataclass

from bilevel.local.settings import LocalMethod


@dataclass(frozen=True)
class Method(LocalMethod):
    """Algorithm 3.8 and the search around it."""
