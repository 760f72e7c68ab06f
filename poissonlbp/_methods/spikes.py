"""Set aside single pixels that tower over their neighbours, which every filter would smear."""

import itertools
from dataclasses import dataclass

import numpy as np

from lbpcore import _kernels
from poissonlbp._array import Array
from poissonlbp._methods.level import Level

# A spike's √photons exceeds a neighbour's by a ratio and a margin; a margin of 3 is six standard
# deviations. Against the brightest neighbour this finds lone pixels. Against the fourth brightest
# it finds pairs, clumps and lines, but only at a contrast where their own noise hardly matters.
LONE, GROUPED = (1.5, 3.0), (8.0, 16.0)


@dataclass(frozen=True)
class Spikes:
    where: tuple[Array, ...]
    intensity: Array
    variance: Array


def remove(level: Level) -> Spikes:
    """Lower the spikes in `level.photons` to their neighbours in the plane."""
    depth, height, width = level.shape
    exposure = np.broadcast_to(level.exposure, level.shape)
    around = np.full((depth, height + 2, width + 2), -1, np.float32)  # -1: not seen
    if level.plain:
        around[:, 1:-1, 1:-1] = level.photons
    else:
        signal = np.maximum(level.photons - level.background, 0)
        np.divide(signal, exposure, out=around[:, 1:-1, 1:-1], where=exposure > 0)
    neighbours = [
        around[:, y : y + height, x : x + width]
        for y, x in itertools.product(range(3), repeat=2)
        if (y, x) != (1, 1)
    ]
    seen = level.photons, level.exposure, level.background
    (lowered,) = level.fields.apply(
        _kernels.pixels.ordinary, *seen, *neighbours, constants=(*LONE, *GROUPED)
    )
    where = np.unravel_index(np.flatnonzero(lowered != level.photons), level.shape)
    photons, level.photons = level.photons[where], lowered
    scale = exposure[where].astype(np.float64)
    return Spikes(where, (photons - lowered[where]) / scale, photons / scale**2)
