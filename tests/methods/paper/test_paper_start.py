"""A dim image is started on bins, which must save iterations and change no result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lbpcore import GaussianLattice
from poissonlbp import variational_em
from poissonlbp._methods.paper import start


def dim_counts(shape, high, seed=0):
    y, x = np.indices(shape)
    return np.random.default_rng(seed).poisson(high * (0.2 + 0.8 * ((x // 50 + y // 70) % 2)))


@pytest.mark.parametrize(("alpha", "beta"), [(1500.0, 200.0), (30.0, 500.0)])
def test_the_closed_form_is_lbp_far_from_the_borders(alpha, beta):
    lattice = GaussianLattice(np.full((41, 41), beta), np.ones((41, 41)), alpha)
    assert lattice.solve()
    uniform = start._uniform(alpha, beta)
    assert_allclose(uniform.variance, lattice.marginals()[1][20, 20], rtol=1e-6)
    assert_allclose(uniform.covariance, lattice.covariances("paper")[0][20, 20], rtol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("shape", "high"), [((131, 157), 0.2), ((64, 200), 1.5)])
def test_bins_save_iterations_and_keep_the_fixed_point(shape, high, dtype):
    counts = dim_counts(shape, high)
    fit, plain = variational_em(counts, dtype=dtype), variational_em(counts, alpha=200.0)
    limit = variational_em(counts, alpha=200.0, dtype=float, tol=1e-6)
    assert plain.history[0].alpha == 200
    assert fit.n_iter < plain.n_iter
    assert fit.intensity.dtype == dtype
    assert_allclose(fit.intensity, limit.intensity, rtol=1e-3)
    assert_allclose(fit.alpha, limit.alpha, rtol=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("K", [1e3, 1e5])
def test_a_nearly_empty_image_waits_for_the_last_change_in_alpha(K, seed):
    """There the intensity follows σ², and so follows α an iteration late."""
    counts = dim_counts((130, 110), 0.003, seed)
    limit = variational_em(counts, K=K, alpha=200.0, dtype=float, tol=1e-5)
    assert_allclose(variational_em(counts, K=K).intensity, limit.intensity, rtol=3e-3)
