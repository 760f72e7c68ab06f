"""variational_em against the author's program, and against the paper's algorithms by hand."""

from pathlib import Path

import numpy as np
import paper_by_hand as hand
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from poissonlbp import ConvergenceWarning, variational_em

REFERENCE = Path(__file__).parents[3] / "data" / "reference"
CORRELATIONS = ("paper", "bethe", "none")


def steps(counts, n, solver="lbp", **options):
    with pytest.warns(ConvergenceWarning):
        return variational_em(counts, solver, accelerate=False, max_iter=n, tol=1e-7, **options)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("name", ["brick_48x33_max160", "camera_64x64_max40", "coins_40x56_max20"])
def test_agrees_with_the_authors_program(name, accelerate):
    with np.load(REFERENCE / f"{name}.npz") as reference:
        fit = variational_em(reference["counts"], accelerate=accelerate)
        assert_allclose(fit.intensity, reference["intensity"], rtol=0.005)
        assert_allclose(fit.alpha, reference["alpha"], rtol=0.01)


@pytest.mark.parametrize("shape", [(7, 9), (1, 12), (12, 1)])
@pytest.mark.parametrize(
    ("solver", "correlation"), [("exact", "paper"), *(("lbp", form) for form in CORRELATIONS)]
)
def test_step_by_step_is_the_papers_algorithm(shape, solver, correlation):
    counts = hand.scene(shape, 40)
    options = {"h": 1e-12, "alpha": 20.0, "correlation": correlation}  # the paper takes h ≪ α
    fit = steps(counts, 12, solver, **options)
    e_step = hand.dense_e_step if solver == "exact" else hand.lbp_e_step
    expected = hand.em(counts, e_step, 12, **options)
    assert_allclose([step.alpha for step in fit.history], expected.alphas, rtol=1e-8)
    for name in ("intensity", "mean", "variance", "xi"):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-8, err_msg=name)
    assert_allclose(hand.flat_covariance(fit), expected.covariance, rtol=1e-8)
    rows, columns = shape
    assert [part.shape for part in fit.covariance] == [(rows - 1, columns), (rows, columns - 1)]


@pytest.mark.parametrize(
    ("solver", "e_step"), [("exact", hand.dense_e_step), ("lbp", hand.lbp_e_step)]
)
def test_defaults_reach_the_limit_of_the_papers_algorithm(solver, e_step):
    counts = hand.scene((8, 9), 60)
    fit, expected = variational_em(counts, solver), hand.em(counts, e_step, 400)
    assert_allclose(fit.intensity, expected.intensity, rtol=2e-3)
    assert_allclose(fit.alpha, expected.alphas[-1], rtol=2e-3)


@pytest.mark.parametrize("alpha", [0.5, 300.0, 1e5])
@pytest.mark.parametrize("shape", [(17, 23), (2, 40), (1, 30), (30, 1)])
def test_lbp_means_are_exact_and_so_are_a_chains_moments(shape, alpha):
    counts = hand.scene(shape, 40)
    fit = steps(counts, 1, alpha=alpha, correlation="bethe")
    expected = hand.em(counts, hand.dense_e_step, 1, alpha=alpha)
    assert_allclose(fit.mean, expected.mean, rtol=1e-8)
    if 1 in shape:
        assert_allclose(fit.variance, expected.variance, rtol=1e-8)
        assert_allclose(hand.flat_covariance(fit), expected.covariance, rtol=1e-8)
    else:
        assert (fit.variance < expected.variance * (1 + 1e-12)).all()


@pytest.mark.parametrize("shape", [(1, 100), (100, 1)])
@pytest.mark.parametrize("high", [10, 40, 160])
def test_whole_em_on_a_chain_agrees_with_the_exact_solver(shape, high):
    counts = hand.scene(shape, high)
    fit, exact = variational_em(counts, correlation="bethe"), variational_em(counts, "exact")
    assert_allclose(fit.intensity, exact.intensity, rtol=0.005)
    assert_allclose(fit.alpha, exact.alpha, rtol=0.005)


def test_solvers_agree_on_an_image():
    counts = hand.scene((32, 32), 40)
    fit, exact = variational_em(counts), variational_em(counts, "exact")
    assert_allclose(fit.intensity, exact.intensity, rtol=0.01)


@pytest.mark.parametrize("h", [1e-5, "auto"])
@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize(("low", "high", "K"), [(50, 3000, None), (2, 40, None), (0.1, 4, 30)])
def test_acceleration_keeps_the_fixed_point(low, high, K, correlation, h):
    counts = hand.scene((14, 17), high, low)
    options = {"K": K, "correlation": correlation, "h": h}
    slow = variational_em(counts, accelerate=False, tol=1e-5, **options)
    for dtype, tol, within in [(np.float32, 1e-3, 3e-3), (np.float64, 1e-6, 1e-4)]:
        fit = variational_em(counts, dtype=dtype, tol=tol, **options)
        assert fit.intensity.dtype == dtype
        for name in ("intensity", "variance", "alpha", "h"):
            assert_allclose(getattr(fit, name), getattr(slow, name), rtol=within, err_msg=name)


def test_step_by_step_in_float32():
    counts = hand.scene((14, 17), 40)
    fit = variational_em(counts, accelerate=False, dtype=np.float32)
    assert fit.intensity.dtype == np.float32
    assert_allclose(fit.intensity, variational_em(counts, dtype=float).intensity, rtol=3e-3)


@pytest.mark.parametrize("h", [1e-5, 3.0, "auto"])
@pytest.mark.parametrize("solver", ["lbp", "exact"])
@pytest.mark.parametrize(("low", "high"), [(0.01, 1.5), (0.01, 25), (2, 40), (300, 900)])
def test_the_result_solves_the_papers_equations(low, high, solver, h):
    """This reaches images too dim for EM to finish step by step."""
    counts = hand.scene((12, 11), high, low)
    fit = variational_em(counts, solver, h=h, dtype=np.float64, tol=1e-6)
    beta = fit.K * np.tanh(fit.xi.ravel()) / fit.xi.ravel()
    terms = beta + fit.h, 2.0 * counts.ravel() - fit.K, fit.alpha
    m, variance, s = hand.dense_e_step(counts.shape, *terms)
    assert_allclose(fit.mean.ravel(), m, rtol=1e-6)
    if solver == "lbp":
        variance, s = fit.variance.ravel(), hand.flat_covariance(fit)
    (i, j), eta = hand.edges(counts.shape), np.linalg.eigvalsh(hand.laplacian(counts.shape))
    eta[0] = 0
    edge_sum = np.sum((m[i] - m[j]) ** 2 + variance[i] + variance[j] - 2 * s)
    expected = np.sum(eta / (fit.alpha * eta + fit.h))
    if fit.alpha == 1e4 * fit.K:  # the cap: the M-step would go higher still
        assert high < 2
        assert expected > edge_sum
    else:
        assert_allclose(expected, edge_sum, rtol=1e-5)
    if h == "auto":
        assert_allclose(np.sum(1 / (fit.alpha * eta + fit.h)), np.sum(m**2 + variance), rtol=1e-5)


@pytest.mark.parametrize("h", [1e-5, "auto"])
@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize(("high", "K"), [(6, 40), (40, 300), (900, None)])
def test_the_exact_bound_never_decreases(high, K, accelerate, h):
    fit = variational_em(hand.scene((8, 9), high), "exact", K=K, h=h, accelerate=accelerate)
    bounds = np.array([step.bound for step in fit.history])
    assert bounds[-1] > bounds[0]
    assert np.diff(bounds).min() > -1e-9  # rounding


def test_the_bound_is_just_below_the_evidence():
    """On one pixel, p(z) is an integral in one variable."""

    def joint(x):
        return stats.binom.pmf(4, 10, (1 + np.tanh(x)) / 2) * stats.norm.pdf(x, scale=0.5)

    evidence = np.log(integrate.quad(joint, -6, 6)[0])
    bound = variational_em([[4]], "exact", K=10, h=4.0).history[-1].bound
    assert evidence - 0.02 < bound < evidence


@pytest.mark.parametrize("seed", range(12))
def test_a_flipped_and_transposed_image_gives_the_same_fit(seed):
    rng = np.random.default_rng(seed)
    counts = hand.scene(tuple(rng.integers(8, 40, 2)), 10 ** rng.uniform(1.3, 4), seed=seed)
    fit, turned = variational_em(counts), variational_em(counts[::-1].T)
    assert_allclose(turned.intensity.T[::-1], fit.intensity, rtol=3e-3)
    assert_allclose(turned.alpha, fit.alpha, rtol=3e-3)
