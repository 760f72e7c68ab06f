"""Check a point spread function, mend what is unambiguous, and bring it to one form."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from poissonlbp import _checks
from poissonlbp._array import Array
from poissonlbp._checks import about
from poissonlbp._model.blur import Blur
from poissonlbp._warnings import warn_of_data

NEGATIVE_ROUNDING = 0.02  # of the peak: deeper negative values are not noise
NEGLIGIBLE = 1e-4  # the part of the light that cropping may cut off, along each axis
OFF_CENTRE = 0.75  # pixels
LEAST_SIDE = 7  # pixels, along which a PSF has room for a margin
PEDESTAL = 0.02  # the part of the light above which an even floor, or noise, is taken off
SMOOTHING = 1.5  # pixels, the σ over which noisy wings are averaged
EVEN = 0.1  # of the floor: wings that still fall are lower than that in the corners


def checked_blur(
    values: Any, shape: tuple[int, ...], axes: tuple[int, ...], may_differ: list[int]
) -> Blur:
    """The PSF may have a leading axis, for the first of `may_differ` whose length it has."""
    given = _checks.real_array("psf", values).astype(np.float64)
    if np.ma.is_masked(values) or not np.isfinite(given).all():
        text = "has NaN, infinite or masked values; replace them, by 0 if far out"
        raise ValueError(about("psf", text))
    along = next((axis for axis in may_differ if given.shape[:1] == (shape[axis],)), None)
    if given.ndim != len(axes) + 1:
        along = None
    psfs = [given] if along is None else list(given)
    if not 2 <= psfs[0].ndim <= len(axes):
        text = (
            f"must have an axis for each of the {len(axes)} coupled axes, or for the last two, and "
            f"may have a first one for each channel or observation; but its shape is {given.shape}"
        )
        raise ValueError(about("psf", text))
    checked = tuple(checked_psf(psf)[(None,) * (len(axes) - psf.ndim)] for psf in psfs)
    if all(np.array_equal(psf, checked[0]) for psf in checked):
        return Blur(checked[:1], axes)
    return Blur(checked, axes, along)


def on_one_array(psfs: Sequence[Array]) -> Array:
    """Padded about their centres, along a first axis; or just one, if they are all the same."""
    if all(np.array_equal(psf, psfs[0]) for psf in psfs):
        return psfs[0]
    if len({psf.ndim for psf in psfs}) > 1:
        raise ValueError("the PSFs must all have the same number of axes")
    sides = np.max([psf.shape for psf in psfs], axis=0)
    starts = [sides // 2 - np.array(psf.shape) // 2 for psf in psfs]
    pairs = zip(psfs, starts, strict=True)
    return np.stack([np.pad(psf, np.c_[a, sides - psf.shape - a]) for psf, a in pairs])


def is_ragged(values: Any) -> bool:
    """Whether this is a list of PSFs of unlike sizes."""
    if not isinstance(values, list | tuple):
        return False
    arrays = all(isinstance(psf, np.ndarray) and psf.ndim >= 2 for psf in values)
    return arrays and len({psf.shape for psf in values}) > 1


def checked_psf(psf: Array) -> Array:
    """Cropped to odd sides, with its centre at shape // 2, and with the sum 1."""
    if psf.max() <= 0:
        raise ValueError(about("psf", "has no positive value: it is all zeros, or negative"))
    psf = _without_offset(_unwrapped(psf / psf.max()))
    if psf.min() < -NEGATIVE_ROUNDING * psf.max():
        text = f"has negative values, down to {psf.min() / psf.max():.0%} of its peak."
        raise ValueError(about("psf", f"{text} Was too much background subtracted from it?"))
    if -psf[psf < 0].sum() > PEDESTAL * psf.sum() > 0:
        _mended("noise", "is noisy, so its faint parts were smoothed")
        psf = denoised(psf)
    psf = np.pad(np.maximum(psf, 0), [(0, 1 - n % 2) for n in psf.shape])
    if (stray := _stray_peak(psf)) is None:
        psf = _centred(psf)
    else:
        text = f"has a second peak at {stray}; if that is a hot pixel or another bead, remove it"
        warn_of_data("psf stray", about("psf", text))
    for axis in range(psf.ndim):
        profile = _profile(psf, axis)
        outside = np.cumsum(profile + profile[::-1])[: len(profile) // 2]
        cut = int(np.count_nonzero(outside <= NEGLIGIBLE * profile.sum()))
        psf = psf.take(range(cut, len(profile) - cut), axis)
    return np.asarray(psf / psf.sum())


def _profile(psf: Array, axis: int) -> Array:
    return np.asarray(np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).sum(axis=1))


def _mended(kind: str, text: str) -> None:
    warn_of_data(f"psf {kind}", about("psf", text))


def _unwrapped(psf: Array) -> Array:
    """In Fourier order, the peak is first along an axis, and the last is like the second."""
    wrapped = []
    for axis, peak in enumerate(np.unravel_index(psf.argmax(), psf.shape)):
        line = np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).max(axis=1) - psf.min()
        if (
            len(line) < LEAST_SIDE
            or 0 < peak < len(line) - 1
            or line[len(line) // 2] >= line[peak] / 2
        ):
            continue
        if min(line[1], line[-1]) < 0.2 * max(line[1], line[-1]):
            text = (
                f"has its peak on its border along axis {axis}, so half of it seems to be missing"
            )
            raise ValueError(about("psf", text))
        wrapped.append(axis)
    if wrapped:
        _mended(
            "order", "is in Fourier order, with its peak at a corner; it was moved to the centre"
        )
    return np.asarray(np.fft.fftshift(psf, wrapped) if wrapped else psf)


def denoised(psf: Array, most_noise: float = math.inf) -> Array:
    """Faint wings are smoothed, so that cutting off the noise's negative half adds no light."""
    from scipy import ndimage

    noise = min(np.median(abs(np.diff(psf, 2, axis=-1))) / 1.65, most_noise)
    wide = ndimage.gaussian_filter(psf, SMOOTHING)
    kept = 1 / (1 + (4 * noise / np.maximum(wide, 1e-30 * psf.max())).clip(0, 1e6) ** 2)
    noise_left = noise / (2 * SMOOTHING * math.sqrt(math.pi)) ** (psf.ndim / 2)
    psf = np.maximum(wide + kept * (psf - wide), 0) * (wide > 2 * noise_left)
    return np.asarray(psf / psf.sum())


def _without_offset(psf: Array) -> Array:
    """A camera's offset, or noise cut off at zero, is an even floor on the focal plane's rim."""
    if min(psf.shape[-2:]) <= LEAST_SIDE:
        return psf
    focal = psf[plane := np.unravel_index(psf.argmax(), psf.shape)[:-2]]
    down, along = np.meshgrid(*(abs(np.linspace(-1, 1, n)) for n in focal.shape), indexing="ij")
    on_rim = np.maximum(down, along) > 0.85
    rim = np.clip(focal[on_rim], *np.quantile(focal[on_rim], (0.02, 0.98)))
    in_corner = np.minimum(down, along)[on_rim] > 0.5
    corners, sides = rim[in_corner], rim[~in_corner]
    floor, noise = float(corners.mean()), float(corners.std())
    doubt = 3 * noise * math.sqrt(1 / corners.size + 1 / sides.size)
    is_even = abs(sides.mean() - floor) <= EVEN * min(floor, 1 - floor) + doubt
    has_peak = 1 - floor > 5 * noise and floor < 0.9
    if not (is_even and has_peak and floor > max(PEDESTAL * psf.mean(), 2 * doubt)):
        return psf
    from scipy import ndimage

    _mended("offset", f"lies on an offset, {floor:.2g} of its peak, which was taken off")
    # The PSF is what stands clear of the floor's own unevenness, in one piece.
    smooth = ndimage.gaussian_filter(psf - floor, SMOOTHING)
    parts, _ = ndimage.label(smooth > 2 * smooth[plane][on_rim].std())
    lit = parts == parts.ravel()[smooth.argmax()]
    return np.asarray(denoised(psf - floor, most_noise=noise) * lit)


def _stray_peak(psf: Array) -> tuple[int, ...] | None:
    """One that stands apart from a bright centre, and has no twin opposite it, as lobes have."""
    centre = tuple(n // 2 for n in psf.shape)
    height = psf[centre]
    stray = (psf > height / 2) & (np.flip(psf) < height / 10)
    if min(psf.shape[-2:]) < 2 * LEAST_SIDE or height < psf.max() / 10 or not stray.any():
        return None
    from scipy import ndimage

    parts, _ = ndimage.label(psf > height / 10, np.ones((3,) * psf.ndim))
    stray &= parts != parts[centre]
    brightest = np.unravel_index((psf * stray).argmax(), psf.shape)
    return tuple(map(int, brightest)) if stray.any() else None


def _centred(psf: Array) -> Array:
    """A hollow or lopsided PSF has its core's middle, or its mean, at the centre, and stays."""
    pads, core = [], np.maximum(psf - psf.max() / 2, 0)
    for axis, n in enumerate(psf.shape):
        places = np.arange(n) - n // 2
        peak, mean = (np.average(places, weights=_profile(p, axis)) for p in (core, psf))
        is_off = n >= LEAST_SIDE and abs(peak) > OFF_CENTRE and mean / peak > 0.5
        shift = round(peak) if is_off else 0
        pads.append((2 * max(-shift, 0), 2 * max(shift, 0)))
    if np.any(pads):
        shifts = tuple((after - before) // 2 for before, after in pads)
        _mended("centre", f"is {shifts} pixels off its centre, shape // 2; it was moved there")
    return np.pad(psf, pads)
