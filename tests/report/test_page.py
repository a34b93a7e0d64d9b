import csv
import re
import shutil
import subprocess

import pandas as pd
import pytest
from helpers import CASES

import bilevel
from bilevel.report.tables import Table

NAME = "=<i>$x_{1}^$ & 5% #[a|b] \\ \u03bb\xe9\u4e2d"
TABLE = Table("t", "T", pd.DataFrame({"name": [NAME, "[1]"], "value": [-1.5, None], "flag": [True, False]}), "")


def test_a_name_stays_text_in_csv_and_markdown():
    assert list(csv.reader(TABLE.csv().splitlines()))[1] == ["'" + NAME, "-1.5", "True"]
    row = TABLE.markdown().splitlines()[2]
    assert len(re.split(r"(?<!\\)\|", row)) == 5
    assert "<i>" not in row


def test_a_name_stays_text_in_latex():
    wanted = r"=\textless{}i\textgreater{}\$x\_\{1\}\textasciicircum{}\$ \& 5\% \#{[}a\textbar{}b{]} \textbackslash{}"
    assert wanted + r" $\lambda$" in TABLE.latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(tmp_path):
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + TABLE.latex() + r"\end{document}"
    (tmp_path / "t.tex").write_text(document)
    assert subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True).returncode == 0


def test_folders_are_compared_from_their_rows_alone(command, tmp_path):
    path = tmp_path / f"{NAME}.yaml"
    path.write_text((CASES / "idle_bound.yaml").read_text().replace("name:", "#"))
    for rule in ("monotone", "max_recent"):
        assert command("run", f"problems.path={path}", f"acceptance={rule}", "starts=2", f"out={rule}")[0] == 0
    path.unlink()
    assert command("report", "monotone", "max_recent", "--out", "both", "--static")[0] == 0
    page = (tmp_path / "both/report.html").read_text()
    assert "acceptance=max_recent" in page
    assert "&lt;i&gt;" in page
    assert "<i>" not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    written = {path.name for path in (tmp_path / "both").rglob("*")}
    assert {"summary.csv", "summary.md", "effects.tex", "performance_profiles.pdf", "map.png"} <= written
    assert command("report", "monotone", "max_recent", "--out", "monotone")[0] == 2


def test_a_report_that_fails_fails_the_command(command, monkeypatch):
    monkeypatch.setattr("bilevel.report.figures.map_chart", lambda comparison: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        command("run", "problems.path=tp01", "starts=1", "out=o")


def test_the_papers_tables(command, tmp_path):
    assert command("run", "experiment=paper", "starts=2", "search.patience=6", "out=o")[0] == 0
    first, second, third = (pd.read_csv(tmp_path / f"o/table{k}.csv") for k in (1, 2, 3))
    assert first["problem"].tolist() == [f"tp{k:02}" for k in range(1, 16)]
    assert first["verified"].all()
    assert first["leader_objective"].tolist() == pytest.approx(first["true_optimum"].tolist(), abs=1e-4)
    verdicts = first.set_index("problem")["published_point"]
    assert list(verdicts[verdicts == "infeasible"].index) == ["tp10"]
    assert list(verdicts[verdicts == "feasible, not optimal"].index) == ["tp07", "tp11", "tp14"]
    assert (len(second), set(second["preset"])) == (30, {"paper", "fb_monotone"})
    # These regrets were worked out apart, from the users' quadratic problems.
    assert third["regret_1"][:3].tolist() == pytest.approx([1.073, 1.670, 2.046], abs=2e-3)
    assert third["regret_2"][[0, 1, 2, 5]].tolist() == pytest.approx([2.372, 1.135, 1.591, 0.008], abs=2e-3)


def test_a_sweep_of_a_parameter_shows_the_answers(command, tmp_path):
    (tmp_path / "m.yaml").write_text(
        "parameters: {a: 0}\nleader: {variables: [x], minimize: (x - a)^2 + y^2}\n"
        "follower: {variables: [y], minimize: (y - x)^2}"
    )
    assert command("run", "problems.path=m.yaml", "parameters.a=1,1.0,4", "seeds=1", "out=study")[0] == 0
    assert pd.read_csv("study/tables/answers.csv")["x"].tolist() == pytest.approx([0.5, 0.5, 2])
    runs = bilevel.load_runs("study")
    assert (runs["parameters.a"].tolist(), runs["solved"].all()) == ([1, 1, 4], True)


def test_a_report_says_what_is_missing_or_unpaired_and_spares_foreign_files(command, tmp_path):
    command("run", "problems.path=tp12", "seed=0,1", "starts=2", "out=study")
    rows = tmp_path / "study/runs.jsonl"
    rows.write_text("".join(rows.read_text().splitlines(keepends=True)[:3]))
    for _ in range(2):  # its own report may be replaced
        status, out, _ = command("report", "study", "--out", "page")
        assert (status, "3 of 4 runs are done" in out, "not get the same starts" in out) == (0, True, True)
    (tmp_path / "page/report.html").write_text("mine")
    assert command("report", "study", "--out", "page")[0] == 2
    assert (tmp_path / "page/report.html").read_text() == "mine"
