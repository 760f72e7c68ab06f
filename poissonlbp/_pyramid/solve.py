"""One image, stack or volume, from photons to intensity and error bars."""

import numpy as np

from lbpcore import _kernels
from lbpcore._buffers import Array
from poissonlbp._pyramid import adaptive, edges, sparse, spikes
from poissonlbp._pyramid.level import Level, build

FLUX_WIDTH = 5.0  # in bins of the coarsest level
# The posterior variance takes the guide, or the couplings, as known. These factors make up for it.
INFLATION = {"sparse": 2.7, "adaptive": 2.2}
NEWTON_STEPS = {"sparse": sparse.GUIDE_ROUNDS, "adaptive": adaptive.ROUNDS}
HOLE_WIDTHS = 1.0, 4.0  # pixels over which the part that was seen is judged
MOST_WIDENING = 100.0  # of the variance, where the intensity is too faint to set the scale


def solve(level: Level, method: str, with_std: bool) -> tuple[Array, Array | None]:
    removed = spikes.remove(level)
    build(level)
    if method == "sparse" and min(level.shape[1:]) >= 8:
        intensity, density = sparse.estimate(level)
        edges.refine(level, intensity, density)
        edges.flatten(level, intensity, density)
    else:  # no block fits a thinner image
        method = "adaptive"
        intensity, density = adaptive.estimate(level)
        _conserve_flux(
            level, intensity, density
        )  # a nearly empty image is too far off for one step

    _conserve_flux(level, intensity, density)
    std = None
    if with_std:
        std = np.sqrt(_variance(level, intensity, density, INFLATION[method]))
        std[removed.where] = np.hypot(std[removed.where], np.sqrt(removed.variance))
    intensity[removed.where] += removed.intensity
    return intensity, std


def _conserve_flux(level: Level, intensity: Array, density: Array) -> None:
    """Hand the photons that are missing nearby to the pixels, in proportion to their variance.

    With a symmetric blur B, the step is variance × B(missing / B(variance)), and its total is that
    of the missing photons.
    """
    fields, pixels = level.fields, _kernels.pixels
    missing, room = np.empty_like(intensity), np.empty_like(intensity)
    fields.apply(
        pixels.shortfall,
        *(intensity, density, level.photons, level.exposure, level.background),
        constants=(adaptive.CREDIBLE,),
        out=(intensity, missing, room),
    )
    shapes, binned = [], level
    while binned.coarser:
        shapes.append(binned.shape)
        binned = binned.coarser
        missing, room = (fields.shrink(s, binned.shape, repeat=False) for s in (missing, room))
    room = binned.fields.blur(room, FLUX_WIDTH)
    factor = binned.fields.blur(np.divide(missing, room, out=room, where=room > 0), FLUX_WIDTH)
    for shape in reversed(shapes):
        factor = fields.enlarge(factor, shape, mean=True)
    inputs = intensity, density, level.pedestal, factor
    fields.apply(pixels.repay, *inputs, constants=(edges.LEAST,), out=(intensity,))


def _variance(level: Level, intensity: Array, density: Array, inflation: float) -> Array:
    fields = level.fields
    inputs = fields.blur(intensity, 1.0), density, level.typical, level.pedestal
    (variance,) = fields.apply(_kernels.pixels.risk, *inputs, constants=(inflation,))
    if isinstance(level.exposure, np.ndarray):
        # So far it is that of complete data. Scale it by how little was seen around a pixel; deep
        # in a hole it levels off at that of a guess, whose error is the intensity itself.
        seen = level.exposure / level.typical
        nearby = sum(fields.blur(seen, width) for width in HOLE_WIDTHS) / len(HOLE_WIDTHS)
        extra = variance * (2 - seen - nearby) / (nearby + 1e-6)
        variance += np.clip(extra, 0, intensity**2 + MOST_WIDENING * variance)
    return variance
