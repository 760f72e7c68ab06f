"""Which pixels are set aside as spikes, and how much of them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from poissonlbp._methods.shared import spikes
from poissonlbp._methods.shared.filters import Filters
from poissonlbp._methods.shared.pyramid import Level

SHAPE = 1, 5, 19


@pytest.mark.parametrize("exposure", [2.0, np.full(SHAPE, 2, np.float32)], ids=["number", "map"])
@pytest.mark.parametrize("sky", [4, 0, -3])  # negative where a camera reads below its offset
@pytest.mark.parametrize("place", [(0, 2, 9), (0, 0, 0), (0, 4, 18)])
def test_a_spike_is_lowered_to_the_sky(place, sky, exposure, instruction_set):
    photons = np.full(SHAPE, sky, np.float32)
    photons[place] = 400
    level = Level(Filters(1), photons, exposure)
    removed = spikes.remove(level)

    expected = np.full(SHAPE, sky, np.float32)
    expected[place] = max(sky, 0)
    assert_array_equal(level.photons, expected)
    assert list(zip(*removed.where, strict=True)) == [place]
    assert_array_equal(removed.intensity, [(400 - max(sky, 0)) / 2])
    assert_array_equal(removed.variance, [400 / 2**2])
    assert photons[place] == 400


def test_a_pixel_whose_neighbours_were_not_observed_is_no_spike(instruction_set):
    exposure = np.zeros(SHAPE, np.float32)
    exposure[0, 2, 9] = 1
    level = Level(Filters(1), 400 * exposure, exposure)
    assert spikes.remove(level).intensity.size == 0
    assert level.photons[0, 2, 9] == 400
