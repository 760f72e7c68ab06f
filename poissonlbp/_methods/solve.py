"""The steps of each method in order, for one image, stack or volume."""

from typing import NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods.adaptive import total_variation
from poissonlbp._methods.learned import candidates, field_edge, mixture
from poissonlbp._methods.shared import error_bars, flux, pyramid, spikes
from poissonlbp._methods.shared.pyramid import Level
from poissonlbp._methods.sparse import edges, shrinkage

NEWTON_STEPS = {
    "learned": shrinkage.STAGE_1_STEPS,
    "sparse": shrinkage.STAGE_1_STEPS,
    "adaptive": total_variation.NEWTON_STEPS,
}


class Solution(NamedTuple):
    intensity: Array
    std: Array | None  # if it was asked for


def solve(level: Level, method: str, with_std: bool) -> Solution:
    removed = spikes.remove(level)
    pyramid.build(level)
    if min(level.shape[1:]) < shrinkage.LEAST_SIDE:  # too thin for a block
        method = "adaptive"
    steps = {"learned": _learned, "sparse": _sparse, "adaptive": _adaptive}[method]
    intensity, std = steps(level, with_std)
    intensity[removed.where] += removed.intensity
    if std is not None:
        std[removed.where] = np.hypot(std[removed.where], np.sqrt(removed.variance))
    return Solution(intensity, std)


def _learned(level: Level, with_std: bool) -> Solution:
    intensity, variance = _network_estimate(level, with_std)
    edges.fill_pits(level, intensity)
    # In proportion to μ: by their variance, a few stars would take the photons of a whole dim sky.
    flux.conserve(level, intensity, dof=1.0)
    std = error_bars.standard_deviation(level, intensity, variance) if with_std else None
    return Solution(intensity, std)


def _network_estimate(level: Level, with_std: bool) -> mixture.Mixture:
    pilot = candidates.pilot(level)
    estimate = mixture.mix(level, pilot)
    if with_std:
        error_bars.limit_to_counts(level, estimate.intensity, estimate.variance)
        error_bars.widen_unobserved(level, estimate.variance)
    field_edge.fall_back(level, pilot, estimate)
    return estimate


def _sparse(level: Level, with_std: bool) -> Solution:
    estimate = shrinkage.estimate(level)
    edges.refine(level, estimate)
    flux.restore_peaks(level, estimate, shrinkage.SMOOTH_DOF)
    edges.flatten(level, estimate)
    edges.fill_pits(level, estimate.intensity)
    flux.conserve(level, estimate.intensity, estimate.dof)
    inflation = shrinkage.VARIANCE_INFLATION
    std = error_bars.posterior_std(level, estimate, inflation) if with_std else None
    return Solution(estimate.intensity, std)


def _adaptive(level: Level, with_std: bool) -> Solution:
    estimate = total_variation.estimate(level)
    flux.conserve(level, estimate.intensity, estimate.dof)
    inflation = total_variation.VARIANCE_INFLATION
    std = error_bars.posterior_std(level, estimate, inflation) if with_std else None
    return Solution(estimate.intensity, std)
