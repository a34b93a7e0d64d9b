"""The pieces next to a local solution."""

from collections.abc import Iterator

import numpy as np

from bilevel.arrays import Mask, Vector


def neighbours(pressure: Vector, count: int) -> Iterator[Mask]:
    """Which pairs are tight, with one of them released or made tight; the most nearly undecided first."""
    for pair in np.argsort(np.abs(pressure))[:count]:
        tight = pressure > 0
        tight[pair] ^= True
        yield tight
