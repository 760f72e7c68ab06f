"""One image, stack or volume, from photons to intensity and error bars."""

import numpy as np

from lbpcore import _kernels
from lbpcore._buffers import Array
from poissonlbp._pyramid import adaptive, edges, flux, sparse, spikes
from poissonlbp._pyramid.level import Level, build

# The posterior variance takes the guide, or the couplings, as known. These factors make up for it.
INFLATION = {"sparse": 2.7, "adaptive": 2.2}
NEWTON_STEPS = {"sparse": sparse.GUIDE_ROUNDS, "adaptive": adaptive.ROUNDS}
HOLE_WIDTHS = 1.0, 4.0  # pixels over which the part that was seen is judged
VOID, VOID_WIDTH = 0.01, 8.0  # the part seen, over so many of the coarsest bins, that is as none
MOST_WIDENING = 100.0  # of the variance, where the intensity is too faint to set the scale


def solve(level: Level, method: str, with_std: bool) -> tuple[Array, Array | None]:
    removed = spikes.remove(level)
    build(level)
    if method == "sparse" and min(level.shape[1:]) >= 8:
        intensity, density = sparse.estimate(level)
        edges.refine(level, intensity, density)
        flux.return_to_peaks(level, intensity, density)
        edges.flatten(level, intensity, density)
    else:  # no block fits a thinner image
        method = "adaptive"
        intensity, density = adaptive.estimate(level)

    flux.conserve(level, intensity, density)
    std = None
    if with_std:
        std = np.sqrt(_variance(level, intensity, density, INFLATION[method]))
        std[removed.where] = np.hypot(std[removed.where], np.sqrt(removed.variance))
    intensity[removed.where] += removed.intensity
    return intensity, std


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
        # Beyond the reach of all data even that guess is void.
        coarsest = level.pyramid()[-1]
        reached = coarsest.fields.blur(np.asarray(coarsest.exposure / coarsest.typical), VOID_WIDTH)
        void = level.unbinned(np.log(np.maximum(VOID / (reached + 1e-8), 1)))
        variance += intensity**2 * np.expm1(np.maximum(void, 0))
    return variance
