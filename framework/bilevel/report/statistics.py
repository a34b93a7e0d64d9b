"""Scores, means, profiles and intervals; docs/studies.md defines each."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from bilevel.arrays import Matrix, Vector
from bilevel.study.loading import is_solved

FAILURE_FACTOR = 2.0
SHIFTS = {"iterations": 10.0, "evaluations": 10.0, "seconds": 0.01}
RESAMPLES = 4000
MIN_PROBLEMS = 5  # for an interval


def scored(runs: pd.DataFrame) -> pd.DataFrame:
    """With the columns `solved`, `converged` and `wrong`, and for each cost `charged_<cost>`."""
    solved = is_solved(runs)
    converged = runs["stop"] == "converged"
    runs = runs.assign(solved=solved, converged=converged, wrong=converged & ~runs["verified"])
    # Where every variant fails there is nothing to compare, and equal charges would only dilute the differences.
    is_contested = solved.groupby([runs["problem"], runs["start"]]).transform("any")
    for name in SHIFTS:
        charge = FAILURE_FACTOR * runs[name].where(solved).groupby(runs["problem"]).transform("max")
        runs[f"charged_{name}"] = runs[name].where(solved, np.fmax(runs[name], charge)).where(is_contested)
    return runs


def shifted_geometric_mean(values: pd.Series, shift: float) -> float:
    return float(np.exp(np.log(values + shift).mean()) - shift)


def performance_ratios(costs: Matrix) -> Matrix:
    """Dolan and More: each cost over the least in its row. A failure is infinite, and stays so."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(costs), costs / costs.min(axis=1, keepdims=True), np.inf)


def profile(values: Vector) -> tuple[Vector, Vector]:
    """The corners of the step function t -> the share of the values that are at most t."""
    corners, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return corners, np.cumsum(counts) / len(values)


class Interval(NamedTuple):
    mean: float
    low: float
    high: float

    @property
    def excludes_zero(self) -> bool:
        return self.low > 1e-12 or self.high < -1e-12


def bootstrap(differences: Vector) -> Interval:
    """The 95% interval of the mean, from resampled problems; widened for few of them (Hesterberg's expansion)."""
    differences = differences[~np.isnan(differences)]
    if (count := len(differences)) < MIN_PROBLEMS:
        return Interval(float(differences.mean()) if count else math.nan, math.nan, math.nan)
    means = differences[np.random.default_rng(0).integers(count, size=(RESAMPLES, count))].mean(axis=1)
    tail = ndtr(math.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.025))
    return Interval(float(differences.mean()), *np.quantile(means, [tail, 1 - tail]).tolist())
