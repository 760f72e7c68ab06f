"""The steps of each method in order, for one image, stack or volume."""

from typing import NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods.adaptive import total_variation
from poissonlbp._methods.shared import error_bars, flux, pyramid, spikes
from poissonlbp._methods.shared.pyramid import Level
from poissonlbp._methods.sparse import edges, shrinkage

NEWTON_STEPS = {"sparse": shrinkage.STAGE_1_STEPS, "adaptive": total_variation.NEWTON_STEPS}


class Solution(NamedTuple):
    intensity: Array
    std: Array | None  # if it was asked for


def solve(level: Level, method: str, with_std: bool) -> Solution:
    removed = spikes.remove(level)
    pyramid.build(level)
    if method == "sparse" and min(level.shape[1:]) >= min(shrinkage.THRESHOLDS):
        estimate = shrinkage.estimate(level)
        edges.refine(level, estimate)
        flux.restore_peaks(level, estimate, shrinkage.SMOOTH_DOF)
        edges.flatten(level, estimate)
        inflation = shrinkage.VARIANCE_INFLATION
    else:  # "adaptive", or an image too thin for a block
        estimate = total_variation.estimate(level)
        inflation = total_variation.VARIANCE_INFLATION
    flux.conserve(level, estimate)

    std = None
    if with_std:
        std = np.sqrt(error_bars.variance(level, estimate, inflation))
        std[removed.where] = np.hypot(std[removed.where], np.sqrt(removed.variance))
    estimate.intensity[removed.where] += removed.intensity
    return Solution(estimate.intensity, std)
