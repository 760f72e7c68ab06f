import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import poisson

from poissonlbp.simulation import draw_counts, scale_contrast, split_photons


def assert_poisson(counts, rate):
    frequencies = np.bincount(counts.ravel(), minlength=12)[:12] / counts.size
    assert_allclose(frequencies, poisson.pmf(np.arange(12), rate), atol=2.5 / np.sqrt(counts.size))


@pytest.mark.parametrize("dtype", [np.int8, np.float32, np.float64])
def test_contrast_is_linear_between_the_limits(dtype):
    image = np.random.default_rng(0).integers(-120, 120, (7, 8)).astype(dtype)
    before, ends = image.copy(), [image.min(), image.max()]
    assert_allclose(scale_contrast(image, 40), np.interp(image, ends, [2, 40]))
    assert_allclose(scale_contrast(image, 1, low=0), np.interp(image, ends, [0, 1]))
    assert_array_equal(image, before)


def test_draws_are_poisson():
    assert_poisson(draw_counts(np.full((300, 300), 3.5), seed=0), 3.5)
    assert not draw_counts(np.zeros(9), seed=0).any()


def test_halves_are_independent_poisson_images():
    counts = np.random.default_rng(1).poisson(5, (300, 300)).astype(np.uint8)
    first, second = split_photons(counts, seed=0)
    assert_array_equal(first + second, counts)
    assert_poisson(first, 2.5)
    assert_poisson(second, 2.5)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 4 / 300


@pytest.mark.parametrize("function", [draw_counts, split_photons])
def test_the_seed_decides(function):
    values = np.full((9, 9), 20.0)
    assert_array_equal(function(values, 3), function(values, np.random.default_rng(3)))
    assert not np.array_equal(function(values, 3), function(values, 4))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: scale_contrast([3, 3], 40), ValueError, "flat"),
        (lambda: scale_contrast([1, 3], 1), ValueError, "smaller low"),
        (lambda: scale_contrast([1, np.nan], 40), ValueError, "NaN"),
        (lambda: draw_counts([-1]), ValueError, "negative"),
        (lambda: draw_counts([1e30]), ValueError, "the most"),
        (lambda: draw_counts([1], seed=-1), ValueError, "seed"),
        (lambda: draw_counts([1], seed="a"), TypeError, "seed"),
        (lambda: split_photons([1.5]), ValueError, "whole photons"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
