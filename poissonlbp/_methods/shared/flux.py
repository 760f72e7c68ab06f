"""Conserve flux: add the residual z − μ back to the estimate, in proportion to its variance.

With a symmetric blur B, the correction is variance × B(residual / B(variance)), whose total is that
of the residual. The second factor is the *multiplier*. Both steps change the intensity in place.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods.shared import flux_kernels as kernels
from poissonlbp._methods.shared.filters import Filters
from poissonlbp._methods.shared.pyramid import MAX_DEVIATION, MIN_FRACTION, Estimate, Level

FLUX_SIGMA, VOLUME_FLUX_SIGMA = 5.0, 2.5  # in bins of the coarsest level
# Where the photons are this many standard deviations below the background, over so many of those
# bins, the maps are wrong, and the surroundings are not made to pay for it.
MAX_DEFICIT, DEFICIT_SIGMA = 4.0, 1.0
PLANE_TOLERANCE = 2.8  # standard deviations by which the total of a volume's plane may be off
# The multiplier's interpolation errs a little. In a plane this small, of which a mask may leave a
# handful of pixels, that does not average out, so the total is set exactly. But not over a
# background, whose noise would be taken from the sources.
FEW_PIXELS = 1024
PEAK_SIGMA = 4.0  # pixels
PEAK_DOF = 0.005  # a peak with this excess of degrees of freedom gets half the residual around it


class _Residual(NamedTuple):
    photons: Array  # z − μ
    variance: Array  # of μ


def conserve(level: Level, intensity: Array, dof: Array | float) -> None:
    """Make the total right over every wide region."""
    residual = _residual(level, intensity, dof)
    remainder = _correct(level, intensity, dof, _wide_multiplier(level, residual))
    if remainder.any():  # some pixels reached their floor, so take the rest in proportion to μ
        residual = _Residual(remainder, _residual(level, intensity, dof=1.0).variance)
        _correct(level, intensity, 1.0, _wide_multiplier(level, residual))
    pixels = math.prod(level.shape[1:])
    if level.filters.volume:
        for axes in (0, 1), (0, 2), (1, 2):
            _keep_totals(level, intensity, axes, PLANE_TOLERANCE)
        _keep_totals(level, intensity, axes=(0, 1, 2))
    elif level.has_maps and pixels <= FEW_PIXELS and not np.any(level.background):
        _keep_totals(level, intensity, axes=(1, 2))


def restore_peaks(level: Level, estimate: Estimate, smooth_dof: float) -> None:
    """Return to compact sources, where d > `smooth_dof`, the flux that smoothing spread out."""
    excess = kernels.excess_dof(level.workers, dof=estimate.dof, smooth_dof=smooth_dof)
    residual = _residual(level, estimate.intensity, excess, extra_dof=PEAK_DOF)
    _correct(level, estimate.intensity, excess, _multiplier(level.filters, residual, PEAK_SIGMA))


def _residual(
    level: Level, intensity: Array, dof: Array | float, extra_dof: float = 0.0
) -> _Residual:
    """This also clips `intensity` to the range that each pixel's own count allows."""
    residual = _Residual(np.empty_like(intensity), np.empty_like(intensity))
    kernels.residual(
        level.workers,
        intensity=intensity,
        dof=dof,
        photons=level.photons,
        exposure=level.exposure,
        background=level.background,
        max_deviation=MAX_DEVIATION,
        extra_dof=extra_dof,
        out_intensity=intensity,
        out_residual=residual.photons,
        out_variance=residual.variance,
    )
    return residual


def _multiplier(filters: Filters, residual: _Residual, sigma: float) -> Array:
    blurred = filters.blur(residual.variance, sigma)
    quotient = kernels.residual_per_variance(
        filters.workers, residual=residual.photons, variance=blurred, out=blurred
    )
    return filters.blur(quotient, sigma)


def _wide_multiplier(level: Level, residual: _Residual) -> Array:
    """The multiplier on the coarsest level, interpolated to this one."""
    levels = level.pyramid()
    for binned in levels[1:]:
        residual = _Residual(
            level.filters.downsample(residual.photons, binned.shape, repeat=False),
            level.filters.downsample(residual.variance, binned.shape, repeat=False),
        )
    # To be interpolated, it must be smooth from bin to bin, whatever the bins' spacing.
    coarsest = levels[-1]
    if np.any(coarsest.background) or coarsest.photons.min() < 0:
        residual = _Residual(residual.photons * _possible(coarsest), residual.variance)
    spacing = tuple(
        step if coarsest.shape[axis] == level.shape[axis] else 1.0
        for axis, step in enumerate(coarsest.filters.spacing)
    )
    sigma = VOLUME_FLUX_SIGMA if level.filters.volume else FLUX_SIGMA
    multiplier = _multiplier(replace(coarsest.filters, spacing=spacing), residual, sigma)
    return level.upsample_from_coarsest(multiplier)


def _possible(level: Level) -> Array:
    """False where even an intensity of 0 cannot explain how few the photons are."""
    signal = level.filters.blur(level.photons - level.background, DEFICIT_SIGMA)
    variance = (level.background + 1) / level.filters.pixels_averaged(DEFICIT_SIGMA)
    return np.asarray(signal > -MAX_DEFICIT * np.sqrt(variance))


def _keep_totals(
    level: Level, intensity: Array, axes: tuple[int, ...], tolerance: float = 0.0
) -> None:
    """Scale the sums over `axes`, where they are more than `tolerance` standard deviations off."""
    expected = level.exposure * intensity + level.background if level.has_maps else intensity
    total = expected.sum(axes, np.float64, keepdims=True) + 1e-30
    residual = level.photons.sum(axes, np.float64, keepdims=True) - total
    if tolerance:  # the non-negative garrote
        variance = np.clip(total + residual + 1, 0, total)  # the lesser of model and data
        residual *= np.maximum(1 - tolerance**2 * variance / (residual**2 + 1e-30), 0)
    # Photons are added in proportion to μ, and taken in proportion to the signal.
    background = np.broadcast_to(level.background, level.shape)
    signal = total - background.sum(axes, np.float64, keepdims=True) if level.has_maps else total
    added = np.maximum(residual / total, 0).astype(np.float32)
    possible = residual + signal > -MAX_DEFICIT * np.sqrt(total)
    taken = np.clip(-residual / np.maximum(signal, 1e-30), 0, 0.9999) * possible
    intensity *= (1 + added - taken).astype(np.float32)
    if level.has_maps:
        intensity += added * level.background_intensity


def _correct(level: Level, intensity: Array, dof: Array | float, multiplier: Array) -> Array:
    """Correct `intensity`, and return the residual that is left, which overwrites `multiplier`."""
    kernels.correct(
        level.workers,
        intensity=intensity,
        dof=dof,
        background_intensity=level.background_intensity,
        multiplier=multiplier,
        exposure=level.exposure,
        min_fraction=MIN_FRACTION,
        out_intensity=intensity,
        out_residual=multiplier,
    )
    return multiplier
