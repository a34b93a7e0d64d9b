"""The figures of a comparison, apart from its profiles."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bilevel.report.canvas import COLOURS, WIDTH, Chart, panels, style, text
from bilevel.report.comparison import Comparison
from bilevel.report.effects import SHARES
from bilevel.report.findings import heading
from bilevel.report.statistics import MIN_PROBLEMS
from bilevel.study.scoring import verified_cost
from bilevel.study.store import shown

MAX_PANELS = 12
MAX_MAP_ROWS = 60


def effect_chart(comparison: Comparison) -> Chart | None:
    if not comparison.effects or len(comparison.problems) < MIN_PROBLEMS:
        return None
    effects, names = comparison.effects[::-1], [name for name in comparison.measures if name != "iterations"]
    figure, axes = panels(len(names), len(names), 0.9 + 0.4 * len(effects))
    for panel, name in zip(axes, names, strict=True):
        for row, effect in enumerate(effects):
            interval = effect.intervals[name]
            mean, low, high = 100 * np.array(interval) if name in SHARES else np.exp(interval)
            panel.plot([low, high], [row, row], color=COLOURS[0])
            panel.plot(mean, row, "o", color=COLOURS[0], markerfacecolor=None if effect.is_detected(name) else "white")
        panel.axvline(0 if name in SHARES else 1, color="0.4", linewidth=1)
        panel.set(xlabel=heading(name), ylim=(-0.6, len(effects) - 0.4), yticks=[])
        panel.xaxis.set_major_locator(MaxNLocator(4))
    labels = [f"{text(effect.level, 50)}\nagainst {text(effect.baseline, 50)}" for effect in effects]
    axes[0].set_yticks(range(len(effects)), labels, fontsize=8)
    return Chart("effects", "Effects", figure, "With 95% intervals. A hollow mark is no detectable difference.")


def curves(comparison: Comparison) -> Iterator[Chart]:
    """Along each number that was swept."""
    swept = [factor for factor in comparison.levels[comparison.names[0]] if _lines(comparison, factor)]
    for k, factor in enumerate(swept, start=1):
        yield _curve(comparison, factor, k)
        if factor.startswith("parameters."):
            yield _objective_curve(comparison, factor, k)


def map_chart(comparison: Comparison) -> Chart:
    shares, caption = comparison.solved_by("problem"), "The percentage of runs solved."
    if len(shares) > MAX_MAP_ROWS:
        shares = shares.loc[shares.mean(axis=1).nsmallest(MAX_MAP_ROWS).index]
        caption += f" Only the {MAX_MAP_ROWS} hardest problems are shown."
    slanted = shares.shape[1] > 4
    names = [text(name, 60) if slanted else text(name, 28).replace(", ", "\n") for name in shares.columns]
    top = 0.05 * max(map(len, names)) if slanted else 0.5
    figure = Figure((WIDTH, 0.21 * len(shares) + 0.4 + min(top, 3.5)), layout="constrained")
    panel = figure.add_subplot()
    panel.pcolormesh(shares.to_numpy(), cmap="Blues", vmin=0, vmax=1.25, edgecolors="white", linewidth=0.5)
    in_cell: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8, "in_layout": False}
    for (row, column), share in np.ndenumerate(shares.to_numpy() if shares.shape[1] <= 30 else []):
        panel.text(column + 0.5, row + 0.55, f"{100 * share:.0f}", color="white" if share > 0.7 else "black", **in_cell)
    panel.set_yticks(np.arange(len(shares)) + 0.5, [text(name[-50:]) for name in shares.index], fontsize=8)
    slant: dict[str, Any] = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    panel.set_xticks(np.arange(len(names)) + 0.5, names, fontsize=8, **slant)
    panel.invert_yaxis()
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
    return Chart("map", "Problem by variant", figure, caption)


def convergence(runs: pd.DataFrame, problems: list[str]) -> Chart | None:
    """On each problem, the first start for which every variant has a history."""
    runs = runs[runs["history"].map(lambda history: bool(history) and len(history) > 1)]
    names = list(runs["variant"].cat.remove_unused_categories().cat.categories)
    problems = [problem for problem in problems if (runs["problem"] == problem).any()]
    if not problems:
        return None
    figure, axes = panels(len(problems), 4, 1.9 if len(problems) > 4 else 3.0, names)
    for panel, problem in zip(axes, problems, strict=True):
        own = runs[runs["problem"] == problem]
        start = own.groupby("start").size().idxmax()
        for run in own[own["start"] == start].itertuples():
            errors = np.maximum(np.array(run.history, dtype=float), 1e-16)
            panel.plot(np.log10(errors), **style(names.index(run.variant)))
        panel.set_title(text(f"{problem[-30:]}, start {start}"), fontsize=9)
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        panel.yaxis.set(major_locator=MaxNLocator(4, integer=True), major_formatter=_power_of_ten)
    figure.supylabel("error", fontsize=10)
    axes[-1].set_xlabel("iteration")
    caption = "The stopping test's error at each iteration. It jumps where eps falls, or a penalty sets in or lapses."
    return Chart("convergence", "Convergence", figure, caption)


def _power_of_ten(exponent: float, _: object) -> str:
    """Without Matplotlib's typesetting of mathematics, which is slow."""
    return "10" + f"{exponent:g}".translate(str.maketrans("-.0123456789", "⁻˙⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _lines(comparison: Comparison, factor: str) -> dict[str, list[tuple[float, str]]]:
    """The variants in the order of a swept number, apart for each level of the other factors."""
    lines: dict[str, list[tuple[float, str]]] = {}
    for name, levels in comparison.levels.items():
        if type(levels[factor]) in (int, float):
            rest = ", ".join(f"{key}={shown(value)}" for key, value in levels.items() if key != factor)
            lines.setdefault(rest, []).append((levels[factor], name))
    return {rest: sorted(points) for rest, points in lines.items() if len(points) > 1}


def _along(panel: Axes, lines: dict[str, list[tuple[float, str]]], values: pd.Series, factor: str) -> None:
    for k, points in enumerate(lines.values()):
        panel.plot([x for x, _ in points], [values[name] for _, name in points], marker="o", markersize=4, **style(k))
    swept = [x for points in lines.values() for x, _ in points]
    panel.set(xlabel=text(factor), xscale="log" if 0 < 30 * min(swept) <= max(swept) else "linear")


def _curve(comparison: Comparison, factor: str, number: int) -> Chart:
    lines, summary = _lines(comparison, factor), comparison.summary.set_index("variant")
    figure, axes = panels(3, 3, 2.8, list(lines) if any(lines) else ())
    for panel, name in zip(axes, ("solved", "evaluations", "seconds"), strict=True):
        _along(panel, lines, summary[name], factor)
        panel.set(ylabel=name, ylim=(0, 1.05 if name == "solved" else 1.1 * np.nan_to_num(summary[name].max()) or 1))
    axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    return Chart(f"curve{number}", f"Along {factor}", figure, "The figures of the summary.")


def _objective_curve(comparison: Comparison, factor: str, number: int) -> Chart:
    lines, runs, problems = _lines(comparison, factor), comparison.runs, comparison.problems[:MAX_PANELS]
    figure, axes = panels(len(problems), 3, 2.8, list(lines) if any(lines) else ())
    for panel, problem in zip(axes, problems, strict=True):
        own = runs[runs["problem"] == problem]
        cost = verified_cost(own)
        _along(panel, lines, cost.groupby(own["variant"], observed=False).min() * own["sign"].max(), factor)
        panel.set_title(text(problem), fontsize=9)
    axes[0].set_ylabel("leader's objective")
    return Chart(f"objective{number}", f"The answer along {factor}", figure, "The best verified value; a gap is none.")
