import numpy as np
import paper_by_hand as hand
import pytest
from numpy.testing import assert_array_equal

from poissonlbp import ConvergenceWarning, compare_solvers, variational_em


def test_holds_both_fits_and_their_differences():
    counts = hand.scene((10, 12), 40)
    comparison = compare_solvers(counts, K=500, dtype=np.float32)
    exact, lbp = variational_em(counts, "exact", K=500), variational_em(counts, K=500)
    assert_array_equal(comparison.exact.intensity, exact.intensity)
    assert_array_equal(comparison.lbp.intensity, lbp.intensity)
    assert comparison.differences["alpha"] == pytest.approx(abs(lbp.alpha / exact.alpha - 1))
    s, t = hand.flat_covariance(exact), hand.flat_covariance(lbp)
    assert comparison.differences["covariance"] == pytest.approx(np.abs(s - t).max() / s.max())
    text = repr(comparison)
    for word in ("10×12", "alpha", "mean", "variance", "covariance", "seconds"):
        assert word in text
    assert f"{exact.alpha:.5g}" in text
    assert "crop" not in text


@pytest.mark.parametrize(
    ("shape", "region"),
    [
        ((20, 30), np.s_[6:14, 11:19]),
        ((1, 100), np.s_[0:1, 18:82]),
        ((100, 2), np.s_[34:66, 0:2]),
    ],
)
def test_a_large_image_is_cropped_and_says_so(shape, region):
    counts = hand.scene(shape, 40)
    comparison = compare_solvers(counts, side=8)
    assert comparison.region == region
    assert_array_equal(comparison.lbp.intensity, variational_em(counts[region]).intensity)
    assert "central crop" in repr(comparison)
    assert f"of {shape[0]}×{shape[1]}" in repr(comparison)


def test_nothing_differs_on_a_chain_with_the_bethe_form():
    comparison = compare_solvers(
        hand.scene((1, 40), 20), correlation="bethe", dtype=float, tol=1e-7
    )
    assert max(comparison.differences.values()) < 1e-6


@pytest.mark.parametrize(("counts", "correlation"), [([[4]], "paper"), ([[4, 30]], "none")])
def test_no_covariance_to_compare(counts, correlation):
    comparison = compare_solvers(counts, correlation=correlation)
    assert comparison.differences.get("covariance", 0) == 0
    assert "nan" not in repr(comparison)


def test_says_what_did_not_converge():
    with pytest.warns(ConvergenceWarning):
        comparison = compare_solvers(hand.scene((6, 6), 40), max_iter=1)
    assert "lbp had not converged" in repr(comparison)


@pytest.mark.parametrize(
    ("options", "error"),
    [({"side": 0}, ValueError), ({"side": 129}, ValueError), ({"solver": "lbp"}, TypeError)],
)
def test_bad_options(options, error):
    with pytest.raises(error, match=next(iter(options))):
        compare_solvers([[1, 2]], **options)
