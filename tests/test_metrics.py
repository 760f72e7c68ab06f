import numpy as np
import pytest
from scipy.stats import poisson

from poissonlbp.metrics import isnr, poisson_deviance, psnr


def test_psnr_takes_the_range_for_its_peak():
    truth = np.array([[2.0, 42.0], [10.0, 20.0]])
    assert psnr(truth + 4, truth) == pytest.approx(20)
    assert psnr(truth + 4, truth, peak=400) == pytest.approx(40)
    assert psnr(truth, truth) == np.inf


def test_unsigned_values_do_not_wrap():
    assert psnr(np.uint8([0, 180]), np.uint8([20, 200]), peak=200) == pytest.approx(20)


@pytest.mark.parametrize("seed", range(5))
def test_isnr_is_a_difference_of_psnr_whatever_the_unit(seed):
    a, b, truth = np.random.default_rng(seed).random((3, 6, 7))
    assert isnr(a, b, truth) == pytest.approx(psnr(b, truth) - psnr(a, truth))
    assert isnr(7 * b + 1, 7 * a + 1, 7 * truth + 1) == pytest.approx(-isnr(a, b, truth))


def test_isnr_of_exact_estimates_and_flat_truth():
    assert isnr([3, 3], [1, 1], [1, 1]) == np.inf
    assert isnr([1, 1], [3, 3], [1, 1]) == -np.inf
    assert isnr([1, 1], [1, 1], [1, 1]) == 0


@pytest.mark.parametrize("seed", range(5))
def test_deviance_is_twice_a_log_likelihood_ratio(seed):
    rng = np.random.default_rng(seed)
    rate = rng.uniform(0.2, 5, (8, 9))
    counts = rng.poisson(rate)
    expected = 2 * np.mean(poisson.logpmf(counts, counts) - poisson.logpmf(counts, rate))
    assert poisson_deviance(rate, counts) == pytest.approx(expected)


def test_deviance_floor():
    assert poisson_deviance([0, -1], [2, 2]) == pytest.approx(2 * (2 * np.log(100) - 2 + 0.02))
    assert poisson_deviance([0, 1], [2, 2], floor=0) == np.inf
    assert poisson_deviance([0, 0], [0, 0]) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: psnr([1, 2], [[1, 2]]), "one shape"),
        (lambda: psnr([1, 2], [3, 3]), "flat"),
        (lambda: psnr([1, 2], [3, 4], peak=0), "peak"),
        (lambda: psnr([], []), "empty"),
        (lambda: psnr(np.ma.masked_equal([1, 2], 1), [3, 4]), "masked"),
        (lambda: isnr([1], [np.nan], [1]), "after has NaN"),
        (lambda: poisson_deviance([1], [-1]), "negative"),
        (lambda: poisson_deviance([1], [1], floor=-1), "floor"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
