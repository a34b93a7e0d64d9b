import json
import subprocess
import sys

import pytest
from helpers import CASES


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_solve_prints_one_json_object(command):
    status, out, _ = command("solve", "tp07", "seed=1", "--json", "search.starts=8")
    answer = strict(out)
    assert (status, answer["verified"], answer["status"], list(answer["values"])) == (0, True, "verified", ["y1", "z1"])
    assert answer["leader_objective"] == pytest.approx(13.1643836)
    assert len(answer["follower_objectives"]) == 1


def test_no_answer_exits_1_with_its_reason(command):
    status, out, _ = command("solve", CASES / "infeasible_coupling.yaml", "--json")
    answer = strict(out)
    assert (status, answer["status"], answer["values"], answer["leader_objective"]) == (1, "infeasible", {}, None)
    assert "'y <= 0' is violated by 2" in answer["reason"]


def test_check(command):
    assert command("check", "tp10", "y1=1", "z1=0", "z2=1")[0] == 0
    status, out, _ = command("check", "tp10", "y1=1", "z1=0", "z2=0")
    assert (status, "would gain 1 by choosing" in out) == (1, True)
    assert command("check", "chain", "parameters.n=2", "x=[-1,-1]", "y[0]=0", "y[1]=0")[0] == 0


@pytest.mark.parametrize(
    "words",
    [
        "",
        "sovle",
        "solve",
        "solve absent.yaml",
        "solve .",
        "solve tp01 --jsn",
        "solve tp01 seed=1,2",
        "solve tp01 out=x",
        "solve tp01 --plot x.doc",
        "check tp07 y1=1",
        "check tp07 y1=one z1=0",
        "check tp07 y1=nan z1=0",
        "run hydra/launcher=jobilb",
        "run --config-dir absent",
        "report absent",
    ],
)
def test_bad_input_exits_2_with_one_line(command, words, tmp_path):
    status, _, errors = command(*words.split())
    assert (status, errors.count("\n"), list(tmp_path.iterdir())) == (2, 1, [])


@pytest.mark.parametrize("problem", ["tp07", "tp08", "watershed", CASES / "infeasible_coupling.yaml"])
def test_plot(command, tmp_path, problem):
    assert command("solve", problem, "search.starts=2", "--plot", "answer.png")[0] in (0, 1)
    assert (tmp_path / "answer.png").read_bytes().startswith(b"\x89PNG")


def test_list(command):
    assert {"tp15", "chain", "nonconvex", "max_recent", "fb_monotone", "ingredients"} <= set(command("list")[1].split())


@pytest.mark.parametrize(
    ("words", "spared"),
    [("--help", {"numpy", "casadi", "scipy", "yaml", "hydra"}), ("solve tp01", {"hydra", "pandas", "matplotlib"})],
)
def test_a_command_imports_only_what_it_needs(words, spared):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bilevel", *words.split()], capture_output=True, text=True
    )
    assert run.returncode == 0
    assert not spared & {line.split()[-1] for line in run.stderr.splitlines()}
