"""The report: one page, and its tables and figures as files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bilevel.report import figures, findings
from bilevel.report.canvas import Chart
from bilevel.report.comparison import Comparison
from bilevel.report.paper import PaperTables
from bilevel.report.tables import Table
from bilevel.study.loading import load_runs
from bilevel.study.store import PUBLISHED, shown, write_whole

MAX_PAGE_ROWS = 500  # of a table; its files have them all


@dataclass(frozen=True)
class Report:
    path: Path
    findings: list[str]
    summary: Table


def build_report(folders: Sequence[Path], out: Path) -> Report:
    runs = load_runs(*folders)
    variants, studies = runs.attrs["variants"], runs.attrs["studies"]
    runs.attrs = {}  # pandas would copy them at every step
    out.mkdir(parents=True, exist_ok=True)

    paper = _paper(folders, runs, variants)
    if paper:  # a search is not comparable with a local solve
        local = {name: variant for name, variant in variants.items() if variant["settings"]["mode"] == "local"}
        compared = local or variants
        comparison = Comparison(runs[runs["variant"].isin(compared)], compared)
        plotted, problems = runs, [*paper.published["table1"], "watershed"]
    else:
        comparison = Comparison(runs, variants)
        spread = max(1, len(comparison.problems) // figures.MAX_PANELS)
        plotted, problems = comparison.runs, comparison.problems[::spread][: figures.MAX_PANELS]
    sentences, compared_sentences = paper.findings() if paper else [], list(findings.findings(comparison))

    if len(runs) < (planned := sum(map(_planned, studies))):
        (sentences or compared_sentences).insert(0, f"The study is unfinished: {len(runs)} of {planned} runs are done.")

    tables = [*findings.tables(comparison)]
    if any(factor.startswith("parameters.") for factor in comparison.levels[comparison.names[0]]):
        tables.insert(0, findings.answer_table(comparison))
    history = figures.convergence(plotted[plotted["problem"].isin(problems)], problems)
    of_paper: list[Table | Chart | None] = [*paper.tables(), history] if paper else []
    blocks: list[Table | Chart | None] = [*tables, *figures.charts(comparison), None if paper else history]
    blocks += [findings.problem_table(comparison), _settings(variants)]

    def written(block: Table | Chart, folder: Path) -> tuple[Table | Chart, str | None]:
        if isinstance(block, Chart):
            return block, block.write(out / "figures")
        block.write(folder)
        return block, None

    sections = [
        (sentences, [written(block, out) for block in of_paper if block]),
        (compared_sentences, [written(block, out / "tables") for block in blocks if block]),
    ]
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    )
    page = template.render(
        title=" / ".join(dict.fromkeys(study["title"] for study in studies)),
        modes=sorted({variant["settings"]["mode"] for variant in variants.values()}),
        runs=len(runs),
        sections=[section for section in sections if section[0]],
        environments=[study["environment"] for study in studies],
        max_rows=MAX_PAGE_ROWS,
    )
    write_whole(out / "report.html", [page])
    return Report(out / "report.html", sentences[:2] or compared_sentences, tables[0])


def _planned(study: dict[str, Any]) -> int:
    settings = [variant["settings"] for variant in study["variants"]]
    return len(study["problems"]) * sum(int(s["starts" if s["mode"] == "local" else "seeds"]) for s in settings)


def _paper(folders: Sequence[Path], runs: pd.DataFrame, variants: dict[str, Any]) -> PaperTables | None:
    if len(folders) > 1 or not (folders[0] / PUBLISHED).exists():
        return None
    paper = PaperTables(runs, variants, json.loads((folders[0] / PUBLISHED).read_bytes()))
    return paper if paper.is_complete else None


def _settings(variants: dict[str, Any]) -> Table:
    rows = []
    for key in dict.fromkeys(key for variant in variants.values() for key in variant["settings"]):
        users: dict[str, list[str]] = {}
        for name, variant in variants.items():
            if key in variant["settings"]:
                users.setdefault(shown(variant["settings"][key]), []).append(name)
        rows += [
            (key, value, "all" if len(names) == len(variants) else "; ".join(names)) for value, names in users.items()
        ]
    return Table(
        "settings", "Settings", pd.DataFrame(rows, columns=["setting", "value", "variants"]), "", is_folded=True
    )
