import csv
import json
import re
import shutil
import subprocess

import pandas as pd
import pytest
from helpers import CASES

import bilevel
from bilevel.report.tables import Table
from bilevel.settings.composer import Composer
from bilevel.study.plan import make_plan
from bilevel.study.runner import run_study

COMPOSER = Composer()
NAME = "=<i>$x_{1}^$ & 5% #[a|b] \\ \u03bb\xe9\u4e2d"
TABLE = Table("t", "T", pd.DataFrame({"name": [NAME, "[1]"], "value": [-1.5, None], "flag": [True, False]}), "")


def test_a_name_stays_text_in_csv_and_markdown():
    assert list(csv.reader(TABLE.csv().splitlines()))[1] == ["'" + NAME, "-1.5", "True"]
    row = TABLE.markdown().splitlines()[2]
    assert len(re.split(r"(?<!\\)\|", row)) == 5
    assert "<i>" not in row


def test_a_header_is_no_formula_and_noise_is_no_value():
    table = Table("t", "T", pd.DataFrame({"=2+3": [-4e-11, 3e-6, 1234.56789]}), "")
    assert table.csv().startswith("'=2+3\n-4e-11")
    assert table.rows == [["0"], ["0.000003"], ["1234.568"]]


def test_a_name_stays_text_in_latex():
    wanted = r"=\textless{}i\textgreater{}\$x\_\{1\}\textasciicircum{}\$ \& 5\% \#{[}a\textbar{}b{]} \textbackslash{}"
    assert wanted + r" $\lambda$" in TABLE.latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(tmp_path):
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + TABLE.latex() + r"\end{document}"
    (tmp_path / "t.tex").write_text(document)
    assert subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True).returncode == 0


def test_folders_are_compared_from_their_rows_alone(command, figures, tmp_path):
    path = tmp_path / f"{NAME}.yaml"
    path.write_text((CASES / "idle_bound.yaml").read_text().replace("name:", "#"))
    for rule in ("monotone", "max_recent"):
        run_study(
            make_plan([f"problems.path={path}", f"acceptance={rule}", "starts=2", f"out={rule}"], COMPOSER), COMPOSER
        )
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


def test_the_papers_study_on_other_problems_says_why_it_has_no_tables(command, tmp_path, monkeypatch):
    monkeypatch.setattr("bilevel.study.runner.judge_published", lambda: {"table1": {"tp01": {}}})
    status, out, _ = command("run", "experiment=paper", "problems=tp12", "starts=1", "out=o")
    assert (status, "Tables 1-3 are left out" in out, (tmp_path / "o/table1.csv").exists()) == (0, True, False)


def test_the_papers_tables(command, tmp_path):
    status, out, _ = command("run", "experiment=paper", "starts=2", "out=o", "--static")
    assert status == 0
    assert "Table 2's counts are not reproduced" in out
    assert "Of Table 3's 3 published points, 3 fail the check" in out
    first, second, third = (pd.read_csv(tmp_path / f"o/table{k}.csv") for k in (1, 2, 3))
    assert first["problem"].tolist() == [f"tp{k:02}" for k in range(1, 16)]
    assert first["verified"].all()
    assert first["proved"].sum() >= 12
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


def test_a_study_run_twice_and_two_identical_variants_give_no_finding(command, tmp_path):
    (tmp_path / "smoothing").mkdir()
    (tmp_path / "smoothing/twin.yaml").write_text("_target_: bilevel.components.CHKS")
    status, out, _ = command(
        "run", "smoothing=chks,twin", "problems=paper", "starts=1", "out=a", "--static", "-cd", "."
    )
    assert (status, "smoothing=twin against smoothing=chks: no detectable difference" in out) == (0, True)

    rows = [json.loads(line) for line in (tmp_path / "a/runs.jsonl").read_text().splitlines()]
    shutil.copytree("a", "b")
    (tmp_path / "b/runs.jsonl").write_text("".join(json.dumps(r | {"seconds": 3 * r["seconds"]}) + "\n" for r in rows))
    status, out, _ = command("report", "a", "b", "--out", "both", "--static")
    assert (status, "folder=b against folder=a: no detectable difference." in out) == (0, True)
    assert "The runs were not made side by side" in out


def test_the_page_names_its_command_and_machine_and_a_static_one_has_no_script(command, tmp_path):
    assert command("run", "problems=tp07,smd1,smd2", "starts=3", "out=o", "--static")[0] == 0
    page = (tmp_path / "o/report.html").read_text()
    assert all(words in page for words in ("bilevel run problems=tp07,smd1,smd2 starts=3", "processor ", "BLAS "))
    assert "<script" not in page

    runs = bilevel.load_runs("o")
    families, stops = (pd.read_csv(f"o/tables/{name}.csv") for name in ("families", "stops"))
    assert dict(zip(families["family"], families["problems"], strict=True)) == {"paper": 1, "smd": 2}
    assert families.set_index("family").loc["paper"].iloc[-1] == pytest.approx(
        runs.loc[runs["problem"] == "tp07", "solved"].mean()
    )
    assert stops["runs"].sum() == (~runs["solved"]).sum() > 0
    assert stops["example"][0] in page
