"""A PSF from an image of beads or stars: find them, align them, and average them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from poissonlbp import _checks
from poissonlbp._array import Array
from poissonlbp._model.blur import widths
from poissonlbp._observation.psf import denoised

SIGNIFICANCE = 8.0  # of a peak, in the noise of the smoothed image
FAINTEST = 0.1  # of the tenth brightest peak, or of the faintest if there are fewer
REACH = 8.0  # of the array, in the σ of the PSF's core
UNLIKE = 0.25  # of the usual width, by which a clump or a galaxy differs
SLOPE = 4.0  # standard deviations; a slope fitted to noise would add light to the wings
MOST_BEADS = 200


def from_beads(image: ArrayLike, shape: Sequence[int] | None = None) -> Array:
    """The mean image of the beads or stars that stand alone.

    Those that are saturated, unlike the others in width, or too near another or a side are left
    out. The offset or sky is taken off. A bead's own size stays in the result, so use small ones.

    Parameters
    ----------
    image : array_like
        A plane or a volume, in any linear unit.
    shape : sequence of int, optional
        Of the result. By default it reaches about 3.5 full widths from the centre.

    Raises
    ------
    ValueError
        If no bead can be used.
    """
    from scipy import ndimage

    values = _checks.real_array("image", image).astype(np.float32)
    if values.ndim not in (2, 3):
        raise ValueError(f"image must be a plane or a volume, but its shape is {values.shape}")
    missing = np.ma.getmaskarray(np.asanyarray(image)) | ~np.isfinite(values)
    if missing.all():
        raise ValueError("image has no valid pixel")
    values -= np.median(values[~missing])
    values[missing] = 0
    smooth = ndimage.gaussian_filter(values, 1.0)
    peaks, sigma = _peaks(smooth, values)
    if shape is None:
        half = np.minimum(np.ceil(REACH * sigma), (np.array(values.shape) - 1) // 2).astype(int)
    elif np.shape(shape) != (values.ndim,):
        raise ValueError(f"shape needs a length for each of the image's {values.ndim} axes")
    else:
        half = np.array([_checks.whole_number("shape", n) // 2 for n in shape])

    # A stack may end before the PSF does, and then holds only a part of it.
    apart = np.max(abs(peaks[:, None] - peaks) / (half + 1), axis=2) + 9 * np.eye(len(peaks))
    room = np.minimum(peaks, np.array(values.shape) - 1 - peaks)
    alone = (apart.min(axis=1) > 1) & np.all(room[:, -2:] >= 0.7 * half[-2:], axis=1)
    total, weight = np.zeros((2, *(2 * half + 1)))
    for peak in peaks[alone & np.all(room >= 1.5 * sigma, axis=1)][:MOST_BEADS]:
        window = tuple(slice(max(p - h, 0), p + h + 1) for p, h in zip(peak, half, strict=True))
        pads = [
            (max(h - p, 0), max(p + h + 1 - n, 0))
            for p, h, n in zip(peak, half, values.shape, strict=True)
        ]
        bead, seen = np.pad(values[window], pads), np.pad(~missing[window], pads)
        seen &= _clear(bead.shape, (peaks - peak) / sigma, sigma)
        own = np.array(widths(np.maximum(np.pad(smooth[window], pads), 0)))
        is_flat = np.count_nonzero(bead == values.max()) > 2
        if is_flat or np.any(abs(own / np.hypot(sigma, 1) - 1) > UNLIKE):
            continue
        bead = ndimage.shift(bead - _sky(bead, seen), -_offset(bead, sigma), mode="nearest")
        flux = float(np.sum(bead * _core(bead.shape, sigma, 0 * sigma)))
        total, weight = total + bead * seen, weight + flux * seen
    if not weight.any():
        raise ValueError(
            f"none of the image's {len(peaks)} peaks is unsaturated, of the usual width, and clear "
            "of the others and of the sides; give a smaller shape, or a sparser image"
        )
    return denoised(total / np.maximum(weight, 1e-6 * weight.max()))


def _peaks(smooth: Array, values: Array) -> tuple[Array, Array]:
    """The beads' pixels, the brightest first, and their usual σ."""
    from scipy import ndimage

    noise = np.quantile(smooth, 0.5) - np.quantile(smooth, 0.16)
    is_peak = (smooth == ndimage.maximum_filter(smooth, 5)) & (
        smooth > max(SIGNIFICANCE * noise, 0)
    )
    is_peak &= ndimage.median_filter(values, 3, axes=(-2, -1)) > 0.2 * smooth  # no hot pixel
    peaks = np.argwhere(is_peak)[np.argsort(-smooth[is_peak])]
    if not len(peaks):
        raise ValueError("the image shows no bead or star above its noise")
    heights = smooth[tuple(peaks.T)]
    peaks = peaks[heights > FAINTEST * np.median(heights[:5])]
    lines = [
        [
            widths(
                np.maximum(
                    smooth[(*p[:k], slice(None), *p[k + 1 :])][max(p[k] - 30, 0) : p[k] + 31], 0
                ).clip(0, smooth[tuple(p)])
            )[0]
            for k in range(smooth.ndim)
        ]
        for p in peaks[:9]
    ]
    return peaks, np.sqrt(np.maximum(np.median(lines, axis=0) ** 2 - 1, 0.3))


def _core(shape: tuple[int, ...], sigma: Array, offset: Array) -> Array:
    distances = (np.indices(shape).T - np.array(shape) // 2 - offset) / sigma
    return np.asarray(np.exp(-0.5 * np.sum(distances**2, axis=-1)).T)


def _clear(shape: tuple[int, ...], peaks: Array, sigma: Array) -> Array:
    """Where the light is this bead's: nearer to it than to the other `peaks`, given in σ."""
    places = (np.indices(shape).T - np.array(shape) // 2) / sigma
    own, clear = np.linalg.norm(places, axis=-1), np.ones(shape[::-1], bool)
    for other in peaks[np.linalg.norm(peaks, axis=1) < 2 * own.max()]:
        if other.any():
            clear &= np.linalg.norm(places - other, axis=-1) > own
    return clear.T


def _offset(bead: Array, sigma: Array) -> Array:
    """Of the bead from the array's centre, by a centroid in a window that follows it."""
    places, offset = np.indices(bead.shape).T - np.array(bead.shape) // 2, np.zeros(bead.ndim)
    for _ in range(12):
        light = (bead * _core(bead.shape, math.sqrt(2) * sigma, offset)).T
        offset = np.clip(np.tensordot(light, places, bead.ndim) / light.sum(), -2, 2)
    return offset


def _sky(bead: Array, seen: Array) -> Array | float:
    """A level or a slope, from the rim of the middle plane, where a PSF is darkest."""
    middle = (len(bead) // 2,) * (bead.ndim - 2)
    rim = seen[middle].copy()
    rim[2:-2, 2:-2] = False
    if not rim.any():
        return 0.0
    values = np.clip(bead[middle][rim], *np.quantile(bead[middle][rim], (0.02, 0.98)))
    y, x = np.indices(rim.shape)
    terms = np.stack([np.ones(rim.shape), y - y[rim].mean(), x - x[rim].mean()], axis=-1)
    sloping = terms @ np.linalg.lstsq(terms[rim], values, rcond=None)[0]
    is_plain = rim.sum() * np.var(sloping[rim]) > SLOPE**2 * np.var(values - sloping[rim])
    return np.asarray(sloping) if is_plain else float(values.mean())
