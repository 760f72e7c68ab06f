"""One image, stack or volume, from photons to intensity and error bars."""

import numpy as np

from lbpcore import _kernels
from lbpcore._buffers import Array
from poissonlbp._pyramid import adaptive, sparse, spikes
from poissonlbp._pyramid.level import Level, build

FLUX_WIDTH = 5.0  # in bins of the coarsest level
# The posterior variance takes the guide, or the couplings, as known. These factors make up for it.
INFLATION = {"sparse": 2.7, "adaptive": 2.7}
HOLE_WIDTHS = 1.0, 4.0
HOLE = 1.0


def solve(level: Level, method: str, with_std: bool) -> tuple[Array, Array | None]:
    fields = level.fields
    removed = spikes.remove(level)
    build(level)
    if method == "sparse" and min(level.shape[1:]) >= 8:
        intensity, density = sparse.estimate(level)
        sparse.refine(level, intensity, density)
    else:  # no block fits a thinner image
        method = "adaptive"
        intensity, density = adaptive.estimate(level)

    (variance,) = fields.apply(
        _kernels.pixels.risk,
        *(fields.blur(intensity, 1.0), density, level.typical, level.pedestal),
        constants=(INFLATION[method],),
        out=(density,),
    )
    _conserve_flux(level, intensity, variance)
    intensity[removed.where] += removed.intensity
    if not with_std:
        return intensity, None
    _widen_in_holes(level, intensity, variance)
    std = np.sqrt(variance, out=variance)
    std[removed.where] = np.hypot(std[removed.where], np.sqrt(removed.variance))
    return intensity, std


def _conserve_flux(level: Level, intensity: Array, variance: Array) -> None:
    """Hand the photons that are missing nearby to the pixels, in proportion to their variance.

    With a symmetric blur B, the step is variance × B(missing / B(variance)), and its total is that
    of the missing photons.
    """
    fields, pixels = level.fields, _kernels.pixels
    seen = level.photons, level.exposure, level.background
    missing, room = fields.apply(pixels.shortfall, intensity, variance, *seen, out=2)
    shapes = []
    while level.coarser:
        shapes.append(level.shape)
        level = level.coarser
        missing, room = (fields.shrink(sums, level.shape) for sums in (missing, room))
    room = level.fields.blur(room, FLUX_WIDTH)
    factor = level.fields.blur(np.divide(missing, room, out=room, where=room > 0), FLUX_WIDTH)
    for shape in reversed(shapes):
        factor = fields.enlarge(factor, shape, mean=True)
    fields.apply(pixels.repay, intensity, variance, factor, constants=(0.1,), out=(intensity,))


def _widen_in_holes(level: Level, intensity: Array, variance: Array) -> None:
    """The variance so far is for complete data. Scale it by how little was seen around a pixel.

    Deep in a hole it levels off at that of a guess: the square of the intensity, and one photon.
    """
    if isinstance(level.exposure, float):
        return
    seen = level.exposure / level.typical
    nearby = sum(level.fields.blur(seen, width) for width in HOLE_WIDTHS) / len(HOLE_WIDTHS)
    extra = variance * (1 + HOLE * (1 - seen) - nearby) / (nearby + 1e-6)
    guess = intensity**2 + level.noise(intensity + 1 / level.typical)
    variance += np.minimum(extra, guess)
