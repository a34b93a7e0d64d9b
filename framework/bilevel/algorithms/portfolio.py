from dataclasses import dataclass

from bilevel.algorithms.search.multistart import Multistart


@dataclass(frozen=True)
class Portfolio(Multistart):
    pass
