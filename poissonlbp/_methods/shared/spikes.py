"""Set aside single pixels far brighter than their neighbours, which every filter would smear."""

from typing import NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods.shared import spikes_kernels as kernels
from poissonlbp._methods.shared.pyramid import Level

# A spike has √z > factor × a neighbour's √z + margin; a margin of 3 is six standard deviations.
# Against the brightest neighbour this finds lone pixels. Against the fourth brightest it finds
# pairs, clumps and lines, but only at a contrast where their own noise hardly matters.
LONE_FACTOR, LONE_MARGIN = 1.5, 3.0
GROUP_FACTOR, GROUP_MARGIN = 8.0, 16.0


class Spikes(NamedTuple):
    """What was removed, to be added to the result."""

    where: tuple[Array, ...]
    intensity: Array
    variance: Array


def remove(level: Level) -> Spikes:
    """Lower the spikes in `level.photons` to their neighbours in the plane."""
    depth, height, width = level.shape
    exposure = np.broadcast_to(level.exposure, level.shape)
    padded = np.empty((depth, height + 2, width + 2), np.float32)
    padded[:, :: height + 1] = padded[:, :, :: width + 1] = -1  # not observed
    kernels.observed_intensity(
        level.workers,
        photons=level.photons,
        exposure=level.exposure,
        background=level.background,
        out=padded[:, 1:-1, 1:-1],
    )
    lowered = kernels.lower_spikes(
        level.workers,
        photons=level.photons,
        exposure=level.exposure,
        background=level.background,
        above_left=padded[:, :-2, :-2],
        above_centre=padded[:, :-2, 1:-1],
        above_right=padded[:, :-2, 2:],
        left=padded[:, 1:-1, :-2],
        right=padded[:, 1:-1, 2:],
        below_left=padded[:, 2:, :-2],
        below_centre=padded[:, 2:, 1:-1],
        below_right=padded[:, 2:, 2:],
        lone_factor=LONE_FACTOR,
        lone_margin=LONE_MARGIN,
        group_factor=GROUP_FACTOR,
        group_margin=GROUP_MARGIN,
    )
    where = np.unravel_index(np.flatnonzero(lowered != level.photons), level.shape)
    photons = level.photons[where]
    level.photons = lowered
    scale = exposure[where].astype(np.float64)
    return Spikes(where, (photons - lowered[where]) / scale, photons / scale**2)
