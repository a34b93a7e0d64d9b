import importlib
import os
import runpy

import numpy as np
import pytest
from helpers import ROOT, from_text, is_optimal
from scipy.optimize import minimize_scalar

import bilevel

EXAMPLES, BENCHMARKS = ROOT / "experiments/examples", ROOT / "experiments/benchmarks"


def test_road_tolls(capsys):
    runpy.run_path(EXAMPLES / "road_tolls.py", run_name="__main__")
    assert "83.013" in capsys.readouterr().out  # 30 + 53 on either side, and the shortcut costs 70 + toll


def test_market_bidding():
    result = bilevel.solve(bilevel.load(EXAMPLES / "market_bidding.py"))
    assert is_optimal(result, (120 - 10) * 20)
    assert result.duals == pytest.approx({"balance": 120})


def test_cross_validation_against_the_closed_form():
    example = runpy.run_path(EXAMPLES / "cross_validation.py")
    features, targets = example["FEATURES"], example["TARGETS"]

    def error(log_penalty):
        total = 0
        for held_out in (np.arange(30) % 3 == k for k in range(3)):
            a, b = features[~held_out], targets[~held_out]
            weights = np.linalg.solve(a.T @ a + np.exp(log_penalty) * np.eye(6), a.T @ b)
            total += np.sum((features[held_out] @ weights - targets[held_out]) ** 2)
        return total / 30

    assert is_optimal(bilevel.solve(example["problem"](), "search"), minimize_scalar(error, bounds=(-5, 5)).fun)


def test_the_chain_as_a_file_is_the_family():
    text = runpy.run_path(BENCHMARKS / "large_problems.py")["chain_file"](16)
    assert is_optimal(bilevel.solve(from_text(text)), bilevel.solve(bilevel.load("chain", n=16)).leader_objective)


@pytest.mark.parametrize(
    ("words", "last"),
    [
        ("small_problems.py small --starts 1", "| all | 5 | 5 |"),
        ("problem_sizes.py 10 --starts 1", "| all, at 10 unknowns | 3 | 3 |"),
        ("proofs.py --count 3", "| all | 3 | 3 | 0 | 0 | 0 |"),
        ("trees.py --count 4", "0 false bounds in "),
        ("start_up.py --repeats 1", "| bilevel --help |"),
        ("large_report.py --rows 20 --starts 1 --variants 2", "A report of 20 rows and 2 variants"),
        ("large_problems.py 10", "| chain from a file, n = 10 |"),
    ],
)
def test_a_benchmark_runs(words, last, command, monkeypatch, capsys):
    """Here and not in new processes, whose imports would take longer than all the rest."""
    script, *arguments = words.split()
    module = importlib.import_module(script.removesuffix(".py"))
    monkeypatch.setattr("sys.argv", [script, *arguments])
    monkeypatch.setattr(module, "apart", lambda function, *arguments: function(*arguments), raising=False)
    assert not module.main()
    assert capsys.readouterr().out.splitlines()[-1].startswith(last)


def test_a_measurement_has_a_process_of_its_own():
    assert importlib.import_module("large_problems").apart(os.getpid) != os.getpid()
