import casadi as ca
import numpy as np
import pytest
from helpers import model

from bilevel.model.standard import standardize
from bilevel.reformulation.cuts import Cuts
from bilevel.reformulation.kinks import without_kinks
from bilevel.reformulation.kkt import KKT


def test_the_system_of_a_small_follower_by_hand():
    problem = model({"x": ()}, "x", {"y": (0, 4), "z": ()}, "(y - x)^2 + z^2", [], ["y + z == 1", "2*y <= x"])
    kkt = KKT(standardize(problem))
    system = ca.Function("kkt", [kkt.unknowns, kkt.weights], [kkt.equalities, kkt.slacks])
    x, y, z, free, cap, low, high = unknowns = [5, 1, 3, 0.1, 0.2, 0.3, 0.7]
    equalities, slacks = (part.nonzeros() for part in system(unknowns, 1))
    assert equalities == pytest.approx([2 * (y - x) + free + 2 * cap - low + high, 2 * z + free, y + z - 1])
    assert slacks == pytest.approx([x - 2 * y, y, 4 - y])


def test_a_kink_keeps_its_value_where_the_sign_is_right():
    form = standardize(model({"x": ()}, "abs(x - 1) + y", {"y": ()}, "abs(y) * x"))
    lifted = without_kinks(form)
    assert ca.Function("f", [lifted.z], [lifted.functions[:2]])([3, -2, 1, -1]).nonzeros() == pytest.approx([0, 6])


def test_a_rival_keeps_to_the_constraint_that_it_is_on():
    form = standardize(model({"x": ()}, "x", {"y": ()}, "y^3 - 3*y", [], ["y >= 2*x - 3"]))
    cut = Cuts(form, 0).against(np.array([1.0, -1.0]))
    assert cut.anchor + cut.slope @ [4.0] == pytest.approx([5])
