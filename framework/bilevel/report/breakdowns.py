"""The tables of a comparison."""

import math
from typing import Any

import pandas as pd

from bilevel.report.comparison import Comparison
from bilevel.report.findings import amount, heading, span
from bilevel.report.statistics import SHIFTS
from bilevel.report.tables import Table
from bilevel.study.scoring import SOLVED_WITHIN, verified_cost
from bilevel.study.store import shown

ANSWER_COLUMNS = 8  # variables
TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6)


def summary_table(comparison: Comparison) -> Table:
    shifts = ", ".join(f"{shift:g}" for shift in SHIFTS.values())
    bounds = " Proved: the gap is closed. Bounded: the run gave a bound; the median gap is over those runs."
    caption = (
        f"Solved: verified, and within {SOLVED_WITHIN:g} (1 + |f|) of the known optimum, or else of the best verified "
        f"value of any variant.{bounds * comparison.has_bounds} Wrong: the solver converged, and the check rejected "
        f"the point. The costs are shifted geometric means (shifts {shifts}) over solved and unsolved runs alike, so "
        "a variant that gives up early looks cheap here. The paired effects compare the runs that both solved."
    )
    formats = dict.fromkeys(("solved", "verified", "proved", "bounded"), ".1%")
    formats |= {"median gap": ".2g", "iterations": ".1f", "evaluations": ".1f", "seconds": ".4f"}
    return Table("summary", "Summary", comparison.summary, caption, formats)


def effect_table(comparison: Comparison) -> Table | None:
    rows = []
    for effect in comparison.effects:
        row: dict[str, Any] = {"level": effect.level, "against": effect.baseline}
        for name in comparison.measures:
            interval, column = effect.intervals[name], heading(name)
            row[column] = "" if math.isnan(interval.mean) else f"{amount(name, interval.mean)} ({span(name, interval)})"
        rows.append(row | {"runs": effect.runs["solved"], "both solved": effect.both_solved})
    caption = (
        "Each level is set against the first of its factor, problem by problem and with all else equal, and no other "
        "variant enters. A ratio is the geometric mean over the runs that both solved; for time, over those of them "
        "that were made side by side. The 95% intervals resample problems. They are not adjusted for their number: "
        "about one in twenty will exclude no effect by chance. A time differs only if its whole interval is beyond 10%."
    )
    return Table("effects", "Paired effects", pd.DataFrame(rows), caption) if rows else None


def tolerance_table(comparison: Comparison) -> Table:
    runs = comparison.runs
    shares = pd.DataFrame({f"{tolerance:g}": runs["excess"] <= tolerance for tolerance in TOLERANCES})
    shares = shares.groupby(runs["variant"].astype(str)).mean().loc[comparison.names]
    caption = "The share of runs that are verified, and within each tolerance times 1 + |f| of the reference value."
    return _shares("tolerances", "Solved at each tolerance", shares, caption)


def family_table(comparison: Comparison) -> Table | None:
    runs = comparison.runs
    sizes = runs.groupby("family")["problem"].nunique()
    if not 1 < len(sizes) < len(comparison.problems):
        return None
    caption = "The share of runs solved. A file's family is what its name has before the first digit."
    table = _shares("families", "Solved by family", comparison.solved_by("family"), caption)
    table.frame.insert(1, "problems", table.frame["family"].map(sizes))
    return table


def map_table(comparison: Comparison) -> Table:
    return _shares("map", "Solved by problem", comparison.solved_by("problem"), "The share of runs solved.")


def _shares(name: str, title: str, shares: pd.DataFrame, caption: str) -> Table:
    formats, labels = dict.fromkeys(shares, ".0%"), {column: column for column in shares}
    return Table(name, title, shares.reset_index(), caption, formats, labels, shaded=tuple(shares))


def stop_table(comparison: Comparison) -> Table | None:
    groups = _unsolved(comparison).groupby(["variant", "stop", "ended at"], observed=True)
    table = groups["replay"].agg(runs="size", example="first").reset_index()
    table = table.sort_values(["variant", "runs"], ascending=[True, False], kind="stable").astype({"variant": str})
    caption = "Why each unsolved run stopped, and where. The command runs one of them again, with its iteration log."
    return Table("stops", "Why runs were not solved", table, caption, commands="example") if len(table) else None


def unsolved_table(comparison: Comparison) -> Table | None:
    """One row for the runs that failed alike, which keeps the table short."""
    groups = _unsolved(comparison).groupby(["problem", "variant", "stop", "ended at"], observed=True)
    table = groups.agg(runs=("replay", "size"), reason=("reason", "first"), example=("replay", "first"))
    table = table.reset_index().astype({"variant": str})
    table["reason"] = table["reason"].where(table["ended at"] != "a worse verified point", "")
    caption = "The reason and the command are those of the first run."
    if table.empty:
        return None
    return Table("unsolved", "Unsolved runs", table, caption, is_folded=True, commands="example")


def _unsolved(comparison: Comparison) -> pd.DataFrame:
    runs = comparison.runs[~comparison.runs["solved"]]
    ends = runs["status"].replace("verified", "a worse verified point").astype(str).str.replace("_", " ")
    return runs.assign(stop=runs["stop"].fillna("none"), **{"ended at": ends})


def problem_table(comparison: Comparison) -> Table:
    runs = comparison.runs.assign(cost=verified_cost, low=lambda runs: runs["sign"] * runs["bound"])
    groups = runs.groupby(["problem", "variant"], observed=True)
    table, sign = groups[["solved", "verified"]].sum(), groups["sign"].first()
    table.insert(0, "runs", groups.size())
    table["best verified"] = groups["cost"].min() * sign
    if comparison.has_bounds:
        table["best bound"], table["proved"] = groups["low"].max() * sign, groups["optimal"].sum()
    table["known optimum"] = groups["best_known"].first()
    if (beats := groups["excess"].min() < -SOLVED_WITHIN).any():
        table["beats it"] = beats
    table["median iterations"] = groups["iterations"].median()
    return Table("problems", "Each problem", table.reset_index().astype({"variant": str}), "", is_folded=True)


def answer_table(comparison: Comparison) -> Table | None:
    """For a sweep of parameters, whose question is how the answer moves."""
    if not any(factor.startswith("parameters.") for factor in comparison.levels[comparison.names[0]]):
        return None
    runs = comparison.runs.assign(cost=verified_cost)
    best = runs.sort_values("cost", kind="stable").drop_duplicates(["problem", "variant"])
    best = best.sort_values(["problem", "variant"], ignore_index=True)
    table = best[["problem", "variant", "status"]].astype(str)
    table["leader's objective"] = best["leader_objective"].where(best["verified"])
    points = pd.DataFrame([row.point if row.verified else {} for row in best.itertuples()])
    points = points.iloc[:, :ANSWER_COLUMNS].rename(columns={name: f"{name} (variable)" for name in table.columns})
    table = table.join(points.round(9) + 0.0)
    caption = f"The best verified point of each variant, with its first {ANSWER_COLUMNS} variables."
    return Table("answers", "Answers", table, caption)


def replay_table(runs: pd.DataFrame) -> Table:
    table = runs.groupby("variant", observed=True)["replay"].first().reset_index().astype({"variant": str})
    caption = "Change the problem and the start to run any row again, with its iteration log."
    return Table("replay", "Replaying a run", table, caption, is_folded=True, commands="replay")


def settings_table(variants: dict[str, Any]) -> Table:
    rows = []
    for key in dict.fromkeys(key for variant in variants.values() for key in variant["settings"]):
        users: dict[str, list[str]] = {}
        for name, variant in variants.items():
            if key in variant["settings"]:
                users.setdefault(shown(variant["settings"][key]), []).append(name)
        for value, names in users.items():
            rows.append((key, value, "all" if len(names) == len(variants) else "; ".join(names)))
    frame = pd.DataFrame(rows, columns=["setting", "value", "variants"])
    return Table("settings", "Settings", frame, "", is_folded=True)
