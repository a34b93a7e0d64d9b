import math

import casadi as ca
import numpy as np
import pytest
from helpers import from_text, is_optimal

import bilevel
from bilevel import InputError, Problem


def tracking():
    """The follower copies x, down to 0; the leader wants x = -1 and y = target."""
    problem = Problem()
    follower, target = problem.add_follower(), problem.parameter("target", 3)
    x, y = problem.leader.variable("x", 2), follower.variable("y", 2, lower=0)
    problem.leader.minimize(ca.sumsqr(x + 1) + ca.sumsqr(y - target))
    follower.minimize(ca.sumsqr(y - x))
    return problem, follower, x, y


def test_vectors_and_parameters():
    problem, *_ = tracking()
    result = bilevel.solve(problem)
    assert is_optimal(result, 16)
    assert result["y"] == pytest.approx([1, 1])
    assert list(result.values) == ["x[0]", "x[1]", "y[0]", "y[1]"]
    assert is_optimal(bilevel.solve(problem.with_parameters(target=5)), 36)
    assert problem.parameters == {"target": 3}


def test_the_functions_of_bolib():
    problem = Problem.from_functions(
        lambda x, y: (x[0] - 5) ** 2 + (2 * y[0] + 1) ** 2,
        lambda x, y: [-x[0]],
        lambda x, y: (y[0] - 1) ** 2 - 1.5 * x[0] * y[0],
        lambda x, y: np.array([-3 * x[0] + y[0] + 3, x[0] - 0.5 * y[0] - 4, x[0] + y[0] - 7, -y[0]], dtype=object),
        nx=1,
        ny=1,
    )
    assert is_optimal(bilevel.solve(problem), 17)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda p, f, x, y: f.variable("x"), "declared twice"),
        (lambda p, f, x, y: f.variable("z", 0), "positive integer"),
        (lambda p, f, x, y: f.variable("z", 2, lower=[1, 2, 3]), "3 entries"),
        (lambda p, f, x, y: f.variable("z", lower=2, upper=1), "between its bounds"),
        (lambda p, f, x, y: f.variable("z", lower=x[0]), "write a constraint"),
        (lambda p, f, x, y: f.minimize(y[0]), "objective already"),
        (lambda p, f, x, y: f.subject_to(y < 1), "strict"),
        (lambda p, f, x, y: f.subject_to(y + 1), "no comparison"),
        (lambda p, f, x, y: f.subject_to(y[0] <= ca.SX.sym("stray")), "stray"),
        (lambda p, f, x, y: p.add_follower(), "no objective"),
        (lambda p, f, x, y: p.dual("missing"), "no constraint of a follower has that name"),
        (lambda p, f, x, y: f.subject_to(math.sqrt(y[0]) <= 1), "math.sqrt"),
        (lambda p, f, x, y: f.subject_to(y[1] + math.log(y[0]) <= 1), "math.log"),
        (lambda p, f, x, y: f.subject_to({"a": y[0] <= 1}), "not dict"),
        (lambda p, f, x, y: [f.subject_to(y <= 9, name="c"), f.subject_to(y[0] <= 1, name="c[0]")], "two constraints"),
        (lambda p, f, x, y: p.with_parameters(targte=1), "did you mean 'target'"),
    ],
)
def test_mistakes_are_named(mistake, message):
    parts = tracking()
    with pytest.raises(InputError, match=message):
        mistake(*parts)
        bilevel.solve(parts[0])


SCRIPT = """
import bilevel
def problem(centre=1):
    model = bilevel.Problem()
    follower = model.add_follower()
    x, y = model.leader.variable("x"), follower.variable("y")
    model.leader.minimize((x - centre) ** 2 + y**2)
    follower.minimize((y - x) ** 2)
    return model
"""


def test_a_python_file_takes_parameters():
    assert is_optimal(bilevel.solve(from_text(SCRIPT, ".py", centre=4)), 8)


def test_a_python_file_is_blamed_by_line():
    with pytest.raises(InputError, match=r"model.py:7: NameError"):
        from_text(SCRIPT.replace("y**2", "z**2"), ".py")


@pytest.mark.parametrize(
    ("constraints", "optimum"),
    [
        (lambda y: (y[i] <= 0.5 for i in range(2)), 17),
        (lambda y: {i: y[i] <= 0.5 for i in range(2)}.values(), 17),
        (lambda y: y <= np.array([np.inf, 0.5]), 16.5),
        (lambda y: y - np.array([np.inf, 0.5]) <= 0, 16.5),
    ],
)
def test_constraints_in_any_container_and_with_infinite_sides(constraints, optimum):
    problem, follower, _, y = tracking()
    follower.subject_to(constraints(y))
    assert is_optimal(bilevel.solve(problem), optimum)


def test_a_dual_whose_sign_is_unknown_is_not_reported():
    problem, follower, _, y = tracking()
    follower.subject_to(y[0] >= y[1] - 5, name="unknown")
    follower.constrain(y[0], "<=", y[1] + 5, name="known")
    assert list(bilevel.solve(problem).duals) == ["known"]
