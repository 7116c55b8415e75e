"""The beams of direct links are the top singular vectors, to rounding."""

import numpy as np
import pytest

from d2dsim.optimize.units import best_beams

ENDS = np.array([0]), np.array([1])


def padded(matrices, most):
    whole = np.zeros((len(matrices), 1, most, most), complex)
    whole[:, 0, : matrices.shape[1], : matrices.shape[2]] = matrices
    return whole


@pytest.mark.parametrize(("sent", "heard"), [(1, 1), (1, 3), (3, 1), (2, 8), (8, 2), (9, 9)])
def test_they_agree_with_numpy(sent, heard):
    matrices = np.random.default_rng(0).normal(size=(300, heard, 2 * sent)).view(complex) * 1e-6
    gain, (beams, combiners) = best_beams(padded(matrices, 9), np.array([sent, heard]), 1e5, *ENDS)
    left, values, right = np.linalg.svd(matrices)
    np.testing.assert_allclose(gain[:, 0], (1e5 * values[:, 0]) ** 2, rtol=1e-13)
    # Their common phase is free, and their product does not have it.
    found = combiners[:, :, None] * beams.conj()[:, None]
    expected = padded(left[:, :, :1] * right[:, :1], 9)[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    "matrix", [np.zeros((3, 3)), np.eye(3), np.ones((3, 3)), np.diag([1, 3, 2]), np.eye(3)[::-1]]
)
def test_a_dead_or_tied_matrix_gets_unit_beams_that_reach_its_gain(matrix):
    gain, ((beam,), (combiner,)) = best_beams(padded(matrix[None], 3), np.array([3, 3]), 1.0, *ENDS)
    assert np.linalg.norm([beam, combiner], axis=1) == pytest.approx([1, 1])
    best = np.linalg.norm(matrix, 2) ** 2
    assert [gain.item(), abs(combiner.conj() @ matrix @ beam) ** 2] == pytest.approx([best, best])


def test_pairs_with_different_antennas_do_not_disturb_each_other():
    antennas, (tx, rx) = np.array([7, 2, 5, 0]), np.nonzero(~np.eye(4, dtype=bool))
    matrices = np.random.default_rng(1).normal(size=(2, 12, 7, 14)).view(complex)
    real = np.arange(7) < antennas[:, None]
    matrices *= real[rx, :, None] & real[tx, None]
    gain, _ = best_beams(matrices, antennas, 1.0, tx.copy(), rx.copy())
    np.testing.assert_allclose(gain, np.linalg.norm(matrices, 2, axis=(2, 3)) ** 2, rtol=1e-13)
