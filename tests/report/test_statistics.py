import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bilevel.report.comparison import Comparison
from bilevel.report.findings import findings
from bilevel.report.statistics import bootstrap, performance_ratios, profile, scored, shifted_geometric_mean

INF = math.inf


def frame(rows):
    common = {"fingerprint": "f", "start": 0, "sign": 1.0, "best_known": 0.0, "leader_objective": 0.0, "verified": True}
    common |= {
        "status": "verified",
        "reason": "",
        "stop": "converged",
        "iterations": 10.0,
        "evaluations": 10.0,
        "seconds": 1.0,
    }
    return pd.DataFrame([common | {"problem": "p", "variant": "v"} | row for row in rows])


def test_a_performance_profile_by_hand():
    ratios = performance_ratios(np.array([[1, 2], [6, 2], [INF, 5], [INF, INF]]))
    assert ratios.tolist() == [[1, 2], [3, 1], [INF, 1], [INF, INF]]
    assert [part.tolist() for part in profile(ratios[:, 0])] == [[1, 3], [0.25, 0.5]]
    assert [part.tolist() for part in profile(ratios[:, 1])] == [[1, 2], [0.5, 0.75]]


def test_the_shifted_geometric_mean():
    values = np.array([0.0, 5, 80])
    assert shifted_geometric_mean(values, 10) == pytest.approx(stats.gmean(values + 10) - 10)


def test_the_interval_is_near_students_and_covers_as_it_says():
    samples = np.random.default_rng(1).normal(size=(400, 12))
    student = stats.ttest_1samp(samples[0], 0).confidence_interval()
    assert bootstrap(samples[0])[1:] == pytest.approx(student, abs=0.1)
    assert 0.02 <= np.mean([bootstrap(sample).excludes_zero for sample in samples]) <= 0.08
    assert not bootstrap(np.ones(4)).excludes_zero


def test_without_a_known_optimum_the_best_verified_value_is_the_reference():
    unknown = {"best_known": math.nan, "sign": -1.0}
    rows = [{"leader_objective": 9.0, "verified": False}, {"leader_objective": 5.0}, {"leader_objective": 4.0}]
    runs = scored(frame([unknown | row for row in rows]))
    assert (runs["solved"].tolist(), runs["wrong"].tolist()) == ([False, True, False], [True, False, False])


def test_failing_fast_does_not_pay():
    rows = [{"iterations": 30.0}, *({"iterations": cost, "verified": False} for cost in (1.0, 100.0, math.nan))]
    runs = scored(frame([*rows, {"start": 1, "verified": False}]))
    assert runs["charged_iterations"].tolist() == pytest.approx([30, 60, 100, 60, math.nan], nan_ok=True)


def two_factors(cost, problems=8, starts=3):
    levels = {f"a={a}, b={b}": {"a": a, "b": b} for a, b in itertools.product("pq", "rs")}
    rows = [
        {"variant": name, "problem": f"p{k}", "start": start, "evaluations": cost(k, **own)}
        for name, own in levels.items()
        for k, start in itertools.product(range(problems), range(starts))
    ]
    return Comparison(
        frame(rows),
        {
            name: {"differences": own, "choices": own, "settings": {"seed": 0, "mode": "local"}}
            for name, own in levels.items()
        },
    )


def test_a_planted_effect_is_found_and_no_other():
    comparison = two_factors(lambda k, a, b: (20 + 10 * k) * (2 if a == "q" else 1))
    first, second = (effect.intervals["evaluations"] for effect in comparison.effects)
    assert (np.exp(first), second) == (pytest.approx([2, 2, 2]), (0, 0, 0))
    sentences = list(findings(comparison))
    assert "a=q takes 2.00 times the evaluations" in sentences[1]
    assert sentences[2] == "b=s against b=r: no detectable difference."


def test_more_starts_on_the_same_problems_do_not_narrow_the_interval():
    def cost(k, a, b):
        return 500.0 if a == "q" and k == 0 else 20.0

    few, many = (two_factors(cost, starts=starts).effects[0].intervals["evaluations"] for starts in (1, 200))
    assert few == pytest.approx(many)
    assert not many.excludes_zero
