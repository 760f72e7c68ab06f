"""The prior's closed forms against the eigenvalues of the dense Laplacian."""

import numpy as np
import paper_by_hand as hand
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from poissonlbp._methods.paper.exact import laplacian
from poissonlbp._methods.paper.prior import Prior

SHAPES = [(1, 2), (1, 9), (9, 1), (2, 2), (5, 8), (13, 6)]


@pytest.mark.parametrize("shape", [(1, 1), *SHAPES])
def test_laplacian(shape):
    assert_array_equal(laplacian(shape).toarray(), hand.laplacian(shape))


@pytest.mark.parametrize(("alpha", "h"), [(200, 1e-5), (1e7, 1e-12), (1, 1), (1e-3, 5), (30, 0.2)])
@pytest.mark.parametrize("shape", SHAPES)
def test_closed_forms(shape, alpha, h):
    eta = np.linalg.eigvalsh(hand.laplacian(shape))
    eta[0] = 0  # exactly: the flat image
    modes, prior = alpha * eta + h, Prior(shape)
    edge_sum, square_sum = np.sum(eta / modes), np.sum(1 / modes)
    assert_allclose(prior.log_determinant(alpha, h), np.log(modes).sum(), rtol=1e-10)
    assert_allclose(prior.best_alpha(edge_sum, h), alpha, rtol=1e-6)
    assert_allclose(prior.best_alpha_and_h(edge_sum, square_sum), (alpha, h), rtol=1e-6)


def test_small_h_gives_the_printed_update():
    assert_allclose(Prior((30, 40)).best_alpha(6.0, 1e-9), 1199 / 6.0, rtol=1e-9)


@pytest.mark.parametrize("ratio", 10.0 ** np.arange(-12, 1))
def test_alpha_on_a_large_lattice_is_exact_whichever_shortcut_is_taken(ratio):
    shape, alpha = (300, 500), 70.0
    eta = np.add.outer(*(2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape))
    edge_sum = np.sum(eta / (eta + ratio)) / alpha
    assert_allclose(Prior(shape).best_alpha(edge_sum, ratio * alpha), alpha, rtol=1e-9)
