"""Non-local means against NumPy, in every instruction set."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_fields import WIDTHS, random

from poissonlbp._methods.sparse.nonlocal_means import average, mean

pytestmark = pytest.mark.usefixtures("instruction_set")


@pytest.mark.parametrize("n", [1, 2])
def test_nonlocal_average(n):
    for shape in [*((1, 4, width) for width in WIDTHS), (2, 71, 90)]:
        *inputs, falloff = random((2 * n + 1, *shape), low=0) / 3
        falloff[falloff < 0.2] = 0
        padded = np.pad(
            np.array(inputs, float), [(0, 0), (0, 0), (2, 2), (2, 2)], constant_values=1e9
        )
        sums = np.zeros((n + 2, *shape))
        for y, x in itertools.product(range(5), repeat=2):
            if (y - 2) ** 2 + (x - 2) ** 2 <= 6:
                other = padded[..., y : y + shape[1], x : x + shape[2]]
                distance = np.sum((other[n:] - inputs[n:]) ** 2, axis=0)
                weight = np.maximum(1 - falloff * distance, 0) ** 4
                sums += weight * np.array([*other[:n], np.ones(shape), weight])
        expected = np.array([*(sums[:n] / sums[n]), *(sums[n + 1] / [sums[n] ** 2, sums[n]])])
        expected *= falloff > 0
        for wanted in False, True:
            arguments = tuple(inputs[:n]), tuple(inputs[n:]), falloff.copy(), 2, 1
            means, noise_fraction, bimodality = average(*arguments, with_bimodality=wanted)
            got = [*means, noise_fraction] + ([bimodality] if wanted else [])
            assert_allclose(got, expected[: n + 1 + wanted], rtol=1e-4, atol=1e-6)
        if n == 1:
            assert_allclose(mean(*inputs, falloff, 2, 1), expected[0], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("radius", "pixels"), [(0, 1), (7, 177), (16, 861)])
def test_nonlocal_disc(radius, pixels):
    ones = np.ones((1, 33, 33), np.float32)
    noise_fraction = average((ones,), (ones,), ones.copy(), radius, 1).noise_fraction
    assert 1 / noise_fraction[0, 16, 16] == pytest.approx(pixels)
