"""A new acceptance rule, compared with the built-in ones:

bilevel run -m acceptance=monotone,mo_liu_yan,max_recent,median --config-dir experiments/examples/median_rule
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from bilevel.components import AcceptanceRule


@dataclass(frozen=True)
class Median(AcceptanceRule):
    """Compare a trial point with the median of the last few merit values."""

    memory: int = 5

    def reference(self, merits: Sequence[float]) -> float:
        return median(merits[-self.memory :])
