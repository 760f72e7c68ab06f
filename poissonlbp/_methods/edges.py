"""Mend what blocks do badly, edges, by averaging pixels that look alike. Both steps work in place.

Cosines need many coefficients for an edge, so the density marks where this can help, and sets how
alike two pixels must be: their difference is judged against the variance left in the estimate.
"""

import math

from lbpcore import _kernels
from poissonlbp._array import Array
from poissonlbp._methods.level import Level
from poissonlbp._methods.sparse import SMOOTH_DENSITY

RADIUS = 7
LEAST = 0.1  # neither step lowers a pixel below this part of its value

# Widths of the weights, as multiples of the posterior variance; and at most, of a pixel's noise.
NARROW, NARROW_AT_MOST = 4.5, 1.7
OWN_RISK, SELF_SHARE = 1.6, 0.6
WIDE = 14.0
EDGE_DENSITY = 0.02
PURITY = 0.85, 0.91  # Σw² / Σw: about 0.7 where values vary smoothly, 1 between two plateaus
VOTE_WIDTH = 4.0


def refine(level: Level, intensity: Array, density: Array) -> None:
    """Average over pixels with a like value and like surroundings: along edges and ridges."""
    fields = level.fields
    even, sharpness = _features(level, intensity, density, (NARROW, NARROW_AT_MOST, 0))
    features = even, fields.blur(even, 1.0)
    means = fields.average(
        (level.data(intensity), intensity), features, sharpness, RADIUS, purity=False
    )
    constants = SMOOTH_DENSITY, OWN_RISK, SELF_SHARE, LEAST
    fields.apply(
        _kernels.pixels.refine, intensity, density, *means, constants=constants, out=(intensity,)
    )


def flatten(level: Level, intensity: Array, density: Array) -> None:
    """Where sharp edges part flat regions, average over the whole of a pixel's own side.

    Such places show in the weights, which are then all near 1 or near 0.
    """
    fields, pixels = level.fields, _kernels.pixels
    even, sharpness = _features(level, intensity, density, (WIDE, math.inf, EDGE_DENSITY))
    mean, kept, purity = fields.average(
        (level.data(intensity),), (even,), sharpness, RADIUS, purity=True
    )
    votes = fields.apply(
        pixels.vote, density, purity, constants=(EDGE_DENSITY,), out=(even, purity)
    )
    fields.apply(
        pixels.flatten,
        *(intensity, density, mean, kept, *(fields.blur(vote, VOTE_WIDTH) for vote in votes)),
        constants=(EDGE_DENSITY, *PURITY, LEAST),
        out=(intensity,),
    )


def _features(
    level: Level, intensity: Array, density: Array, constants: tuple[float, float, float]
) -> tuple[Array, ...]:
    inputs = intensity, density, level.typical, level.pedestal
    return level.fields.apply(_kernels.pixels.features, *inputs, constants=constants, out=2)
