"""Stage 1's pixel formulas against NumPy, in every instruction set."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_fields import WIDTHS, random

from poissonlbp._methods.adaptive import total_variation_kernels as kernels

pytestmark = pytest.mark.usefixtures("instruction_set")


def test_newton_step_at_every_width():
    for width in WIDTHS:
        m, proposed, variance, z, e, b = random((6, 2, 3, width), width)
        got = np.empty((4, *m.shape), np.float32)
        kernels.newton_step(
            1,
            log_intensity=5 * m - 8,
            proposed=proposed,
            log_variance=variance,
            photons=z,
            exposure=e,
            background=b,
            local_exposure=e,
            background_intensity=b,
            damping=0.0,
            out_log_intensity=got[0],
            out_intensity=got[1],
            out_precision=got[2],
            out_information=got[3],
        )
        m = 5.0 * m - 8
        m += np.clip(proposed - m, -1, 1)
        rate = np.exp(m + np.minimum(variance, 2) / 2)
        mu = e * rate + b
        fisher = (e * rate) ** 2 / mu
        expected = m, rate, fisher, fisher * m + e * rate * (z / mu - 1)
        assert_allclose(got, expected, rtol=2e-5, atol=2e-5)


def test_logarithm_over_the_whole_range():
    values = np.geomspace(1e-30, 1e30, 999, dtype=np.float32)[None, None]
    intensity, log = np.empty((2, *values.shape), np.float32)
    kernels.initial_guess(
        1,
        fine=values,
        coarse=values,
        photons=0.0,
        exposure=0.0,
        background=0.0,
        local_exposure=1.0,
        min_photons=0.0,
        max_deviation=1e7,
        out_intensity=intensity,
        out_log_intensity=log,
    )
    assert_allclose(log, np.log(values.astype(float)), rtol=3e-7, atol=3e-7)
