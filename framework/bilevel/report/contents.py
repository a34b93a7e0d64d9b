"""What a report holds, and in which order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bilevel.report import breakdowns, figures, results
from bilevel.report.canvas import Chart
from bilevel.report.comparison import Comparison
from bilevel.report.convergence import convergence
from bilevel.report.findings import findings
from bilevel.report.paper import PaperTables
from bilevel.report.profiles import profiles
from bilevel.report.scope import Scope
from bilevel.report.tables import Table
from bilevel.report.tuning import trial_table, tuning_findings
from bilevel.study.loading import load_runs
from bilevel.study.selection import Selection, merged
from bilevel.study.store import PUBLISHED, TUNING, read_json

MAX_TRACEBACKS = 10
_NO_PAPER_TABLES = "The paper's Tables 1-3 are left out, since they need all of its problems and all three presets."


@dataclass(frozen=True)
class Section:
    findings: list[str]
    blocks: list[Table | Chart]
    tables_in: str = "tables"  # a folder


@dataclass(frozen=True)
class Contents:
    title: str
    studies: list[dict[str, Any]]
    modes: list[str]
    sections: list[Section]
    headline: Table  # with the first findings, it is what the command prints
    tracebacks: list[dict[str, str]]
    files_only: list[Chart]  # the page has a table in their place


def contents_of(folders: Sequence[Path], choices: Mapping[str, Any]) -> Contents:
    """The author's choices come on top of those that a single study has stored."""
    stored = load_runs(*folders)
    studies = stored.attrs["studies"]
    choices = merged(studies[0].get("report", {}) if len(studies) == 1 else {}, choices)
    selection = Selection(choices, stored.attrs["variants"], list(stored["problem"].unique()))
    stored.attrs = {}  # pandas would copy them at every step
    runs, variants = selection.of(stored), selection.variants

    sections, compared = [], variants
    published, tuning = (_companion(folders, name) for name in (PUBLISHED, TUNING))
    if published and (paper := PaperTables(runs, variants, published)).is_complete:
        local = {name: variant for name, variant in variants.items() if variant["settings"]["mode"] == "local"}
        compared = local or variants  # a search is not comparable with a local solve
        blocks = _present(*paper.tables(), *convergence(runs, [*published["table1"], "watershed"]))
        sections.append(Section(paper.findings(), blocks, tables_in="."))
    comparison = Comparison(runs[runs["variant"].isin(compared)], compared, selection.tolerance, selection.baseline)
    scope = Scope(studies, len(stored), len(runs), comparison)

    answers, summary = results.answer_table(comparison), breakdowns.summary_table(comparison)
    blocks = _present(
        answers,
        summary,
        breakdowns.effect_table(comparison),
        figures.effect_chart(comparison),
        *figures.curves(comparison),
        *profiles(comparison),
        *(() if sections else convergence(comparison.runs)),
        results.result_table(comparison),
        breakdowns.tolerance_table(comparison),
        breakdowns.family_table(comparison),
        breakdowns.map_table(comparison),
        breakdowns.stop_table(comparison),
        breakdowns.unsolved_table(comparison),
        results.problem_table(comparison),
        results.reference_table(comparison),
        *scope.tables(),
        tuning and trial_table(tuning),
        breakdowns.replay_table(runs),
        breakdowns.settings_table(variants),
    )
    on_tuning = tuning_findings(tuning, comparison.problems) if tuning else []
    on_paper = [_NO_PAPER_TABLES] if published and not sections else []
    sections.append(Section([*on_paper, *on_tuning, *findings(comparison), *scope.caveats()], blocks))
    sections[0].findings[:0] = scope.alarms()

    title = choices.get("title") or " / ".join(dict.fromkeys(study["title"] for study in studies))
    modes = sorted({variant["settings"]["mode"] for variant in variants.values()})
    map_chart = figures.map_chart(comparison)
    return Contents(title, studies, modes, sections, answers or summary, _tracebacks(runs), [map_chart])


def _companion(folders: Sequence[Path], name: str) -> Any:
    """A file beside a single study's rows."""
    return read_json(path) if len(folders) == 1 and (path := folders[0] / name).exists() else None


def _present(*blocks: Table | Chart | None) -> list[Table | Chart]:
    return [block for block in blocks if block]


def _tracebacks(runs: pd.DataFrame) -> list[dict[str, str]]:
    """The first run with each error."""
    failed = runs[runs["traceback"].notna()].drop_duplicates("reason").head(MAX_TRACEBACKS)
    return list(failed[["reason", "replay", "traceback"]].to_dict("records"))
