import sys
from functools import partial
from importlib.util import find_spec

import numpy as np
import pytest
from methods.paper.paper_by_hand import edges, laplacian, lbp_e_step, scene
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import poisson

from poissonlbp import ConvergenceWarning, baselines

needs_bm3d = pytest.mark.skipif(not find_spec("bm3d"), reason="the bm3d extra is not installed")
METHODS = [
    baselines.median,
    baselines.gaussian_lbp,
    pytest.param(partial(baselines.bm3d_raw, classic=True), marks=needs_bm3d, id="bm3d_raw"),
    pytest.param(partial(baselines.bm3d_anscombe, classic=True), marks=needs_bm3d, id="anscombe"),
]


@pytest.mark.parametrize("shape", [(6, 9), (1, 7), (2, 2)])
def test_median(shape):
    counts = scene(shape, 40)
    windows = sliding_window_view(np.pad(counts, 1, "edge"), (3, 3))
    assert_array_equal(baselines.median(counts), np.median(windows, axis=(2, 3)))


@pytest.mark.parametrize("shape", [(16, 18), (1, 150)])
def test_gaussian_lbp_solves_the_em_equations(shape):
    counts = scene(shape, 20, low=10)
    fit, z = baselines.fit_gaussian_lbp(counts, tol=1e-8), counts.ravel()
    m, variance, s = lbp_e_step(shape, np.full(z.size, fit.beta + fit.h), fit.beta * z, fit.alpha)
    assert_allclose(fit.intensity.ravel(), m, rtol=1e-8)
    (i, j), eta = edges(shape), np.linalg.eigvalsh(laplacian(shape))
    modes = fit.alpha * eta + fit.h
    edge_sum = np.sum((m[i] - m[j]) ** 2 + variance[i] + variance[j] - 2 * s)
    assert_allclose(1 / fit.beta, np.mean((z - m) ** 2 + variance), rtol=1e-5)
    assert_allclose(np.sum(eta / modes), edge_sum, rtol=1e-5)
    assert_allclose(np.sum(1 / modes), np.sum(m**2 + variance), rtol=1e-5)


def test_gaussian_lbp_recovers_the_parameters_of_its_own_model():
    rng, n, alpha, beta = np.random.default_rng(0), 96, 0.05, 0.1
    eta, basis = np.linalg.eigh(laplacian((1, n)))
    modes = alpha * np.add.outer(eta, eta)
    modes[0, 0] = np.inf
    field = 100 + basis @ (rng.normal(size=(n, n)) / np.sqrt(modes)) @ basis.T
    fit = baselines.fit_gaussian_lbp(rng.normal(field, beta**-0.5))
    assert_allclose([fit.alpha, fit.beta, fit.h], [alpha, beta, (100 * n) ** -2], rtol=0.2)


def test_gaussian_lbp_is_free_of_units():
    counts = scene((12, 13), 20)
    assert_allclose(baselines.gaussian_lbp(1e6 * counts), 1e6 * baselines.gaussian_lbp(counts))


@pytest.mark.parametrize(
    "counts",
    [
        np.zeros((5, 6)),
        np.full((5, 6), 9),
        [[3]],
        [[0, 9]],
        np.pad([[1]], 6),
        np.pad([[1e12]], 6),
        np.indices((8, 8)).sum(axis=0) % 2,
        np.random.default_rng(0).poisson(0.05, (30, 30)),
    ],
)
def test_gaussian_lbp_is_finite_on_awkward_images(counts):
    fit = baselines.fit_gaussian_lbp(counts)
    assert np.isfinite(fit.intensity).all()
    assert all(0 < value < np.inf for value in (fit.alpha, fit.beta, fit.h))


def test_gaussian_lbp_warns_when_it_stops_short():
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert not baselines.fit_gaussian_lbp(scene((9, 9), 40), max_iter=2).converged


def test_anscombe_steadies_the_variance_and_its_inverse_is_unbiased():
    k, rates = np.arange(600), np.array([0, 0.1, 0.5, 1, 4, 20, 300])
    chances, values = poisson.pmf(k, rates[:, None]), baselines.anscombe(k)
    mean = chances @ values
    assert_allclose((chances @ values**2 - mean**2)[rates >= 4], 1, atol=0.01)
    assert_allclose(baselines.inverse_anscombe(mean), rates, atol=0.02)
    assert_array_equal(baselines.inverse_anscombe([-3, 0, 1.2]), 0)


@needs_bm3d
def test_bm3d_is_the_packages_own():
    import bm3d

    counts = scene((18, 20), 40)
    profile = bm3d.BM3DProfile()
    profile.nf = 0
    for given, sigma in [(None, np.sqrt(counts.mean())), (2.0, 2.0)]:
        raw = np.maximum(bm3d.bm3d(counts, sigma, profile), 0)
        assert_allclose(baselines.bm3d_raw(counts, sigma=given, classic=True), raw, atol=0.01)
    steadied = baselines.inverse_anscombe(bm3d.bm3d(2 * np.sqrt(counts + 0.375), 1.0))
    assert_allclose(baselines.bm3d_anscombe(counts), steadied, atol=0.01)


@pytest.mark.parametrize("method", [baselines.bm3d_raw, baselines.bm3d_anscombe])
def test_missing_bm3d_names_the_extra(method, monkeypatch):
    monkeypatch.setitem(sys.modules, "bm3d", None)
    with pytest.raises(ImportError, match=r"poissonlbp\[bm3d\]"):
        method([[1, 2]])


@pytest.mark.parametrize("shape", [(1, 1), (1, 20), (8, 8)])
@pytest.mark.parametrize("level", [0.0, 30.0])
@pytest.mark.parametrize("method", METHODS)
def test_small_flat_images_keep_their_level(method, level, shape):
    counts = np.full(shape, level)
    result = method(counts)
    assert result.shape == shape
    assert not np.shares_memory(result, counts)
    assert_allclose(result, level, rtol=0.02, atol=0.02)
    assert_array_equal(counts, level)


@pytest.mark.parametrize(
    ("counts", "message"),
    [([[-1]], "negative"), ([[np.nan]], "NaN"), ([1], "2 dimensions"), ([[1e300]], "the most")],
)
@pytest.mark.parametrize("method", METHODS)
def test_bad_counts(method, counts, message):
    with pytest.raises(ValueError, match=message):
        method(counts)
