"""The runs that can be compared fairly, and the effect of each factor on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bilevel.arrays import Matrix
from bilevel.errors import InputError
from bilevel.report.statistics import SHIFTS, Interval, bootstrap, scored, shifted_geometric_mean
from bilevel.study.loading import level
from bilevel.study.store import shown

TIMING_NOISE = np.log(1.1)  # a machine's drift is the same on every problem, so no interval shows it


@dataclass(frozen=True)
class Effect:
    """Of one level against another: on the solved share as a difference, and on each cost as a log ratio."""

    level: str
    baseline: str
    intervals: dict[str, Interval]

    def is_detected(self, name: str) -> bool:
        interval = self.intervals[name]
        return interval.excludes_zero and (name != "seconds" or abs(interval.mean) > TIMING_NOISE)


class Comparison:
    """Only the starts that every variant has run, on problems that are the same for all."""

    def __init__(self, runs: pd.DataFrame, variants: dict[str, dict[str, Any]]) -> None:
        self.variants, self.names, self.stored = variants, list(variants), len(runs)
        runs = scored(runs)
        parameters = {
            name: repr([s for s in v["settings"].items() if s[0].startswith("parameters.")])
            for name, v in variants.items()
        }
        alike = [runs["problem"], runs["variant"].astype(str).map(parameters)]
        is_same = runs["fingerprint"].groupby(alike).transform("nunique") == 1
        runs = runs[is_same]
        self.runs = runs[runs.groupby(["problem", "start"])["variant"].transform("size") == len(variants)]
        if self.runs.empty:
            raise InputError("there is no finished run, on the same problem and start, that all the variants share")
        self.problems = list(self.runs["problem"].unique())
        self.has_same_starts = len({(v["settings"]["seed"], v["settings"]["mode"]) for v in variants.values()}) == 1

    def by_problem(self, values: pd.Series) -> pd.DataFrame:
        """The mean over the starts: a row for each problem, a column for each variant."""
        means = values.groupby([self.runs["problem"], self.runs["variant"]], observed=True).mean().unstack()
        return means.loc[self.problems, self.names]

    def costs(self, name: str) -> Matrix:
        """A row for each problem and start, a column for each variant; infinite where it was not solved."""
        runs = self.runs.assign(cost=_positive(self.runs[name], name).where(self.runs["solved"], np.inf))
        return runs.pivot(index=["problem", "start"], columns="variant", values="cost")[self.names]

    @cached_property
    def summary(self) -> pd.DataFrame:
        groups = self.runs.groupby("variant", observed=True)
        table = pd.DataFrame(
            {"runs": groups.size(), "solved": groups["solved"].mean(), "verified": groups["verified"].mean()}
        )
        table["wrong"] = groups["wrong"].sum()
        table["errors"] = groups["status"].agg(lambda status: (status == "error").sum())
        for name, shift in SHIFTS.items():
            table[name] = groups[f"charged_{name}"].agg(shifted_geometric_mean, shift)
        return table.loc[self.names].reset_index().astype({"variant": str})

    @cached_property
    def levels(self) -> dict[str, dict[str, Any]]:
        """Each variant's level of each factor."""
        factors = dict.fromkeys(key for variant in self.variants.values() for key in variant["differences"])
        return {name: {key: level(variant, key) for key in factors} for name, variant in self.variants.items()}

    def _contrasts(self) -> Iterator[tuple[str, str, list[tuple[str, str]]]]:
        """Each level against the factor's first, over the pairs of variants that differ in nothing else."""
        paired = {self.names[0]}
        for factor in self.levels[self.names[0]]:
            by_level: dict[str, dict[str, str]] = {}
            for name, levels in self.levels.items():
                by_level.setdefault(shown(levels[factor]), {})[repr({**levels, factor: None})] = name
            (first, baseline), *others = by_level.items()
            for other, variants in others:
                if pairs := [(name, baseline[rest]) for rest, name in variants.items() if rest in baseline]:
                    paired.update(name for name, _ in pairs)
                    yield f"{factor}={other}", f"{factor}={first}", pairs
        for name in (name for name in self.names if name not in paired):
            yield name, self.names[0], [(name, self.names[0])]

    @cached_property
    def effects(self) -> list[Effect]:
        means = {"solved": self.by_problem(self.runs["solved"])}
        means |= {name: self.by_problem(np.log(_positive(self.runs[f"charged_{name}"], name))) for name in SHIFTS}
        effects = []
        for label, baseline, pairs in self._contrasts():
            ours, theirs = map(list, zip(*pairs, strict=True))
            differences = {
                name: (table[ours].to_numpy() - table[theirs].to_numpy()).mean(axis=1) for name, table in means.items()
            }
            effects.append(Effect(label, baseline, {name: bootstrap(values) for name, values in differences.items()}))
        return effects

    def swept_numbers(self) -> list[str]:
        def numbers(factor: str) -> set[float]:
            return {levels[factor] for levels in self.levels.values() if type(levels[factor]) in (int, float)}

        return [factor for factor in self.levels[self.names[0]] if len(numbers(factor)) > 1]


def _positive(costs: pd.Series, name: str) -> pd.Series:
    """For ratios, which a shift would pull toward 1."""
    return costs.clip(lower=1e-6 if name == "seconds" else 1)
