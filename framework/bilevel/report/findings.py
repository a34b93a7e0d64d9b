"""What the runs show, in sentences. Each of their numbers stands in a table of the page, or counts a table's rows."""

import math
from collections.abc import Iterator

import pandas as pd

from bilevel.report.comparison import Comparison
from bilevel.report.effects import NOUNS, SHARES, Effect, amount
from bilevel.report.results import beaten
from bilevel.report.tables import number
from bilevel.study.references import BEST_KNOWN
from bilevel.study.scoring import SOLVED_WITHIN
from bilevel.study.store import COSTS

_VERBS = {"solved": "solves", "proved": "proves"}


def findings(comparison: Comparison) -> Iterator[str]:
    """What casts doubt on the figures comes before them."""
    yield from _errors(comparison.runs)
    yield from _references(comparison.runs)
    yield from _shares(comparison)
    judged = [effect for effect in comparison.effects if not math.isnan(effect.measures["solved"].interval.low)]
    yield from map(_sentence, judged)
    if len(judged) < len(comparison.effects):
        yield "With fewer than five problems that both variants take, no difference can be told from noise."
    yield from _caveats(comparison)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(names: pd.Series) -> str:
    first = list(names.unique())
    return ", ".join(first[:4]) + f" and {len(first) - 4} more" * (len(first) > 4)


def _errors(runs: pd.DataFrame) -> Iterator[str]:
    for name, own in runs[runs["status"] == "error"].groupby("variant", observed=True):
        yield (
            f"[{name}] raised an error in {counted(len(own), 'run')}, so no finding or effect rests on its runs. "
            f"The first: {own['reason'].iloc[0]}"
        )


def _references(runs: pd.DataFrame) -> Iterator[str]:
    problems = runs.drop_duplicates(["problem", "fingerprint"])
    if len(better := problems[beaten(problems)]):
        run, is_firm = better.iloc[0], (better["prior_basis"] != BEST_KNOWN).any()
        doubt = " Where that was known or proved, either it is not the optimum, or the check passed a wrong point."
        yield (
            f"A verified value beats the reference on {listed(better['problem'])}: [{run['reference_source']}] has "
            f"{number(run['reference'])} against {number(run['prior_reference'])} on {run['problem']}."
            f"{doubt * bool(is_firm)} The better value is the reference throughout."
        )
    reference = runs["sign"] * runs["reference"]
    if len(cut := runs[runs["sign"] * runs["bound"] > reference + SOLVED_WITHIN * (1 + reference.abs())]):
        yield (
            f"A bound is contradicted by a verified or a known value on {listed(cut['problem'])}. One of the two is "
            f"wrong. To see the first: {cut['replay'].iloc[0]}"
        )


def _shares(comparison: Comparison) -> Iterator[str]:
    """A variant that declined problems is not ranked with those that took them all."""
    runs, summary = comparison.runs, comparison.summary.set_index("variant").loc[comparison.sound]
    declined = runs[(runs["status"] == "unsupported") & runs["variant"].isin(comparison.sound)]
    if len(ranked := summary.drop(list(declined["variant"].unique()))):
        scope = f"{counted(ranked['runs'].iloc[0], 'run')} on {counted(len(comparison.problems), 'problem')}"
        yield _ranking(ranked, scope, len(ranked) == len(comparison.names))
    for name, own in declined.groupby("variant", observed=True):
        rest = summary.loc[name, "solved of the rest"]
        others = f" It solved {rest:.1%} of its other runs." if pd.notna(rest) else ""
        yield (
            f"[{name}] cannot take {counted(own['problem'].nunique(), 'problem')}: {own['reason'].iloc[0]}. That is no "
            f"error, and its effects leave them out.{others}"
        )


def _ranking(summary: pd.DataFrame, scope: str, is_everyone: bool) -> str:
    best, worst = summary["solved"].max(), summary["solved"].min()
    if len(summary) == 1:
        own, whose = summary.iloc[0], "" if is_everyone else f" by [{summary.index[0]}]"
        proved = f", and {own['proved']:.1%} are proved optimal" if own.get("bounded") or own.get("proved") else ""
        return f"Of {scope}{whose}, {own['verified']:.1%} ended at a verified point and {best:.1%} are solved{proved}."
    who = "Each variant" if is_everyone else "Each variant that took every problem without an error"
    if best == worst:
        return f"{who} solved {best:.1%} of its {scope}."
    most, fewest = (_tied(summary.index[summary["solved"] == share]) for share in (best, worst))
    shares = f"The largest share solved is {best:.1%}, by {most}, and the smallest {worst:.1%}, by {fewest}."
    return f"{who} made {scope}. {shares}"


def _tied(names: pd.Index) -> str:
    return f"[{names[0]}]" + f" and {counted(len(names) - 1, 'other variant')}" * (len(names) > 1)


def _caveats(comparison: Comparison) -> Iterator[str]:
    runs, timed = comparison.runs, comparison.timed
    if len(timed) < len(runs):
        which = "The runs" if timed.empty else f"Of the {len(runs)} runs, {len(runs) - len(timed)}"
        rests = "no finding or profile rests on time" if timed.empty else "times are compared on the others only"
        yield (
            f"{which} were not made side by side, by one command, so {rests}. For a single folder, `bilevel retime` "
            "makes them again."
        )
    if not comparison.has_same_starts:
        yield "The variants differ in seed or mode, so they did not get the same starts, only the same problems."
    if runs["algorithm"].nunique() > 1:
        yield "Iterations and evaluations are not compared across algorithms, since each counts different work."
    if len(comparison.sound) == len(comparison.names):
        if never := (~runs.groupby("problem")["solved"].any()).sum():
            yield f"On {never} of the problems, no run of any variant reached the reference."
        if wrong := runs["wrong"].sum():
            yield f"In {wrong} of {len(runs)} runs the solver converged to a point that the check rejected."
    if comparison.unshared:
        yield (
            f"Not every variant has run the same problems and starts, so the report leaves out "
            f"{counted(comparison.unshared, 'stored run')}."
        )


def _sentence(effect: Effect) -> str:
    level, baseline = (f"[{name}]" if " " in name else name for name in (effect.level, effect.baseline))
    where = f" on the {effect.measures['solved'].problems} problems that both take" * bool(effect.declined)
    shares = [_share(name, effect) for name in SHARES if effect.is_detected(name)]
    costs = [_cost(name, effect) for name in COSTS if effect.is_detected(name)]
    if not shares and not costs:
        what = "no detectable difference"
        if all(math.isnan(effect.measures[name].interval.low) for name in COSTS):
            what += " in the share solved, and too few comparable runs to judge the cost"
        return f"{level} against {baseline}{where}: {what}."
    both = f"{counted(effect.both_solved, 'run')} that both solved"
    if not shares:
        text = f"Against {baseline}, on the {both}, {level} takes {_joined(costs)}."
    else:
        text = f"Against {baseline}{where}, {level} {', and '.join(shares)}."
        text += f" On the {both}, it takes {_joined(costs)}." * bool(costs)
    return text + " There is no detectable difference in the share solved." * (not effect.is_detected("solved"))


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _share(name: str, effect: Effect) -> str:
    ours, theirs, interval, _, _ = effect.measures[name]
    # The word carries the sign, and the interval of a finding lies on one side of zero.
    ends = sorted((interval.low, interval.high), key=abs)
    size, least, most = (amount(name, each)[1:] for each in (interval.mean, *ends))
    change = f"{size} percentage points {'more' if interval.mean > 0 else 'fewer'} ({least} to {most})"
    return f"{_VERBS[name]} {change}, {ours:.1%} against {theirs:.1%}"


def _cost(name: str, effect: Effect) -> str:
    _, _, interval, runs, _ = effect.measures[name]
    which = "made side by side" if name == "seconds" else "that count them alike"
    fewer = f", on the {runs} {which}" * (runs < effect.both_solved)
    span = f"{amount(name, interval.low)} to {amount(name, interval.high)}"
    return f"{amount(name, interval.mean)} times the {NOUNS[name]} ({span}{fewer})"
