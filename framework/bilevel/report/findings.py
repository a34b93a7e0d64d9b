"""What the runs show, in sentences and in the tables behind them."""

import math
from collections.abc import Iterator

import pandas as pd

from bilevel.report.comparison import Comparison, Effect
from bilevel.report.statistics import FAILURE_FACTOR, MIN_PROBLEMS, SHIFTS, Interval
from bilevel.report.tables import Table
from bilevel.study.loading import SOLVED_WITHIN, verified_cost

ANSWER_COLUMNS = 8  # variables
_NOUNS = {"iterations": "iterations", "evaluations": "evaluations", "seconds": "time"}


def findings(comparison: Comparison) -> Iterator[str]:
    summary, problems = comparison.summary, len(comparison.problems)
    runs, best, worst = int(summary["runs"][0]), summary["solved"].max(), summary["solved"].min()
    scope = f"{runs} run{'s' * (runs != 1)} on {problems} problem{'s' * (problems != 1)}"
    if len(summary) == 1:
        yield f"Of {scope}, {summary['verified'][0]:.1%} ended at a verified point and {best:.1%} are solved."
    elif best == worst:
        yield f"Every variant solved {best:.1%} of its {scope}."
    else:
        most, fewest = (_tied(summary, share) for share in (best, worst))
        yield f"Of {scope} each, {most} solved the most, {best:.1%}, and {fewest} the fewest, {worst:.1%}."
    if comparison.effects and problems < MIN_PROBLEMS:
        yield f"With fewer than {MIN_PROBLEMS} problems, no difference can be told from noise."
    else:
        yield from map(_sentence, comparison.effects)
    if not comparison.has_same_starts:
        yield "The variants differ in seed or mode, so they did not get the same starts, only the same problems."
    if wrong := summary["wrong"].sum():
        yield f"In {wrong} of {len(comparison.runs)} runs the solver converged to a point that the check rejected."
    if len(errors := comparison.runs.loc[comparison.runs["status"] == "error", "reason"]):
        yield f"{len(errors)} runs raised an error, most often: {errors.mode().iloc[0]}"
    if left_out := comparison.stored - len(comparison.runs):
        yield f"{left_out} stored runs are left out, because not every variant has run the same problem and start."


def _tied(summary: pd.DataFrame, share: float) -> str:
    first, *others = summary.loc[summary["solved"] == share, "variant"]
    return f"[{first}]" + f" and {len(others)} more" * bool(others)


def _sentence(effect: Effect) -> str:
    solved, parts = effect.intervals["solved"], []
    if solved.excludes_zero:
        change = f"{abs(100 * solved.mean):.1f} percentage points {'more' if solved.mean > 0 else 'fewer'}"
        parts.append(f"solves {change} ({_range('solved', solved)})")
    for name, noun in _NOUNS.items():
        if effect.is_detected(name):
            interval = effect.intervals[name]
            parts.append(f"takes {math.exp(interval.mean):.2f} times the {noun} ({_range(name, interval)})")
    level, baseline = (f"[{name}]" if ", " in name else name for name in (effect.level, effect.baseline))
    if not parts:
        return f"{level} against {baseline}: no detectable difference."
    rest = "" if solved.excludes_zero else " There is no detectable difference in the share solved."
    return f"Against {baseline}, {level} {'; '.join(parts)}.{rest}"


def _shown(name: str, value: float) -> str:
    return f"{100 * value:+.1f}" if name == "solved" else f"{math.exp(value):.2f}"


def _range(name: str, interval: Interval) -> str:
    return (
        "no interval" if math.isnan(interval.low) else f"{_shown(name, interval.low)} to {_shown(name, interval.high)}"
    )


def tables(comparison: Comparison) -> Iterator[Table]:
    shifts = ", ".join(f"{shift:g}" for shift in SHIFTS.values())
    yield Table(
        "summary",
        "Summary",
        comparison.summary,
        f"Solved: verified, and within {SOLVED_WITHIN:g} (1 + |f|) of the known optimum, or else of the best verified "
        "value of any variant. Wrong: the solver converged, and the check rejected the point. The costs are shifted "
        f"geometric means (shifts {shifts}) over the starts that some variant solved; a run that is not solved is "
        f"charged at least {FAILURE_FACTOR:g} times the dearest solved run on its problem.",
        {"solved": ".1%", "verified": ".1%", "iterations": ".1f", "evaluations": ".1f", "seconds": ".4f"},
    )
    if comparison.effects:
        rows = [
            {"level": effect.level, "against": effect.baseline}
            | {
                "solved, points"
                if name == "solved"
                else f"{_NOUNS[name]}, ratio": f"{_shown(name, i.mean)} ({_range(name, i)})"
                for name, i in effect.intervals.items()
            }
            for effect in comparison.effects
        ]
        yield Table(
            "effects",
            "Paired effects",
            pd.DataFrame(rows),
            "Each level is set against the first of its factor, problem by problem and with all else equal. A ratio is "
            "the geometric mean of the costs' ratios, without a shift. The 95% intervals resample problems. They "
            "are not adjusted for their number: about one in twenty will exclude no effect by chance.",
        )


def problem_table(comparison: Comparison) -> Table:
    runs = comparison.runs.assign(cost=verified_cost)
    groups = runs.groupby(["problem", "variant"], observed=True)
    table = pd.DataFrame(
        {"runs": groups.size(), "solved": groups["solved"].sum(), "verified": groups["verified"].sum()}
    )
    table["best verified"] = groups["cost"].min() * groups["sign"].first()
    table["known optimum"] = groups["best_known"].first()
    table["median iterations"] = groups["iterations"].median()
    return Table("problems", "Each problem", table.reset_index().astype({"variant": str}), "", is_folded=True)


def answer_table(comparison: Comparison) -> Table:
    """For a sweep of parameters, whose question is how the answer moves."""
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
