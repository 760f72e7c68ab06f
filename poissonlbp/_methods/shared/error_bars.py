"""Each pixel's variance, from its degrees of freedom and from how much was observed nearby."""

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods.shared import error_bars_kernels as kernels
from poissonlbp._methods.shared.pyramid import Estimate, Level

NARROW_SIGMA, WIDE_SIGMA = 1.0, 4.0  # pixels over which the observed fraction is taken
# A place is far from all data if less than this fraction is observed, over so many coarsest bins.
MIN_OBSERVED, MIN_OBSERVED_SIGMA = 0.01, 8.0
MAX_WIDENING = 100.0  # of the variance, where the intensity is too faint to set the scale


def variance(level: Level, estimate: Estimate, inflation: float) -> Array:
    """The posterior variance times the method's `inflation`. This overwrites `estimate.dof`."""
    complete = kernels.posterior_variance(
        level.workers,
        intensity=level.filters.blur(estimate.intensity, 1.0),
        dof=estimate.dof,
        local_exposure=level.local_exposure,
        background_intensity=level.background_intensity,
        inflation=inflation,
        out=estimate.dof,
    )
    return widen_in_holes(level, estimate.intensity, complete)


def widen_in_holes(level: Level, intensity: Array, variance: Array) -> Array:
    """Raise, in place, a `variance` that takes every pixel to be exposed like its neighbours."""
    relative_exposure = level.relative_exposure()
    if isinstance(relative_exposure, float):
        return variance
    return kernels.widen_in_holes(
        level.workers,
        variance=variance,
        intensity=intensity,
        relative_exposure=relative_exposure,
        narrow_blur=level.filters.blur(relative_exposure, NARROW_SIGMA),
        wide_blur=level.filters.blur(relative_exposure, WIDE_SIGMA),
        log_deficit=_log_deficit(level),
        max_widening=MAX_WIDENING,
        out=variance,
    )


def _log_deficit(level: Level) -> Array:
    """ln(MIN_OBSERVED / the fraction observed over a wide region), where that is positive."""
    coarsest = level.pyramid()[-1]
    observed = coarsest.filters.blur(np.asarray(coarsest.relative_exposure()), MIN_OBSERVED_SIGMA)
    return level.upsample_from_coarsest(np.log(np.maximum(MIN_OBSERVED / (observed + 1e-8), 1)))
