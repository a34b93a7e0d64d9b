from decimal import Decimal, localcontext

import casadi as ca
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bilevel.components import CHKS, FischerBurmeister

UNDER_THE_ROOT = {
    CHKS(): lambda g, h, eps: (g - h) ** 2 + 4 * eps**2,
    FischerBurmeister(): lambda g, h, eps: g**2 + h**2 + 2 * eps**2,
}
MAGNITUDES = st.builds(lambda sign, power: sign * 10**power, st.sampled_from([1, -1]), st.floats(-9, 9))


@pytest.mark.parametrize("smoothing", UNDER_THE_ROOT)
@given(MAGNITUDES, MAGNITUDES, st.sampled_from([0.7, 3e-3, 3e-8]))
def test_it_is_the_printed_formula_without_cancellation(smoothing, g, h, eps):
    with localcontext(prec=80):
        exact = Decimal(g) + Decimal(h) - UNDER_THE_ROOT[smoothing](*map(Decimal, (g, h, eps))).sqrt()
    assert float(smoothing.residual(*map(ca.SX, (g, h, eps)))) == pytest.approx(float(exact), rel=1e-9, abs=0)
