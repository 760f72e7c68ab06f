"""The engine's sweeps and multigrid against SciPy, in every instruction set."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from random_fields import WIDTHS, random
from scipy import ndimage

from lbpcore._api import Engine, v_cycle

pytestmark = pytest.mark.usefixtures("instruction_set")


def test_precisions_alone_get_the_same_messages():
    for width in WIDTHS:
        engines = [Engine((5, width), np.float32, 1, means=means) for means in (True, False)]
        for engine in engines:
            engine.precision[...] = random(engine.shape)
            engine.set_coupling(4.0)
            engine.sweep(2)
        assert_allclose(*(engine.message_precision for engine in engines), rtol=1e-6)


def information_of(mean, precision, coupling):
    """(P + αΛ) m, by SciPy's Laplacian with mirrored borders."""
    return precision * mean - coupling * ndimage.laplace(mean, mode="reflect")


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-5)])
@pytest.mark.parametrize("coupling", [0.01, 5.0, 1e4])
def test_a_few_multigrid_cycles_find_the_means(dtype, tolerance, coupling):
    for shape in [*((1, 1 + width % 7, width) for width in WIDTHS), (1, 129, 65), (1, 200, 1)]:
        precision, truth = random((2, *shape)).astype(float)
        truth = ndimage.gaussian_filter(truth, 3)
        terms = (a.astype(dtype) for a in (precision, information_of(truth, precision, coupling)))
        precision, information, mean, better = *terms, *np.zeros((2, *shape), dtype)
        for _ in range(10):
            v_cycle(1, precision, information, coupling, mean, better)
            mean, better = better, mean
        assert_allclose(mean, truth, rtol=tolerance)


@pytest.mark.parametrize("volume", [False, True])
def test_exact_means_are_a_fixed_point_of_the_sweeps(volume):
    for width in WIDTHS:
        precision, truth = random((2, 1 + 2 * volume, 4, width)).astype(float)
        engine, mean = Engine(truth.shape, float, 1, volume=volume), np.zeros_like(truth)
        engine.precision[...] = precision
        engine.information[...] = information_of(truth, precision, 7.0)
        engine.set_coupling(7.0)
        engine.sweep(1)
        engine.set_means(truth)
        engine.sweep(1)
        engine.marginals(mean)
        assert_allclose(mean, truth, rtol=1e-12)


def test_planes_of_a_stack_exchange_no_messages():
    terms = random((2, 3, 40, 21))

    def means(precision, information):
        engine = Engine(precision.shape, np.float32, 1, band_rows=16)
        engine.precision[...], engine.information[...] = precision, information
        engine.set_coupling(5.0)
        engine.sweep(3)
        mean = np.zeros(precision.shape, np.float32)
        engine.marginals(mean)
        return mean

    assert_array_equal(means(*terms)[1:2], means(*terms[:, 1:2]))
