import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bilevel.components import CasADi, FiniteDifference, Program, QuasiNewton

X = ca.SX.sym("x", 3)
PROGRAM = Program(X, ca.exp(X[0] * X[1]) + X[2] ** 4, ca.sin(X[0]) * X[2], ca.vertcat(ca.sumsqr(X) - 1, X[1] ** 3))


def derivatives(backend, sparse, x):
    evaluator = backend.compile(PROGRAM, sparse)
    evaluator.begin(np.zeros(0), warm=False)
    at = evaluator.evaluate(x)
    matrices = at.equality_jacobian, at.inequality_jacobian, evaluator.hessian(at, np.array([0.5, 2.0, -1.0]))
    return np.vstack([at.gradient, *(matrix.toarray() if sparse else matrix for matrix in matrices)])


@pytest.mark.parametrize("sparse", [False, True])
@given(st.lists(st.floats(-1, 1), min_size=3, max_size=3))
def test_exact_derivatives_agree_with_differences(sparse, x):
    exact, differences = (derivatives(backend, sparse, np.array(x)) for backend in (CasADi(), FiniteDifference()))
    assert exact[:4] == pytest.approx(differences[:4], abs=1e-7)
    assert exact[4:] == pytest.approx(differences[4:], abs=2e-3)


def test_rank_one_updates_recover_a_quadratic():
    matrix, rng = np.array([[2.0, 1, 0], [1, -3, 4], [0, 4, 5]]), np.random.default_rng(0)
    evaluator = QuasiNewton().compile(Program(X, ca.bilin(matrix, X, X) / 2), sparse=False)
    evaluator.begin(np.zeros(0), warm=False)
    estimates = [evaluator.hessian(evaluator.evaluate(x), np.zeros(0)) for x in rng.normal(size=(4, 3))]
    assert estimates[-1] == pytest.approx(matrix)
