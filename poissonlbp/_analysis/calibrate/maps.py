"""`calibrate`: from the moments of dark and flat frames to a camera's maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poissonlbp import _checks
from poissonlbp._analysis.calibrate import series
from poissonlbp._analysis.calibrate.calibration import Calibration
from poissonlbp._analysis.calibrate.series import Moments
from poissonlbp._array import Array
from poissonlbp._observation import correlation
from poissonlbp._observation.arguments import MOST_EXCESS_NOISE, observe
from poissonlbp._options import Options
from poissonlbp._warnings import DataWarning, warn

LEAST_DARKS, LEAST_FLATS = 10, 4  # frames in a series
PILED = 0.01  # of the values at one end of the range, which stuck pixels do not explain
LEAST_SLOPE = 0.75  # of a level's variance over its signal, beside that of the dimmer levels
HOT = 20.0  # read noises, and as many times the offsets' own scatter, above the usual offset
RESPONSES = 0.5, 1.5  # over that of the neighbours, beyond which a pixel is bad
LIGHT_SIGMA, GAIN_SIGMA = 6.0, 16.0  # pixels over which the lamp and the mean gain are even


def calibrate(
    darks: ArrayLike,
    flats: Sequence[ArrayLike] | ArrayLike | None = None,
    *,
    excess_noise: float | None = None,
) -> Calibration:
    """Measure a camera's gain, offset and read noise in each pixel, and find its bad pixels.

    Parameters
    ----------
    darks : array_like
        Frames without light, with the axes (frames, rows, columns). Dask, Zarr and HDF5 arrays are
        read in pieces.
    flats : sequence of array_like, optional
        A series of frames of blurred light, for each level of light. The light may be uneven, and
        may flicker. Without them, the gain is None.
    excess_noise : float, optional
        As for `restore`. Without it, an EMCCD's gain comes out twice too high.

    Returns
    -------
    Calibration

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> darks = rng.normal(100, 2, (50, 64, 64))
    >>> flats = [darks + 3 * rng.poisson(level, darks.shape) for level in (30, 300)]
    >>> round(float(calibrate(darks, flats).gain.mean()), 1)
    3.0
    """
    if excess_noise is not None:
        excess_noise = _checks.positive("excess_noise", excess_noise, 1, MOST_EXCESS_NOISE)
    dark_frames = series.checked("darks", darks, LEAST_DARKS)
    levels = _checked_flats(flats, dark_frames.shape[1:])
    dark = series.of_darks(dark_frames)
    bad = _bad_in_the_dark(dark)
    if dark.piled[0] > 10 * PILED and np.median(dark.variance[~bad]) > 0:  # and so no counter
        text = f"{dark.piled[0]:.0%} of the dark values are the least, so they seem to be clipped"
        warn(f"{text}: the offset is then too high, and the read noise too low", DataWarning)

    lit = [series.of_flats(frames, np.where(bad, np.nan, dark.mean)) for frames in levels]
    for level in lit:
        bad |= np.isnan(level.mean)
    signal, variance = _transfer_curve(dark, lit, bad)
    gain = None
    if lit:
        gain, unresponsive = _gain(dark, lit, bad, float(np.median(variance / signal)))
        bad |= unresponsive
        gain /= (excess_noise or 1) ** 2 * _pixel_power(levels[-1], dark, lit[-1], bad)

    def filled(values: Array) -> Array:
        return np.where(bad, np.median(values[~bad]), values).astype(np.float32)

    offset, read_noise = filled(dark.mean), filled(np.sqrt(np.maximum(dark.variance, 0)))
    gain = None if gain is None else filled(gain)
    return Calibration(gain, offset, read_noise, bad, excess_noise, signal, variance)


def _checked_flats(flats: Any, shape: tuple[int, ...]) -> list[Any]:
    given = [] if flats is None else flats
    if len(getattr(given, "shape", ())) in (2, 3):  # a single level
        given = [given]
    levels = [series.checked(f"flat series {k}", f, LEAST_FLATS) for k, f in enumerate(given, 1)]
    for k, frames in enumerate(levels, 1):
        if tuple(frames.shape[1:]) != tuple(shape):
            raise ValueError(
                f"the frames of flat series {k} have the shape {tuple(frames.shape[1:])}, and the "
                f"darks' {tuple(shape)}; take them with the same region and binning"
            )
    return levels


def _bad_in_the_dark(dark: Moments) -> Array:
    bad = np.isnan(dark.mean)
    if bad.all():
        raise ValueError("every pixel of darks is NaN or masked in some frame")
    noise = np.sqrt(max(np.median(dark.variance[~bad]), 0))
    excess = dark.mean - np.median(dark.mean[~bad])
    if noise > 0:  # a photon counter has none
        bad |= (dark.variance <= 0) | (excess > HOT * max(noise, np.median(abs(excess[~bad]))))
    return np.asarray(bad)


def _transfer_curve(dark: Moments, lit: list[Moments], bad: Array) -> tuple[Array, Array]:
    """Refuse a level that is dark or saturated."""
    if bad.all():
        raise ValueError("every pixel of the flats is NaN or masked in some frame")
    signal = np.array([level.mean[~bad].mean() for level in lit])
    variance = np.array([_robust_mean((level.variance - dark.variance)[~bad]) for level in lit])
    for k, level in enumerate(lit):
        name, dimmer = f"flat series {k + 1}", (signal < signal[k]) & (signal > 0)
        usual = np.median(variance[dimmer] / signal[dimmer]) if dimmer.any() else 0
        noise = np.median(dark.variance[~bad])
        if signal[k] <= np.sqrt(max(noise, 0)):
            raise ValueError(f"{name} is hardly brighter than the darks; give it more light")
        if level.piled[1] > PILED + bad.mean() or variance[k] <= LEAST_SLOPE * usual * signal[k]:
            raise ValueError(f"{name} is saturated; leave it out, or take it with less light")
    return signal, variance


def _robust_mean(values: Array) -> float:
    """Without the few pixels that cosmic rays have hit."""
    low, high = np.quantile(values, (0.01, 0.99))
    return float(np.clip(values, 2 * low - high, 2 * high - low).mean())


def _gain(dark: Moments, lit: list[Moments], bad: Array, typical: float) -> tuple[Array, Array]:
    """The gain, and where the response is far from the neighbours'.

    A pixel's variance gives its gain only roughly. Its mean, beside its neighbours', is far more
    precise, but also holds dust and the pixel's efficiency. The first is regressed on it.
    """
    weights = [
        (level.n_frames - 1)
        / (2 * (typical * np.maximum(level.mean, 0) + dark.variance) ** 2 + 1e-30)
        for level in lit
    ]
    pairs = list(zip(weights, lit, strict=True))
    precision = sum(weight * level.mean**2 for weight, level in pairs) + 1e-30
    rough = sum(w * level.mean * (level.variance - dark.variance) for w, level in pairs) / precision

    light = np.asarray(sum(level.n_frames * level.mean for level in lit))
    response = light / _local_trend(light, ~bad, LIGHT_SIGMA)
    unresponsive = ~((RESPONSES[0] < response) & (response < RESPONSES[1]))
    good = ~(bad | unresponsive)
    if good.mean() < 0.5:
        raise ValueError("the flats are far from smooth; take them out of focus, with no specimen")
    excess = light / _local_trend(light, good, LIGHT_SIGMA) - 1
    error = 1 / np.sqrt(precision) + 0.1 * typical
    rough = np.clip(rough, typical - 5 * error, typical + 5 * error)  # cosmic rays
    mean = _local_trend(rough, good, GAIN_SIGMA)
    x, y = excess[good], (rough / mean - 1)[good]
    gain = mean * (1 + excess * np.clip(x @ y / (x @ x + 1e-30), 0, 1))
    # Whatever scatter is left beyond the noise is the pixels' own.
    left = max(np.mean(((rough - gain) ** 2 - 1.1 / precision)[good]), 0)
    gain += (rough - gain) * left / (left + 1 / precision)
    return np.maximum(gain, 0.1 * mean), unresponsive


def _pixel_power(frames: Any, dark: Moments, lit: Moments, bad: Array) -> float:
    """Shared noise has less variance in a pixel than its power at low frequencies."""
    with np.errstate(all="ignore"):  # in bad pixels
        even = np.where(bad, 1, (next(series.pieces(frames[:2])) - dark.mean) / lit.mean)
        even /= even.mean(axis=2, keepdims=True)
    spectrum = correlation.estimate(
        observe(np.ma.masked_invalid(even), Options(offset=0)), gain_is_known=False
    )
    return spectrum.pixel_power if spectrum else 1.0


def _local_trend(values: Array, good: Array, sigma: float) -> Array:
    """A blur of the good pixels, and of what that misses, so that slopes hold at the borders."""
    from scipy import ndimage

    weight = ndimage.gaussian_filter(1.0 * good, sigma) + 1e-30
    trend = np.full(values.shape, values[good].mean())
    for _ in range(3):
        trend += ndimage.gaussian_filter(np.where(good, values - trend, 0), sigma) / weight
    return trend
