import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import CASES, stored

import bilevel
from bilevel.report.contents import contents_of

SMALL = ["run", "problems=small", "out=o", "--config-dir", "own", "workers=2"]
FIRST, GROWN = ["acceptance=monotone", "starts=2"], ["acceptance=gated,monotone", "starts=4"]
UNBROKEN = []  # the rows of the grown study, when one command runs them all
# While the file `gate` exists, this rule waits once a command has stored 13 runs, and names its process.
GATED = """
import os, pathlib, time
from bilevel.components import Monotone

class Gated(Monotone):
    def reference(self, merits):
        stored = lambda: sum(part.read_text().count("\\n") for part in pathlib.Path().glob("o/parts/*.jsonl"))
        while "GATED" in os.environ and os.path.exists("gate") and stored() > 12:
            pathlib.Path(f"waiting-{os.getpid()}").touch()
            time.sleep(0.05)
        return merits[-1]
"""


@pytest.fixture(autouse=True)
def own(tmp_path, no_report):
    (tmp_path / "own/acceptance").mkdir(parents=True)
    (tmp_path / "own/gated_rule.py").write_text(GATED)
    (tmp_path / "own/acceptance/gated.yaml").write_text("_target_: gated_rule.Gated")
    yield
    sys.modules.pop("gated_rule", None)


def lines():
    """Every row that was written, also one that was written twice."""
    paths = [Path("o/runs.jsonl"), *Path("o").glob("parts/*.jsonl")]
    return [line for path in paths for line in path.read_text().splitlines()]


def at_the_gate(*words):
    Path("gate").touch()
    code = "import sys, bilevel.cli.main as m, bilevel.cli.studies as s; s._report = lambda *_: 0; sys.exit(m.main())"
    process = subprocess.Popen(
        [sys.executable, "-c", code, *words],
        env=os.environ | {"GATED": "1"},
        start_new_session=True,
    )
    while not (waiting := list(Path().glob("waiting-*"))):
        assert process.poll() is None
        time.sleep(0.05)
    return process, int(waiting[0].name.removeprefix("waiting-"))


def assert_as_if_unbroken(command):
    if not UNBROKEN:
        assert command(*SMALL[:2], "out=whole", *SMALL[3:], "acceptance=monotone,gated", "starts=4")[0] == 0
        UNBROKEN.extend(stored("whole"))
    rows = stored("o")
    assert rows == UNBROKEN
    assert len(rows) == len(lines()) == 2 * 5 * 4
    assert [row["initial"] for row in rows[:20]] == [row["initial"] for row in rows[20:]]


@pytest.mark.parametrize(("launcher", "how"), [("basic", signal.SIGINT), ("joblib", signal.SIGKILL)])
def test_a_study_grows_also_when_it_is_stopped_on_the_way(command, launcher, how):
    assert command(*SMALL, *FIRST)[0] == 0
    first, words = lines(), [*SMALL, *GROWN, f"hydra/launcher={launcher}"]
    process, _ = at_the_gate(*words)
    assert "another command" in command(*words)[2]
    os.killpg(process.pid, how)
    assert process.wait() in (130, -signal.SIGKILL)
    before = lines()
    assert 22 < len(before) < 40
    with next(Path("o/parts").glob("*.jsonl")).open("a") as part:
        part.write('{"variant":0,"pro')

    Path("gate").unlink()
    assert command(*SMALL, *GROWN)[0] == 0
    assert lines()[:10] == first
    assert set(before) < set(lines())  # with their times, so none was run again
    assert_as_if_unbroken(command)


def test_a_worker_that_submitit_preempts_stores_nothing_and_goes_on_later(command):
    assert command(*SMALL, *FIRST)[0] == 0
    first = lines()
    words = [*SMALL[:-1], *GROWN, "hydra/launcher=submitit_local", "workers=1", "hydra.launcher.timeout_min=60"]
    process, worker = at_the_gate(*words)
    before = lines()
    os.kill(worker, signal.SIGUSR2)
    Path("gate").unlink()
    assert process.wait() == 0
    assert lines()[:10] == first
    assert set(before) < set(lines())
    assert_as_if_unbroken(command)


def test_only_what_is_new_is_run(command):
    def run(*words):
        assert command("run", "out=o", *words)[0] == 0
        return len(lines())

    assert run("problems=tp01", "starts=2") == run("problems=tp01", "starts=1") == 2
    assert run("problems=tp01,tp04", "starts=2", "smoothing=chks") == 4  # it is the default
    assert run("problems=tp01", "starts=3", "smoothing=fischer_burmeister") == 7
    runs = bilevel.load_runs("o")
    assert runs["variant"].value_counts().to_dict() == {"smoothing=chks": 4, "smoothing=fischer_burmeister": 3}
    assert runs["batch"].tolist() == [0, 0, 1, 1, 2, 2, 2]
    assert "share no problem" in command("run", "out=o", "problems=tp07", "solver=ipopt")[2]


@pytest.mark.parametrize(
    ("path", "addition", "words", "message"),
    [
        ("own/gated_rule.py", "# edited", (), "your acceptance component has changed"),
        ("own/gated_rule.py", "# edited", ("smoothing=fischer_burmeister",), "your acceptance component has changed"),
        ("own/step/mine.yaml", "sparse_from: 7", (), "step.sparse_from was 150, and is now 7"),
        ("own/step/mine.yaml", "sparse_from: 7", ("seed=1",), "step.sparse_from was 150, and is now 7"),
        ("m.yaml", "  subject_to: [y <= 9]", (), "the problem m has changed"),
        ("m.yaml", "  subject_to: [y <= 9]", ("parameters.a=2", "mode=local"), "the problem m has changed"),
    ],
)
def test_what_has_changed_is_never_mixed_with_its_old_runs(command, tmp_path, path, addition, words, message):
    (tmp_path / "own/step").mkdir()
    (tmp_path / "own/step/mine.yaml").write_text("_target_: bilevel.components.Automatic")
    (tmp_path / "m.yaml").write_text(
        "parameters: {a: 0}\nleader: {variables: [x], minimize: (x - a)^2 + y^2}\n"
        "follower:\n  variables: [y]\n  minimize: (y - x)^2"
    )
    common = ["run", "problems.path=m.yaml", "acceptance=gated", "step=mine", "out=o", "--config-dir", "own"]
    assert command(*common, "starts=1")[0] == 0
    before = {file: file.read_bytes() for file in Path("o").rglob("*.*")}
    Path(path).write_text(f"{Path(path).read_text()}\n{addition}\n")
    status, _, errors = command(*common, "starts=2", *words)
    assert (status, message in errors) == (2, True)
    assert {file: file.read_bytes() for file in Path("o").rglob("*.*")} == before


def test_a_study_grows_under_a_later_release_with_a_new_setting(command):
    words = ["run", "method=paper", "problems=tp01", "out=o"]
    assert command(*words, "seeds=1")[0] == 0
    study = json.loads(Path("o/study.json").read_text())
    del study["variants"][0]["settings"]["solver.shrink"], study["reference"], study["report"]
    for environment in (study["environment"], study["batches"][0]["environment"]):
        environment["bilevel"] = "0.2.0"
    Path("o/study.json").write_text(json.dumps(study))
    assert command(*words, "seeds=2")[0] == 0
    assert [(row["variant"], row["start"]) for row in stored("o")] == [(0, 0), (0, 1)]
    assert "More than one release" in contents_of([Path("o")], {}).sections[0].findings[0]
    assert command("retime", "o", "--all")[0] == 0
    assert "release" not in " ".join(contents_of([Path("o")], {}).sections[0].findings)


def test_a_grown_study_is_timed_again_and_keeps_what_that_replaces(command):
    for words in ("smoothing=chks problems=tp01", "smoothing=chks,fischer_burmeister problems=tp01,tp04"):
        assert command("run", *words.split(), "starts=2", "out=o")[0] == 0
    before, outcomes = lines(), stored("o")
    assert "4 runs were made again" in command("retime", "o")[1]
    runs = bilevel.load_runs("o")
    assert runs.groupby("problem")["batch"].agg(set).to_dict() == {"tp01": {2}, "tp04": {1}}
    assert stored("o") == outcomes
    assert "side by side already" in command("retime", "o")[1]
    assert "8 runs were made again" in command("retime", "o", "--all")[1]
    replaced = Path("o/replaced.jsonl").read_text().splitlines()
    assert (len(lines()), len(replaced), set(before) < set(replaced)) == (8, 12, True)
    assert "'starts' cannot be set" in command("retime", "o", "starts=3")[2]


def test_a_changed_component_is_not_timed_again(command):
    assert command("run", "problems=tp01", "acceptance=gated", "starts=1", "out=o", "-cd", "own")[0] == 0
    Path("own/gated_rule.py").write_text(GATED + "# edited")
    status, _, errors = command("retime", "o", "--all")
    assert (status, "component has changed" in errors, len(lines())) == (2, True, 1)


def test_a_problem_keeps_its_name_when_a_namesake_joins(command, tmp_path):
    for count, case in enumerate(("idle_bound", "cournot"), start=1):
        (tmp_path / "models" / case).mkdir(parents=True)
        (tmp_path / "models" / case / "m.yaml").write_text((CASES / f"{case}.yaml").read_text().replace("name:", "#"))
        assert (command("run", "problems.path=models", "starts=1", "out=o")[0], len(lines())) == (0, count)


@pytest.mark.parametrize(
    ("first", "second", "runs"),
    [
        ("problems=tp01 starts=2", "problems=tp04 starts=3", 5),
        ("problems=tp01,tp04 starts=1", "problems=tp04,tp07 starts=1", 3),
        ("problems=tp01 starts=2", "problems=tp01 starts=2 seed=1", 4),
        ("problems=tp01 method=paper seeds=2 seed=1", "problems=tp01 method=paper seeds=2", 3),
    ],
)
def test_folders_with_the_same_variants_are_joined(command, first, second, runs):
    for out, words in (("a", first), ("b", second)):
        assert command("run", "smoothing=chks,fischer_burmeister", f"out={out}", *words.split())[0] == 0
    joined = bilevel.load_runs("a", "b")
    assert joined["variant"].value_counts().to_dict() == {"smoothing=chks": runs, "smoothing=fischer_burmeister": runs}
    assert (joined.groupby(["problem", "start"]).size() == 2).all()
    assert (joined.groupby(["problem", "start"])["initial"].agg(lambda own: own.map(str).nunique()) == 1).all()
