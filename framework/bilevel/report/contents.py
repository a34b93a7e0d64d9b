"""What a report holds, and in which order."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bilevel.report import breakdowns, figures
from bilevel.report.canvas import Chart
from bilevel.report.comparison import Comparison
from bilevel.report.findings import findings
from bilevel.report.paper import PaperTables
from bilevel.report.profiles import profiles
from bilevel.report.tables import Table
from bilevel.report.tuning import trial_table, tuning_findings
from bilevel.study.loading import load_runs
from bilevel.study.store import PUBLISHED, TUNING, planned, read_json

MAX_TRACEBACKS = 10


@dataclass(frozen=True)
class Section:
    findings: list[str]
    blocks: list[Table | Chart]
    tables_in: str = "tables"  # a folder


@dataclass(frozen=True)
class Contents:
    studies: list[dict[str, Any]]
    modes: list[str]
    sections: list[Section]
    headline: Table  # with the first findings, it is what the command prints
    tracebacks: list[dict[str, str]]
    files_only: list[Chart]  # the page has a table in their place


def contents_of(folders: Sequence[Path]) -> Contents:
    runs = load_runs(*folders)
    variants, studies = runs.attrs["variants"], runs.attrs["studies"]
    runs.attrs = {}  # pandas would copy them at every step

    sections = []
    published, tuning = (_companion(folders, name) for name in (PUBLISHED, TUNING))
    if published and (paper := PaperTables(runs, variants, published)).is_complete:
        local = {name: variant for name, variant in variants.items() if variant["settings"]["mode"] == "local"}
        compared = local or variants  # a search is not comparable with a local solve
        comparison, history = Comparison(runs[runs["variant"].isin(compared)], compared), None
        blocks = _present(*paper.tables(), figures.convergence(runs, [*published["table1"], "watershed"]))
        sections.append(Section(paper.findings(), blocks, tables_in="."))
    else:
        comparison = Comparison(runs, variants)
        spread = max(1, len(comparison.problems) // figures.MAX_PANELS)
        history = figures.convergence(comparison.runs, comparison.problems[::spread][: figures.MAX_PANELS])

    answers, summary = breakdowns.answer_table(comparison), breakdowns.summary_table(comparison)
    blocks = _present(
        answers,
        summary,
        breakdowns.effect_table(comparison),
        figures.effect_chart(comparison),
        *figures.curves(comparison),
        *profiles(comparison),
        breakdowns.tolerance_table(comparison),
        breakdowns.family_table(comparison),
        breakdowns.map_table(comparison),
        breakdowns.stop_table(comparison),
        history,
        breakdowns.unsolved_table(comparison),
        breakdowns.problem_table(comparison),
        tuning and trial_table(tuning),
        breakdowns.replay_table(runs),
        breakdowns.settings_table(variants),
    )
    on_tuning = tuning_findings(tuning, comparison.problems) if tuning else []
    sections.append(Section([*on_tuning, *findings(comparison)], blocks))

    done = sum(study["done"] for study in studies)
    if done < (wanted := sum(sum(planned(v).values()) for study in studies for v in study["variants"])):
        sections[0].findings.insert(0, f"The study is unfinished: {done} of {wanted} runs are done.")
    modes = sorted({variant["settings"]["mode"] for variant in variants.values()})
    return Contents(studies, modes, sections, answers or summary, _tracebacks(runs), [figures.map_chart(comparison)])


def _companion(folders: Sequence[Path], name: str) -> Any:
    """A file beside a single study's rows."""
    return read_json(path) if len(folders) == 1 and (path := folders[0] / name).exists() else None


def _present(*blocks: Table | Chart | None) -> list[Table | Chart]:
    return [block for block in blocks if block]


def _tracebacks(runs: pd.DataFrame) -> list[dict[str, str]]:
    """The first run with each error."""
    failed = runs[runs["traceback"].notna()].drop_duplicates("reason").head(MAX_TRACEBACKS)
    return list(failed[["reason", "replay", "traceback"]].to_dict("records"))
