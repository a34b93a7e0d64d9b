import errno
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
from helpers import CASES, ROOT, stored

import bilevel
from bilevel.study import worker

SWEEP = [
    "run",
    "-m",
    "smoothing=chks,fischer_burmeister",
    "acceptance=monotone,mo_liu_yan",
    "problems=small",
    "starts=3",
]
RULES = """
import os, pathlib, time
from bilevel.components import Monotone

class Broken(Monotone):
    def reference(self, merits):
        raise RuntimeError("<oops>")

class Stuck(Monotone):
    def reference(self, merits):
        time.sleep(600)

class Gated(Monotone):
    def reference(self, merits):
        parts = list(pathlib.Path().glob("cut/parts/*.jsonl"))
        while "GATE" in os.environ and sum(len(part.read_text().splitlines()) for part in parts) > 13:
            pathlib.Path("waiting").touch()
            time.sleep(0.1)
        return merits[-1]
"""


@pytest.fixture
def rules(tmp_path):
    (tmp_path / "own" / "acceptance").mkdir(parents=True)
    (tmp_path / "own" / "trial_rules.py").write_text(RULES)
    for name in ("Broken", "Stuck", "Gated"):
        (tmp_path / "own" / "acceptance" / f"{name.lower()}.yaml").write_text(f"_target_: trial_rules.{name}")
    yield ["--config-dir", "own"]
    sys.modules.pop("trial_rules", None)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("bilevel.cli.studies._report", lambda *_: 0)


def bilevel_process(*words, **options):
    return subprocess.Popen([sys.executable, "-m", "bilevel", *map(str, words)], **options)


def test_the_launchers_give_the_same_rows(command, no_report):
    for launcher in ("basic", "joblib", "submitit_local"):
        assert command(*SWEEP, f"hydra/launcher={launcher}", f"out={launcher}", "workers=2")[0] == 0
    rows = stored("basic")
    assert len(rows) == 4 * 5 * 3
    assert rows == stored("joblib") == stored("submitit_local")
    starts = [[row["initial"] for row in rows if row["variant"] == variant] for variant in range(4)]
    assert all(own == starts[0] for own in starts)


def test_a_users_component_runs_under_joblib(tmp_path):
    shutil.copytree(ROOT / "experiments/examples/median_rule", tmp_path / "mine")
    words = "run acceptance=monotone,median -m problems=small --config-dir mine starts=2 hydra/launcher=joblib out=o"
    assert bilevel_process(*words.split(), cwd=tmp_path).wait() == 0
    runs = bilevel.load_runs(tmp_path / "o")
    assert runs.loc[runs["variant"] == "acceptance=median", "verified"].sum() == 10
    assert "acceptance=median" in (tmp_path / "o/report.html").read_text()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_sweep_goes_on_to_the_rows_of_an_unbroken_one(command, rules, no_report, tmp_path, how):
    words = ["run", "acceptance=gated,monotone", "problems=small", "starts=3", *rules]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (a background shell ignores it)
    process = bilevel_process(*words, "out=cut", env=os.environ | {"GATE": "1"}, preexec_fn=restore)
    while not (tmp_path / "waiting").exists():
        assert process.poll() is None
        time.sleep(0.05)
    assert "another command" in command(*words, "out=cut")[2]
    process.send_signal(how)
    assert process.wait() in (130, -signal.SIGKILL)
    before = bilevel.load_runs("cut")
    assert 0 < len(before) < 30
    with next((tmp_path / "cut/parts").glob("*.jsonl")).open("a") as part:
        part.write('{"variant":0,"pro')

    assert command(*words, "out=cut")[0] == command(*words, "out=whole")[0] == 0
    assert stored("cut") == stored("whole")
    assert set(before["seconds"]) < set(bilevel.load_runs("cut")["seconds"])


def test_a_full_disk_loses_nothing(command, no_report, monkeypatch):
    as_line, written = worker.as_line, []

    def filling(row):
        if len(written) == 7:
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(row)
        return as_line(row)

    monkeypatch.setattr(worker, "as_line", filling)
    status, _, errors = command("run", "problems=small", "starts=2", "out=o")
    assert (status, len(stored("o"))) == (1, 7)
    assert "No space left" in errors
    monkeypatch.setattr(worker, "as_line", as_line)
    assert (command("run", "problems=small", "starts=2", "out=o")[0], len(stored("o"))) == (0, 10)


def test_a_run_that_raises_or_hangs_is_a_row(command, rules, tmp_path):
    words = ["acceptance=broken,stuck,monotone", "problems.path=tp01", "starts=1", "time_limit=0.5", "out=o"]
    assert command("run", *words, *rules)[0] == 0
    broken, stuck, _ = stored("o")
    assert (broken["status"], broken["reason"], stuck["stop"]) == (
        "error",
        "RuntimeError: <oops> (trial_rules.py:7)",
        "time_limit",
    )
    assert "RuntimeError: &lt;oops&gt;" in (tmp_path / "o/report.html").read_text()


def test_rows_of_a_changed_study_are_never_mixed_in(command, no_report, tmp_path):
    path = tmp_path / "my model (1).yaml"
    path.write_text(text := (CASES / "idle_bound.yaml").read_text().replace("name: idle_bound", ""))
    words = ["run", f"problems.path={path.name}", "starts=2", "out=o"]
    assert command(*words)[0] == 0
    before = (tmp_path / "o/runs.jsonl").read_bytes()
    path.write_text(text + "# a comment\n")
    assert command(*words)[0] == 0
    path.write_text(text.replace("x + 3", "x + 4"))
    status, _, errors = command(*words)
    assert (status, (tmp_path / "o/runs.jsonl").read_bytes()) == (2, before)
    assert "my model (1) has changed" in errors


def test_somebody_elses_files_are_not_overwritten(command, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert command("run", "problems=small", "out=.")[0] == 2
    assert (tmp_path / "report.html").read_text() == "mine"


def test_a_folder_with_two_files_of_one_name(command, no_report, tmp_path):
    for folder, case in (("a", "idle_bound"), ("b", "cournot")):
        (tmp_path / "models" / folder).mkdir(parents=True)
        (tmp_path / "models" / folder / "m.yaml").write_text((CASES / f"{case}.yaml").read_text().replace("name:", "#"))
    (tmp_path / "models/script.py").write_text("raise SystemExit('a folder sweep runs no code')")
    assert command("run", "problems.path=models", "starts=1", "out=o")[0] == 0
    assert {row["problem"]: round(row["leader_objective"]) for row in stored("o")} == {"a/m.yaml": 7, "b/m.yaml": 12}


def test_a_parameter_sweep_draws_the_answer_along_it(command, tmp_path):
    model = ROOT / "experiments/examples/market_bidding.py"
    assert command("run", f"problems.path={model}", "parameters.demand=90,100,110", "seeds=1", "out=o")[0] == 0
    assert bilevel.load_runs("o")["leader_objective"].tolist() == pytest.approx([1250, 2200, 3300])
    assert (tmp_path / "o/figures/objective1.pdf").exists()


def test_a_setting_that_a_class_keeps_private_is_still_compared(command, tmp_path):
    (tmp_path / "acceptance").mkdir()
    (tmp_path / "acceptance/shy.yaml").write_text("_target_: shy_rule.Shy")
    (tmp_path / "shy_rule.py").write_text(
        "from bilevel.components import AcceptanceRule\n"
        "class Shy(AcceptanceRule):\n"
        "    def __init__(self, memory=1): self._memory = memory\n"
        "    def reference(self, merits): return max(merits[-self._memory :])\n"
    )
    words = ["run", "problems.path=tp12", "starts=1", "acceptance=shy", "out=study", "--config-dir", "."]
    assert command(*words, "acceptance.memory=1")[0] == 0
    assert command(*words, "acceptance.memory=9")[0] == 0
    assert bilevel.load_runs("study")["acceptance.memory"].tolist() == [1, 9]


@pytest.mark.parametrize(
    "words", [("mode=local", "search.cuts=true,false"), ("method=default", "starts=1"), ("seeds=2",)]
)
def test_a_setting_that_the_mode_ignores_is_refused(command, words):
    status, _, errors = command("run", *words)
    assert (status, "has no effect" in errors) == (2, True)
