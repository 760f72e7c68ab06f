"""One image, stack or volume, from photons to intensity and error bars."""

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods import adaptive, edges, errors, flux, sparse, spikes
from poissonlbp._methods.level import Level, build

NEWTON_STEPS = {"sparse": sparse.GUIDE_ROUNDS, "adaptive": adaptive.ROUNDS}


def solve(level: Level, method: str, with_std: bool) -> list[Array]:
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
    results = [intensity]
    if with_std:
        std = np.sqrt(errors.variance(level, intensity, density, method))
        std[removed.where] = np.hypot(std[removed.where], np.sqrt(removed.variance))
        results.append(std)
    intensity[removed.where] += removed.intensity
    return results
