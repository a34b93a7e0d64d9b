"""What the runs show, in sentences."""

import math
from collections.abc import Iterator

import pandas as pd

from bilevel.report.comparison import Comparison
from bilevel.report.effects import SHARES, Effect
from bilevel.report.statistics import MIN_PROBLEMS, Interval
from bilevel.study.scoring import SOLVED_WITHIN, verified_cost
from bilevel.study.store import COSTS

_NOUNS = {"iterations": "iterations", "evaluations": "evaluations", "seconds": "time"}
_VERBS = {"solved": "solves", "proved": "proves"}


def findings(comparison: Comparison) -> Iterator[str]:
    """What casts doubt on the figures comes before them."""
    yield from _alarms(comparison.runs)
    summary = comparison.summary
    scope = f"{counted(int(summary['runs'][0]), 'run')} on {counted(len(comparison.problems), 'problem')}"
    best, worst = summary["solved"].max(), summary["solved"].min()
    if len(summary) == 1:
        proved = f", and {summary['proved'][0]:.1%} are proved optimal" if comparison.has_bounds else ""
        yield f"Of {scope}, {summary['verified'][0]:.1%} ended at a verified point and {best:.1%} are solved{proved}."
    elif best == worst:
        yield f"Every variant solved {best:.1%} of its {scope}."
    else:
        most, fewest = (_tied(summary, share) for share in (best, worst))
        shares = f"The largest share solved is {best:.1%}, by {most}, and the smallest {worst:.1%}, by {fewest}."
        yield f"Each variant made {scope}. {shares}"
    judged = [effect for effect in comparison.effects if not math.isnan(effect.intervals["solved"].low)]
    yield from map(_sentence, judged)
    if len(judged) < len(comparison.effects):
        yield f"With fewer than {MIN_PROBLEMS} problems, no difference can be told from noise."
    yield from _caveats(comparison)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _alarms(runs: pd.DataFrame) -> Iterator[str]:
    if len(errors := runs.loc[runs["status"] == "error", "reason"]):
        yield f"{counted(len(errors), 'run')} raised an error, most often: {errors.mode().iloc[0]}"
    if len(better := runs[runs["excess"] < -SOLVED_WITHIN]):
        run = better.loc[better["excess"].idxmin()]
        yield (
            f"A verified value beats the known optimum on {_listed(better['problem'])}, in "
            f"{counted(len(better), 'run')}: {run['leader_objective']:.7g} against {run['best_known']:.7g} on "
            f"{run['problem']}. Either the known value is not the optimum, or the check passed a wrong point. These "
            "runs count as solved."
        )
    best = verified_cost(runs).groupby([runs["problem"], runs["fingerprint"]]).transform("min")
    best = best.clip(upper=runs["sign"] * runs["best_known"]).fillna(runs["sign"] * runs["best_known"])
    if len(cut := runs[runs["sign"] * runs["bound"] > best + SOLVED_WITHIN * (1 + best.abs())]):
        yield (
            f"A bound is contradicted by a verified or a known value on {_listed(cut['problem'])}, in "
            f"{counted(len(cut), 'run')}. One of the two is wrong. To see the first: {cut['replay'].iloc[0]}"
        )


def _caveats(comparison: Comparison) -> Iterator[str]:
    runs = comparison.runs
    for name, own in runs[runs["status"] == "unsupported"].groupby("variant", observed=True):
        yield (
            f"[{name}] cannot take {counted(own['problem'].nunique(), 'problem')}: {own['reason'].iloc[0]}. Those runs "
            "are no errors. They count as unsolved in the summary, and are left out of the paired effects."
        )
    if apart := len(runs) - len(comparison.timed):
        yield (
            f"{'The' if comparison.timed.empty else apart} runs were not made side by side, by one command. "
            "Their seconds stand in the summary, but no finding or profile rests on them."
        )
    if not comparison.has_same_starts:
        yield "The variants differ in seed or mode, so they did not get the same starts, only the same problems."
    if runs["algorithm"].nunique() > 1:
        yield "Different algorithms are compared by time, since the counts leave out SCIP and outside solvers."
    if never := (~runs.groupby("problem")["solved"].any()).sum():
        yield f"No run is solved on {never} of the problems."
    if wrong := runs["wrong"].sum():
        yield f"In {wrong} of {len(runs)} runs the solver converged to a point that the check rejected."
    if left_out := len(comparison.stored) - len(runs):
        yield (
            f"{left_out} stored runs are left out of the summary and the figures, because not every variant has run "
            "the same problem and start."
        )


def _listed(problems: pd.Series) -> str:
    names = list(problems.unique())
    return ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)


def _tied(summary: pd.DataFrame, share: float) -> str:
    first, *others = summary.loc[summary["solved"] == share, "variant"]
    return f"[{first}]" + f" and {counted(len(others), 'other variant')}" * bool(others)


def _sentence(effect: Effect) -> str:
    level, baseline = (f"[{name}]" if ", " in name else name for name in (effect.level, effect.baseline))
    doubt = f" {counted(effect.errors, 'run')} of theirs raised an error." * bool(effect.errors)
    shares = [_share(name, effect.intervals[name]) for name in SHARES if effect.is_detected(name)]
    costs = [_cost(name, effect) for name in COSTS if effect.is_detected(name)]
    if not shares and not costs:
        what = "no detectable difference"
        if all(math.isnan(effect.intervals[name].low) for name in COSTS):
            what += " in the share solved, and too few comparable runs to judge the cost"
        return f"{level} against {baseline}: {what}.{doubt}"
    both = f"{counted(effect.both_solved, 'run')} that both solved"
    if not shares:
        text = f"Against {baseline}, on the {both}, {level} takes {_joined(costs)}."
    else:
        text = f"Against {baseline}, {level} {' and '.join(shares)}."
        text += f" On the {both}, it takes {_joined(costs)}." * bool(costs)
    return text + " There is no detectable difference in the share solved." * (not effect.is_detected("solved")) + doubt


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _share(name: str, interval: Interval) -> str:
    change = f"{abs(100 * interval.mean):.1f} percentage points {'more' if interval.mean > 0 else 'fewer'}"
    return f"{_VERBS[name]} {change} ({span(name, interval)})"


def _cost(name: str, effect: Effect) -> str:
    interval, runs = effect.intervals[name], effect.runs[name]
    fewer = f", on the {runs} made side by side" * (name == "seconds" and runs < effect.both_solved)
    return f"{amount(name, interval.mean)} times the {_NOUNS[name]} ({span(name, interval)}{fewer})"


def heading(name: str) -> str:
    return f"{name}, points" if name in SHARES else f"{_NOUNS[name]}, ratio"


def amount(name: str, value: float) -> str:
    """Percentage points for a share, and a ratio for a cost."""
    return f"{100 * value:+.1f}" if name in SHARES else f"{math.exp(value):.{2 if value > math.log(0.05) else 4}f}"


def span(name: str, interval: Interval) -> str:
    if math.isnan(interval.low):
        return "no interval"
    return f"{amount(name, interval.low)} to {amount(name, interval.high)}"
