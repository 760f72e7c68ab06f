"""Measure the noise in the data itself: to estimate the detector, or test that it is Poisson.

In an 8×8 block whose middle frequencies have no more energy than its highest, the highest are
almost pure noise. Across such blocks, a detector's variance is linear in the mean:
variance = gain × (mean − offset) + read_noise².
"""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._observation.arguments import Observation
from poissonlbp._warnings import DataWarning, warn

SIDE = 8
MIN_BLOCKS = 12
BLOCKS_TO_ESTIMATE, BLOCKS_TO_TEST = 8192, 256
NOISE_RATIO = 1.5  # middle over fine frequencies' energy, below which a block counts as noise
DETAIL_RATIO = 2.0  # and above which it counts as detail
NOISELESS = 1e-14  # variance over the squared mean that rounding alone explains
MAX_DISPERSION = 1.7  # variance over mean, or its inverse, beyond which noise is not Poisson


class _Blocks(NamedTuple):
    """One entry for each block of a sample."""

    mean: Array  # above the offset, if one is given
    middle: Array  # the variance at middle frequencies
    fine: Array  # and at the highest


class _Line(NamedTuple):
    """variance = gain × (mean − zero)."""

    gain: float
    zero: float


@cache
def _cosines() -> tuple[Array, Array]:
    """Orthonormal patterns of a block, one per column: those of middle and of fine frequency."""
    k = np.arange(SIDE)
    along = np.cos(np.pi * np.outer(k + 0.5, k) / SIDE)
    along /= np.linalg.norm(along, axis=0)
    patterns, order = np.kron(along, along), np.add.outer(k, k).ravel()
    return patterns[:, (order >= 3) & (order < SIDE)], patterns[:, order >= SIDE]


def spread(wanted: int, total: int) -> Array:
    """Sorted indices below `total`, from the golden-ratio sequence. Some may be repeated."""
    return np.sort((np.arange(wanted) * (math.sqrt(5) - 1) / 2 % 1 * total).astype(np.intp))


def _sample(observation: Observation, limit: int) -> _Blocks:
    """Measure up to `limit` unmasked blocks, spread evenly over the array."""
    shape = observation.planes(observation.counts).shape
    grid = (*shape[:-2], shape[-2] // SIDE, shape[-1] // SIDE)
    total = math.prod(grid)
    if total == 0:
        return _Blocks(np.empty(0), np.empty(0), np.empty(0))
    chosen = spread(limit, total) if total > limit else np.arange(total)
    *planes, rows, columns = np.unravel_index(chosen, grid)

    def blocks(array: Array) -> Array:
        windows = np.lib.stride_tricks.sliding_window_view(
            observation.planes(array), (SIDE, SIDE), axis=(-2, -1)
        )
        return np.asarray(windows[(*planes, SIDE * rows, SIDE * columns)].reshape(-1, SIDE**2))

    whole = slice(None) if observation.ignored is None else ~blocks(observation.ignored).any(axis=1)
    values = blocks(observation.counts)[whole].astype(np.float64)
    if observation.offset is not None:
        values -= blocks(observation.offset)[whole]
    varied = (values != values[:, :1]).any(axis=1)  # the rest are empty, saturated or padding
    values = values[varied]
    mean = values.mean(axis=1)
    known = [
        blocks(pattern)[whole][varied].astype(np.float64)
        for pattern in (observation.exposure, observation.background)
        if pattern is not None and pattern.size > 1
    ]
    middle, fine = (_energy(values - mean[:, None], known, basis) for basis in _cosines())
    return _Blocks(mean, middle, fine)


def _energy(values: Array, known: list[Array], basis: Array) -> Array:
    """The mean square of each block's coefficients, without what the `known` maps explain."""
    # einsum, because a matrix product would wake the BLAS's threads to compete with ours.
    residual = np.einsum("bp,pc->bc", values, basis)
    dof = np.full(len(values), basis.shape[1])
    for pattern in known:
        direction = np.einsum("bp,pc->bc", pattern, basis)
        length = np.linalg.norm(direction, axis=1)
        present = length > 1e-9 * np.abs(pattern).max(axis=1)
        direction *= (present / np.where(present, length, 1))[:, None]
        residual -= direction * np.sum(direction * residual, axis=1, keepdims=True)
        dof -= present
    return np.asarray(np.sum(residual**2, axis=1) / dof)


def doubt_poisson(observation: Observation) -> None:
    """Warn if the noise is plainly not that of photon counts."""
    mean, middle, fine = _sample(observation, BLOCKS_TO_TEST)
    if len(mean) < MIN_BLOCKS:
        return
    ranked = np.array([fine / mean, middle, fine])[:, np.argsort(mean)]
    for group in np.array_split(ranked, min(3, len(mean) // MIN_BLOCKS), axis=1):
        ratio, median_middle, median_fine = np.median(group, axis=1)
        # Detail adds variance too, but more at middle frequencies than at fine ones.
        slope = median_middle / (median_fine or np.inf)
        too_high = slope < DETAIL_RATIO and ratio > MAX_DISPERSION * max(slope / NOISE_RATIO, 1)
        if too_high or ratio < 1 / MAX_DISPERSION:
            found = f"{ratio:.2g} times" if ratio > 1e-3 else "far below"
            warn(
                f"the noise is not Poisson: its variance is {found} the mean, not equal "
                "to it. For camera units or a rescaled image, pass gain (with offset and "
                "read_noise), or gain='auto'",
                DataWarning,
            )
            return


def estimate_detector(observation: Observation) -> Observation:
    """Fill in the gain, and whichever of offset and read noise is not given.

    One image cannot tell those two apart. With neither given, the read noise is taken as 0, and
    the offset as the level at which the variance would vanish.
    """
    mean, middle, fine = _sample(observation, BLOCKS_TO_ESTIMATE)
    if len(mean) < MIN_BLOCKS:
        raise ValueError(
            f"gain='auto' needs {MIN_BLOCKS} noisy blocks of {SIDE}×{SIDE} unmasked pixels, "
            f"and counts has {len(mean)}; give gain, offset and read_noise as numbers"
        )
    if np.median(fine) < NOISELESS * np.median(mean**2):
        raise ValueError("gain='auto' measures the noise, and counts has none; give the raw image")
    read = None
    if observation.read_noise is not None:
        counted = True if observation.ignored is None else ~observation.ignored
        noise = np.broadcast_to(observation.read_noise, observation.counts.shape)
        read = float(np.mean(np.square(noise, dtype=np.float64), where=counted))
    gain, zero = _fit_line(mean, middle, fine, observation.offset is not None, read)

    def as_map(value: float) -> Array:
        return np.full((1,) * observation.counts.ndim, value)

    if observation.offset is None:
        observation = replace(observation, offset=as_map(zero + (read or 0) / gain))
    elif read is None:
        observation = replace(observation, read_noise=as_map(math.sqrt(max(-gain * zero, 0))))
    return replace(observation, gain=as_map(gain))


def _fit_line(
    mean: Array, middle: Array, fine: Array, has_offset: bool, read: float | None
) -> _Line:
    """Fit the variance against the mean, by iteratively reweighted least squares.

    Where read noise outweighs the image's range, it scatters the means and the slope comes out too
    low. The variance at the image's own brightness, which is what the result rests on, stays right.
    """
    groups = np.array_split(np.argsort(mean), min(max(len(mean) // 32, 1), 32))
    expected = np.empty_like(fine)
    for group in groups:
        expected[group] = np.median(fine[group]) + 1e-12 * fine.mean()
    for _ in range(5):
        # Choose blocks by their middle frequencies, whose noise is independent of the fine ones'.
        noise_only = np.zeros(len(mean), bool)
        for group in groups:
            detail = middle[group] / expected[group]
            noise_only[group] = detail <= max(NOISE_RATIO, np.quantile(detail, 0.2))
        # The median keeps the weights from following the noise in dark blocks' means.
        x, y = mean[noise_only], fine[noise_only]
        weight = (expected[noise_only] + np.median(y)) ** -2.0
        centre, level = np.average(x, weights=weight), np.average(y, weights=weight)
        x_variance = np.sum(weight * (x - centre) ** 2)
        gain = np.sum(weight * (x - centre) * (y - level)) / (x_variance or np.inf)
        scatter = np.mean(weight * (y - level - gain * (x - centre)) ** 2)
        error = math.sqrt(scatter / x_variance) if x_variance else math.inf
        too_flat = gain <= 4 * error
        if too_flat or (has_offset and read is not None):
            # Too flat an image to show a slope, or no need of one: use the known point.
            anchor = 0.0 if has_offset else min(0.0, float(mean.min()))
            gain = max(level - (read or 0), 0.01 * level) / max(
                centre - anchor, math.sqrt(level) / 8
            )
        zero = centre - level / gain
        expected = np.maximum(gain * (mean - zero), 0.5 * np.quantile(y, 0.1) + 1e-6 * level)
    if too_flat and not has_offset:
        warn(
            "the image is too even for gain='auto' to tell the gain from the offset, so the offset "
            "is taken as 0. The fitted image holds, but for photon units give offset",
            DataWarning,
        )
    return _Line(float(gain), float(zero))
