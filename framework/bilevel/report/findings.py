"""What the runs show, in sentences and in the tables behind them."""

import math
from collections.abc import Iterator

import pandas as pd

from bilevel.report.comparison import Comparison, Effect
from bilevel.report.statistics import FAILURE_FACTOR, MIN_PROBLEMS, SHIFTS, SOLVED_WITHIN, Interval
from bilevel.report.tables import Table

_NOUNS = {"iterations": "iterations", "evaluations": "evaluations", "seconds": "time"}


def findings(comparison: Comparison) -> Iterator[str]:
    summary, problems = comparison.summary, len(comparison.problems)
    ranked = summary.sort_values(["solved", "evaluations"], ascending=[False, True])
    best, worst = ranked.iloc[0], ranked.iloc[-1]
    scope = f"{best['runs']} run{'s' * int(best['runs'] != 1)} on {problems} problem{'s' * (problems != 1)}"
    if len(summary) == 1:
        yield f"Of {scope}, {best['verified']:.1%} ended at a verified point and {best['solved']:.1%} are solved."
    elif best["solved"] == worst["solved"]:
        yield f"Every variant solved {best['solved']:.1%} of its {scope}."
    else:
        yield (
            f"Of {scope} each, [{best['variant']}] solved the most, {best['solved']:.1%}, "
            f"and [{worst['variant']}] the fewest, {worst['solved']:.1%}."
        )
    if comparison.effects and problems < MIN_PROBLEMS:
        yield f"With fewer than {MIN_PROBLEMS} problems, no difference can be told from noise."
    else:
        yield from map(_sentence, comparison.effects)
    if wrong := summary["wrong"].sum():
        yield f"In {wrong} of {len(comparison.runs)} runs the solver converged to a point that the check rejected."
    if len(errors := comparison.runs.loc[comparison.runs["status"] == "error", "reason"]):
        yield f"{len(errors)} runs raised an error, most often: {errors.mode().iloc[0]}"
    if left_out := comparison.stored - len(comparison.runs):
        yield f"{left_out} stored runs are left out, because not every variant has run the same problem and start."


def _sentence(effect: Effect) -> str:
    solved, parts = effect.intervals["solved"], []
    if solved.excludes_zero:
        change = f"{abs(100 * solved.mean):.1f} percentage points {'more' if solved.mean > 0 else 'fewer'}"
        parts.append(f"solves {change} ({_range('solved', solved)})")
    for name, noun in _NOUNS.items():
        if (interval := effect.intervals[name]).excludes_zero:
            parts.append(f"takes {math.exp(interval.mean):.2f} times the {noun} ({_range(name, interval)})")
    if not parts:
        return f"{effect.level} against {effect.baseline}: no detectable difference."
    rest = "" if solved.excludes_zero else " There is no detectable difference in the share solved."
    return f"Against {effect.baseline}, {effect.level} {'; '.join(parts)}.{rest}"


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
            "Each level is set against the first of its factor, on the same problems and starts and with all else "
            "equal. The 95% intervals resample problems. They are not adjusted for their number: about one in twenty "
            "will exclude no effect by chance.",
        )


def problem_table(comparison: Comparison) -> Table:
    runs = comparison.runs
    runs = runs.assign(cost=(runs["sign"] * runs["leader_objective"]).where(runs["verified"]))
    groups = runs.groupby(["problem", "variant"], observed=True)
    table = pd.DataFrame(
        {"runs": groups.size(), "solved": groups["solved"].sum(), "verified": groups["verified"].sum()}
    )
    table["best verified"] = groups["cost"].min() * groups["sign"].first()
    table["known optimum"] = groups["best_known"].first()
    table["median iterations"] = groups["iterations"].median()
    return Table("problems", "Each problem", table.reset_index().astype({"variant": str}), "", is_folded=True)
