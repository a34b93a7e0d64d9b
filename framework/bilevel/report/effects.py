"""One variant against another. A pair's figures depend on the runs of that pair alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bilevel.report.statistics import Interval, bootstrap
from bilevel.study.scoring import is_solved, positive
from bilevel.study.store import COSTS, shown

SHARES = ("solved", "proved")
TIMING_NOISE = np.log(1.1)  # a machine's drift is the same on every problem, so no interval shows it
_OUTCOME = ("status", "verified", "optimal", "sign", "best_known", "leader_objective")
_COLUMNS = ["fingerprint", "parameters", "algorithm", "batch", *_OUTCOME, *COSTS]


@dataclass(frozen=True)
class Effect:
    """Of one level against another: on each share as a difference, and on each cost as a log ratio."""

    level: str
    baseline: str
    intervals: dict[str, Interval]
    runs: dict[str, int]  # how many pairs of runs each interval rests on
    both_solved: int
    errors: int

    def is_detected(self, name: str) -> bool:
        return self.intervals[name].excludes(TIMING_NOISE if name == "seconds" else 0.0)


def effects(runs: pd.DataFrame, levels: Mapping[str, dict[str, Any]]) -> Iterator[Effect]:
    """`levels` has each variant's level of each factor. Runs that a method cannot take are no part of a pair."""
    usable = runs[runs["status"] != "unsupported"].set_index(["problem", "start"])
    own = {name: usable.loc[usable["variant"] == name, _COLUMNS] for name in levels}
    for label, baseline, pairs in _contrasts(levels):
        table = pd.concat([_differences(own[ours], own[theirs]) for ours, theirs in pairs])
        both_solved, errors = (int(table.pop(name).sum()) for name in ("both_solved", "errors"))
        means = table.groupby(level="problem").mean()
        intervals = {name: bootstrap(means[name].to_numpy()) for name in means}
        yield Effect(label, baseline, intervals, table.count().to_dict(), both_solved, errors)


def _contrasts(levels: Mapping[str, dict[str, Any]]) -> Iterator[tuple[str, str, list[tuple[str, str]]]]:
    """Each level against the factor's first, over the pairs of variants that differ in nothing else."""
    reference = next(iter(levels))
    paired = {reference}
    for factor in levels[reference]:
        by_level: dict[str, dict[str, str]] = {}
        for name, own in levels.items():
            by_level.setdefault(shown(own[factor]), {})[repr({**own, factor: None})] = name
        (first, baseline), *others = by_level.items()
        for other, variants in others:
            if pairs := [(name, baseline[rest]) for rest, name in variants.items() if rest in baseline]:
                paired.update(name for name, _ in pairs)
                yield f"{factor}={other}", f"{factor}={first}", pairs
    for name in (name for name in levels if name not in paired):
        yield name, reference, [(name, reference)]


def _differences(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """A row for each problem and start that both have run. A cost counts where both solved it."""
    both = pd.concat([ours, theirs], keys=["ours", "theirs"], names=["side"])
    is_same = both.groupby(["problem", "parameters"])["fingerprint"].transform("nunique") == 1
    both = both[is_same]
    both = both[both.groupby(["problem", "start"])["status"].transform("size") == 2].reset_index()
    both = both.assign(solved=is_solved, proved=both["optimal"]).set_index(["problem", "start"]).sort_index()
    ours, theirs = (both[both["side"] == side] for side in ("ours", "theirs"))

    table = pd.DataFrame({name: ours[name].astype(float) - theirs[name] for name in SHARES})
    table["both_solved"] = ours["solved"] & theirs["solved"]
    for name in COSTS:
        # Different commands ran under different loads, and different algorithms leave different work uncounted.
        alike = "batch" if name == "seconds" else "algorithm"
        ratios = positive(ours[name], name) / positive(theirs[name], name)
        table[name] = np.log(ratios).where(table["both_solved"] & (ours[alike] == theirs[alike]))
    return table.assign(errors=sum((side["status"] == "error").astype(int) for side in (ours, theirs)))
