"""The bound's kernel and the M-step's sums against NumPy, in every instruction set."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_fields import WIDTHS, random

from lbpcore._api import Engine
from poissonlbp._methods.paper import bound_kernels

pytestmark = pytest.mark.usefixtures("instruction_set")


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-10)])
def test_node_parameters_and_moments(dtype, tolerance):
    trials, h, centre = 1000.0, 0.01, -0.5
    for width in WIDTHS:
        counts, proposed, variance = random((3, 1, 3, width), width, low=0).astype(dtype)
        proposed, variance = 0.6 * proposed - 0.9, variance / 100
        mean, beta, curvature, information = np.zeros((4, 1, 3, width), dtype)
        bound_kernels.update_nodes(
            *(1, counts, proposed, variance, trials, h, centre, 1e-4),
            *(mean, beta, curvature, information),
        )

        def pull(m, variance=variance):
            xi = np.sqrt(m**2 + variance)
            return (trials * np.tanh(xi) / xi + h) * m

        m = centre + proposed.astype(float)
        slope = pull(m + 1e-20j).imag / 1e-20  # the complex step
        assert_allclose(beta, pull(m) / m, rtol=tolerance)
        assert_allclose(curvature, slope, rtol=tolerance)
        expected = slope * proposed + 2.0 * counts - trials - pull(m)
        assert_allclose(information, expected, atol=100 * tolerance, rtol=tolerance)

        engine = Engine(mean.shape, dtype, 1)
        engine.precision[...] = beta
        engine.set_coupling(300.0)
        engine.sweep(2)
        along, down = engine.covariances("bethe")[:, 0]
        edges = sum(
            np.sum(np.diff(x, axis=0) ** 2 + v[1:] + v[:-1] - 2 * s[:-1])
            for x, v, s in [(m[0], variance[0], down), (m[0].T, variance[0].T, along.T)]
        )
        sums = engine.moments(mean, variance, "bethe", centre)
        assert_allclose(sums, (edges, np.sum(m**2 + variance)), rtol=tolerance)
