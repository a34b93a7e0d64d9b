import numpy as np
import pytest
from helpers import CASES, from_text

import bilevel
from bilevel import InputError, Problem
from bilevel.model.standard import standardize
from bilevel.study.suite import fingerprint

FILE = """
leader: {variables: {x: SPEC}, minimize: x + y}
follower: {variables: [y], minimize: (y - x)^2}
"""
AMPL = "var x SPEC; var y; minimize outer_obj: x + y; inner_obj: (y - x)^2 = 0;"


def first_variable(problem):
    form = standardize(problem)
    return form.integer[0], form.lower[0], form.upper[0]


@pytest.mark.parametrize(
    ("spec", "wanted"),
    [
        ("{integer: true, lower: -1.5, upper: 0.3/0.1}", (True, -1, 3)),
        ("{Integer: Yes}", (True, -np.inf, np.inf)),
        ("{integer: false, lower: 0.5}", (False, 0.5, np.inf)),
        ("integer", (True, -np.inf, np.inf)),
        ("binary", (True, 0, 1)),
        ("{binary: true, lower: 1}", (True, 1, 1)),
        ("{type: int, upper: 2.9}", (True, -np.inf, 2)),
        ("{domain: Boolean, upper: 5}", (True, 0, 1)),
        ("{type: continuous}", (False, -np.inf, np.inf)),
    ],
)
def test_spellings_in_a_file(spec, wanted):
    assert first_variable(from_text(FILE.replace("SPEC", spec))) == wanted


@pytest.mark.parametrize(("spec", "wanted"), [("integer >= 0.5, <= 4", (True, 1, 4)), ("binary", (True, 0, 1))])
def test_spellings_in_ampl(spec, wanted):
    assert first_variable(from_text(AMPL.replace("SPEC", spec), ".mod")) == wanted


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("{integer: true, lower: 0.2, upper: 0.8}", "no whole value of 'x' lies between its bounds 0.2 and 0.8"),
        ("{type: complex}", ":2: give 'x' one type"),
        ("{type: continuous, integer: true}", ":2: give 'x' one type"),
    ],
)
def test_mistakes(spec, message):
    with pytest.raises(InputError, match=message):
        from_text(FILE.replace("SPEC", spec))


def test_the_mask_and_the_start():
    assert standardize(bilevel.load(CASES / "integer/integer_leader.yaml")).integer.tolist() == [True, True, False]
    form = standardize(from_text(FILE.replace("SPEC", "{integer: true, start: 2.6}")))
    assert form.start.tolist() == [3, 0]


def test_an_integer_follower_has_no_duals():
    problem = Problem()
    follower = problem.add_follower()
    x, y = problem.leader.variable("x"), follower.variable("y", integer=True)
    follower.minimize(y)
    follower.subject_to(y >= x, name="floor")
    problem.leader.minimize(problem.dual("floor"))
    with pytest.raises(InputError, match=r"dual\(floor\): the follower has the integer variable 'y'"):
        standardize(problem)


def test_integrality_is_part_of_the_fingerprint():
    continuous, integer = (from_text(FILE.replace("SPEC", f"{{integer: {word}}}")) for word in ("false", "true"))
    assert fingerprint(continuous) != fingerprint(integer)
