"""Hand the photons that are missing nearby to the pixels, in proportion to their variance.

With a symmetric blur B, the step is variance × B(missing / B(variance)), and its total is that of
the missing photons. Both functions work in place.
"""

from dataclasses import replace

import numpy as np

from lbpcore import _kernels
from lbpcore._fields import Fields
from poissonlbp._array import Array
from poissonlbp._methods.adaptive import CREDIBLE
from poissonlbp._methods.edges import LEAST
from poissonlbp._methods.level import Level
from poissonlbp._methods.sparse import SMOOTH_DENSITY

FLUX_WIDTH = 5.0  # in bins of the coarsest level
PEAK_WIDTH = 4.0  # pixels
# A peak gets half of what is missing around it where its density is this far from smooth.
PEAK_DENSITY = 0.005


def conserve(level: Level, intensity: Array, density: Array) -> None:
    """Make the total right over every wide region."""
    missing, variance = _shortfall(level, intensity, density, 0.0)
    owing = _repay(level, intensity, density, _wide_factor(level, missing, variance))
    if owing.any():  # some pixels had too little to give, so all give in proportion
        expected = _shortfall(level, intensity, 1.0, 0.0)[1]
        _repay(level, intensity, 1.0, _wide_factor(level, owing, expected))


def return_to_peaks(level: Level, intensity: Array, density: Array) -> None:
    """Give back to compact sources what shrinkage spread around them."""
    excess, _ = level.fields.apply(
        _kernels.pixels.vote, density, 0.0, constants=(SMOOTH_DENSITY,), out=2
    )
    missing, variance = _shortfall(level, intensity, excess, PEAK_DENSITY)
    _repay(level, intensity, excess, _factor(level.fields, missing, variance, PEAK_WIDTH))


def _shortfall(
    level: Level, intensity: Array, density: Array | float, reserve: float
) -> tuple[Array, ...]:
    return level.fields.apply(
        _kernels.pixels.shortfall,
        *(intensity, density, level.photons, level.exposure, level.background),
        constants=(CREDIBLE, reserve),
        out=(intensity, np.empty_like(intensity), np.empty_like(intensity)),
    )[1:]


def _factor(fields: Fields, missing: Array, variance: Array, width: float) -> Array:
    nearby = fields.blur(variance, width)
    fields.apply(_kernels.pixels.divide, missing, nearby, out=(nearby,))
    return fields.blur(nearby, width)


def _wide_factor(level: Level, missing: Array, variance: Array) -> Array:
    *_, coarsest = levels = level.pyramid()
    for binned in levels[1:]:
        missing = level.fields.shrink(missing, binned.shape, repeat=False)
        variance = level.fields.shrink(variance, binned.shape, repeat=False)
    # The factor must be smooth from bin to bin, whatever their spacing, to be interpolated.
    steps = zip(coarsest.fields.spacing, coarsest.shape, level.shape, strict=True)
    fields = replace(coarsest.fields, spacing=tuple(s if a == b else 1.0 for s, a, b in steps))
    return level.unbinned(_factor(fields, missing, variance, FLUX_WIDTH))


def _repay(level: Level, intensity: Array, density: Array | float, factor: Array) -> Array:
    inputs = intensity, density, level.pedestal, factor, level.exposure
    out = intensity, factor
    return level.fields.apply(_kernels.pixels.repay, *inputs, constants=(LEAST,), out=out)[1]
