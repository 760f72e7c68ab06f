"""Measure the noise in the data itself: to estimate a detector, or to doubt that there is none.

The finest cosines of an 8×8 block hold little but noise wherever the somewhat coarser ones hold no
more than they do. Across such blocks, a detector's variance is a line in the mean:
variance = gain × (mean − offset) + read_noise².
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from poissonlbp._array import Array
from poissonlbp._observation.arguments import Observation
from poissonlbp._warnings import DataWarning, warn

SIDE = 8
FEWEST_BLOCKS = 12
BLOCKS_TO_ESTIMATE, BLOCKS_TO_DOUBT = 8192, 256
QUIET = 1.5  # middle over fine frequencies' energy, below which a block is taken to be noise
DETAIL = 2.0  # and above which it is taken to be detail
NOISELESS = 1e-14  # variance over the squared mean that rounding alone explains
PLAINLY = 1.7  # the factor between variance and mean at which data are not photon counts


@cache
def _cosines() -> tuple[Array, Array]:
    """Orthonormal patterns of a block, one per column: those of middle and of fine frequency."""
    k = np.arange(SIDE)
    along = np.cos(np.pi * np.outer(k + 0.5, k) / SIDE)
    along /= np.linalg.norm(along, axis=0)
    patterns, order = np.kron(along, along), np.add.outer(k, k).ravel()
    return patterns[:, (order >= 3) & (order < SIDE)], patterns[:, order >= SIDE]


def spread(wanted: int, total: int) -> Array:
    """Sorted indices, some maybe twice, from the golden ratio's multiples: no row repeats them."""
    return np.sort((np.arange(wanted) * (math.sqrt(5) - 1) / 2 % 1 * total).astype(np.intp))


def _sample(seen: Observation, most: int) -> tuple[Array, Array, Array]:
    """Of up to `most` whole blocks, spread evenly: the mean, and the middle and fine variances.

    The mean is that above the offset, if one is given.
    """
    shape = seen.planes(seen.counts).shape
    grid = (*shape[:-2], shape[-2] // SIDE, shape[-1] // SIDE)
    total = math.prod(grid)
    if total == 0:
        return np.empty(0), np.empty(0), np.empty(0)
    chosen = spread(most, total) if total > most else np.arange(total)
    *planes, rows, columns = np.unravel_index(chosen, grid)

    def blocks(array: Array) -> Array:
        windows = np.lib.stride_tricks.sliding_window_view(
            seen.planes(array), (SIDE, SIDE), axis=(-2, -1)
        )
        return np.asarray(windows[(*planes, SIDE * rows, SIDE * columns)].reshape(-1, SIDE**2))

    whole = slice(None) if seen.ignored is None else ~blocks(seen.ignored).any(axis=1)
    values = blocks(seen.counts)[whole].astype(np.float64)
    if seen.offset is not None:
        values -= blocks(seen.offset)[whole]
    varied = (values != values[:, :1]).any(axis=1)  # the rest are empty, saturated or padding
    values = values[varied]
    mean = values.mean(axis=1)
    known = [
        blocks(pattern)[whole][varied].astype(np.float64)
        for pattern in (seen.exposure, seen.background)
        if pattern is not None and pattern.size > 1
    ]
    middle, fine = (_energy(values - mean[:, None], known, basis) for basis in _cosines())
    return mean, middle, fine


def _energy(values: Array, known: list[Array], basis: Array) -> Array:
    """The mean square of each block's coefficients, without what the `known` maps explain."""
    # einsum, because a matrix product would wake the BLAS's threads to compete with ours.
    left = np.einsum("bp,pc->bc", values, basis)
    freedom = np.full(len(values), basis.shape[1])
    for pattern in known:
        direction = np.einsum("bp,pc->bc", pattern, basis)
        length = np.linalg.norm(direction, axis=1)
        present = length > 1e-9 * np.abs(pattern).max(axis=1)
        direction *= (present / np.where(present, length, 1))[:, None]
        left -= direction * np.sum(direction * left, axis=1, keepdims=True)
        freedom -= present
    return np.asarray(np.sum(left**2, axis=1) / freedom)


def doubt_poisson(seen: Observation) -> None:
    """Warn if the noise is plainly not that of photon counts."""
    mean, middle, fine = _sample(seen, BLOCKS_TO_DOUBT)
    if len(mean) < FEWEST_BLOCKS:
        return
    ranked = np.array([fine / mean, middle, fine])[:, np.argsort(mean)]
    for group in np.array_split(ranked, min(3, len(mean) // FEWEST_BLOCKS), axis=1):
        ratio, usual_middle, usual_fine = np.median(group, axis=1)
        # Detail adds variance too, but more at middle frequencies than at fine ones.
        colour = usual_middle / (usual_fine or np.inf)
        if ratio < 1 / PLAINLY or (colour < DETAIL and ratio > PLAINLY * max(colour / QUIET, 1)):
            found = f"{ratio:.2g} times" if ratio > 1e-3 else "far below"
            warn(
                f"the noise is not Poisson: its variance is {found} the mean, not equal "
                "to it. For camera units or a rescaled image, pass gain (with offset and "
                "read_noise), or gain='auto'",
                DataWarning,
            )
            return


def estimate_detector(seen: Observation) -> Observation:
    """Fill in the gain, and whichever of offset and read noise is not given.

    One image cannot tell those two apart. With neither given, the read noise is taken as 0, and
    the offset as the level at which the variance would vanish.
    """
    mean, middle, fine = _sample(seen, BLOCKS_TO_ESTIMATE)
    if len(mean) < FEWEST_BLOCKS:
        raise ValueError(
            f"gain='auto' needs {FEWEST_BLOCKS} noisy blocks of {SIDE}×{SIDE} unmasked pixels, "
            f"and counts has {len(mean)}; give gain, offset and read_noise as numbers"
        )
    if np.median(fine) < NOISELESS * np.median(mean**2):
        raise ValueError("gain='auto' measures the noise, and counts has none; give the raw image")
    read = None
    if seen.read_noise is not None:
        counted = True if seen.ignored is None else ~seen.ignored
        noise = np.broadcast_to(seen.read_noise, seen.counts.shape)
        read = float(np.mean(np.square(noise, dtype=np.float64), where=counted))
    gain, zero = _fit_line(mean, middle, fine, seen.offset is not None, read)

    def as_map(value: float) -> Array:
        return np.full((1,) * seen.counts.ndim, value)

    if seen.offset is None:
        seen = replace(seen, offset=as_map(zero + (read or 0) / gain))
    elif read is None:
        seen = replace(seen, read_noise=as_map(math.sqrt(max(-gain * zero, 0))))
    return replace(seen, gain=as_map(gain))


def _fit_line(
    mean: Array, middle: Array, fine: Array, has_offset: bool, read: float | None
) -> tuple[float, float]:
    """The gain, and the mean at which the variance is zero, by reweighted least squares.

    Where read noise outweighs the image's range, it scatters the means and the slope comes out too
    low. The variance at the image's own brightness, which is what the result rests on, stays right.
    """
    groups = np.array_split(np.argsort(mean), min(max(len(mean) // 32, 1), 32))
    expected = np.empty_like(fine)
    for group in groups:
        expected[group] = np.median(fine[group]) + 1e-12 * fine.mean()
    for _ in range(5):
        # Choose blocks by their middle frequencies, whose noise is independent of the fine ones'.
        quiet = np.zeros(len(mean), bool)
        for group in groups:
            busy = middle[group] / expected[group]
            quiet[group] = busy <= max(QUIET, np.quantile(busy, 0.2))
        # The median keeps the weights from following the noise in dark blocks' means.
        x, y = mean[quiet], fine[quiet]
        weight = (expected[quiet] + np.median(y)) ** -2.0
        centre, level = np.average(x, weights=weight), np.average(y, weights=weight)
        spread = np.sum(weight * (x - centre) ** 2)
        gain = np.sum(weight * (x - centre) * (y - level)) / (spread or np.inf)
        scatter = np.mean(weight * (y - level - gain * (x - centre)) ** 2)
        error = math.sqrt(scatter / spread) if spread else math.inf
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
    return float(gain), float(zero)
