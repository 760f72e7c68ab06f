"""The error bars: each pixel's variance, from the density and from how much was seen nearby."""

import numpy as np

from lbpcore import _kernels
from poissonlbp._array import Array
from poissonlbp._methods.level import Level

# The posterior variance takes the guide, or the couplings, as known. These factors make up for it.
INFLATION = {"sparse": 2.65, "adaptive": 2.2}
HOLE_WIDTHS = 1.0, 4.0  # pixels over which the part that was seen is judged
VOID, VOID_WIDTH = 0.01, 8.0  # the part seen, over so many of the coarsest bins, that is as none
MOST_WIDENING = 100.0  # of the variance, where the intensity is too faint to set the scale


def variance(level: Level, intensity: Array, density: Array, method: str) -> Array:
    """This overwrites `density`."""
    fields, pixels = level.fields, _kernels.pixels
    fields.apply(
        pixels.risk,
        *(fields.blur(intensity, 1.0), density, level.typical, level.pedestal),
        constants=(INFLATION[method],),
        out=(density,),
    )
    seen = level.part_seen()
    if isinstance(seen, np.ndarray):  # so far the variance is that of complete data
        nearby = (fields.blur(seen, width) for width in HOLE_WIDTHS)
        inputs = density, intensity, seen, *nearby, _void(level)
        fields.apply(pixels.widen, *inputs, constants=(MOST_WIDENING,), out=(density,))
    return density


def _void(level: Level) -> Array:
    """The logarithm of how far the data within a wide reach fall short of VOID."""
    coarsest = level.pyramid()[-1]
    reached = coarsest.fields.blur(np.asarray(coarsest.part_seen()), VOID_WIDTH)
    return level.unbinned(np.log(np.maximum(VOID / (reached + 1e-8), 1)))
