import numpy as np
import pytest
from helpers import is_optimal

import bilevel
from bilevel.problems.catalogue import FAMILIES, builtin_names
from bilevel.study.suite import fingerprint


@pytest.mark.parametrize("name", [name for name in builtin_names() if name not in FAMILIES])
def test_the_default_method_finds_the_true_optimum(name):
    problem = bilevel.load(name)
    assert is_optimal(bilevel.solve(problem, "search"), problem.best_known.leader, 1e-6)


# The optimum of `cubic` lies on a jump, which a search only approaches. The default's tests prove it.
@pytest.mark.parametrize(
    "name", sorted(n for n, f in FAMILIES.items() if n not in ("chain", "cubic") and "markets" not in f.__module__)
)
def test_a_family_has_its_stated_optimum(name):
    """The search reaches the value that the docstring derives, and finds nothing better."""
    problem = bilevel.load(name, n=2)
    assert is_optimal(bilevel.solve(problem, "search"), problem.best_known.leader, 1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["double_well", "cubic"])
def test_a_nonconvex_optimum_against_a_grid(name, seed):
    import casadi as ca

    from bilevel.model.standard import standardize

    problem = bilevel.load(name, n=1, seed=seed)
    form = standardize(problem)
    x, y = np.meshgrid(np.linspace(form.lower[0], form.upper[0], 81), np.linspace(-3, 2, 201), indexing="ij")
    values = ca.Function("f", [form.z], [form.functions])(np.array([x.ravel(), y.ravel()])).full()
    leader, follower, *rows = values.reshape(-1, *x.shape)
    follower[(y < form.lower[1]) | (rows[0] > 1e-9 if rows else False)] = np.inf
    best = leader[follower <= follower.min(axis=1, keepdims=True) + 1e-9].min()
    assert best == pytest.approx(problem.best_known.leader, abs=1e-3)


def test_the_chain_on_the_sparse_path():
    result = bilevel.solve(bilevel.load("chain", n=300))
    assert is_optimal(result, 1.392375)  # IPOPT's value
    assert result.regret_basis == ["proved"]


def test_many_followers_under_one_dense_row():
    problem = bilevel.load("pricing", n=120)
    assert is_optimal(bilevel.solve(problem, "search"), problem.best_known.leader)


def test_a_wrong_argument_is_named():
    with pytest.raises(bilevel.InputError, match="chain: 'n' must be an integer"):
        bilevel.load("chain", n=2.5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_name_of_an_instance_loads_it(family):
    problem = bilevel.load(family, n=3)
    assert fingerprint(bilevel.load(problem.name)) == fingerprint(problem)
