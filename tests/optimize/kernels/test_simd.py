import numba
import numpy as np
import pytest

from d2dsim.optimize.kernels.layout import padded
from d2dsim.optimize.kernels.simd import combine, inner, mix, scale


@numba.njit
def all_four(out, rows, weights):
    combine(out[0], rows, weights, 3)
    mix(out[1], 0.5, rows[0], weights[0], rows[1])
    scale(out[2], -2.0, rows[2])
    return inner(rows[0], rows[1])


@pytest.mark.parametrize("length", [1, 4, 5, 13])
def test_vector_operations_agree_with_numpy(length):
    rng = np.random.default_rng(length)
    out, rows = padded(2, 4, length)
    rows[:, :length] = rng.standard_normal((4, 2 * length)).view(complex)
    weights = rng.standard_normal(8).view(complex)
    product = all_four(out, rows, weights)
    expected = [weights[:3] @ rows[:3], 0.5 * rows[0] + weights[0] * rows[1], -2 * rows[2]]
    assert out[:3] == pytest.approx(np.array(expected), rel=1e-13)
    assert product == pytest.approx(np.vdot(rows[0], rows[1]), rel=1e-13)
    assert not out[3].any()
    assert not out[:, length:].any()
