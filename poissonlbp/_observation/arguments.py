"""The arguments of `restore`, checked once and gathered in an `Observation`."""

import operator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from poissonlbp import _checks
from poissonlbp._array import Array
from poissonlbp._observation.observation import Observation, value_range
from poissonlbp._observation.psf import checked_psf
from poissonlbp._warnings import warn_of_data

GAP_FLAGS = (-1, -2)  # what photon-counting pixel detectors write in gaps and bad pixels
UNSIGNED_FLAGS = 2**32 + min(GAP_FLAGS)  # the same, where they write unsigned 32-bit integers
EXPOSURES = 1e-280, 1e280  # between which the intensity fits float64
MOST_PHOTONS = 1e15  # the square of a count stays within float32
# Background maps often dip below zero by rounding; this is how far, as a fraction of the maximum.
BACKGROUND_ROUNDING = 1e-2


def observe(
    counts: Any,
    *,
    axes: Any,
    spacing: Any = None,
    mask: Any = None,
    exposure: Any = None,
    background: Any = None,
    gain: Any = None,
    offset: Any = None,
    read_noise: Any = None,
    saturation: Any = None,
    psf: Any = None,
    channel_axis: Any = None,
    joint: Any = False,
    hot_pixels: Any = False,
    blank_unobserved: Any = False,
) -> Observation:
    """Check `restore`'s arguments. ``gain="auto"`` is accepted, and left for the caller to fill."""
    counts = with_its_mask(counts)
    data = _checks.real_array("counts", counts)
    coupled, steps = check_axes(data.shape, axes, spacing)
    if isinstance(gain, str):
        _checks.choice("gain, if no number,", gain, ("auto",))
    observation = Observation(
        data,
        coupled,
        steps,
        psf=None if psf is None else checked_psf(psf, coupled),
        channel_axis=check_channel_axis(channel_axis, data.ndim, coupled),
        joint=_checks.flag("joint", joint),
        hot_pixels=_checks.flag("hot_pixels", hot_pixels),
        blank_unobserved=_checks.flag("blank_unobserved", blank_unobserved),
    )
    if joint and channel_axis is None:
        raise ValueError("joint=True restores channels together; say which axis with channel_axis")

    given = {
        "exposure": exposure,
        "background": background,
        "gain": None if isinstance(gain, str) else gain,
        "offset": offset,
        "read_noise": read_noise,
        "saturation": saturation,
    }
    maps = {name: as_map(name, v, data.shape) for name, v in given.items() if v is not None}
    reasons = [np.ma.getmask(counts)]
    reasons += [np.isnan(v) for v in (data, *maps.values()) if v.dtype.kind == "f"]
    if mask is not None:
        reasons.append(as_map("mask", mask, data.shape) != 0)
    if "exposure" in maps:
        reasons.append(maps["exposure"] == 0)
    for reason in reasons:
        observation = observation.ignoring(reason)
    shifted = offset is not None or read_noise is not None
    if _check_counts(data, observation.ignored, gain, shifted):
        flags = data < 0 if data.dtype.kind == "i" else data >= UNSIGNED_FLAGS
        warn_of_data(
            "gap flags",
            f"{np.count_nonzero(flags):,} pixels hold -1 or -2, as detectors flag gaps and bad "
            "pixels; they are masked. Pass them in mask to say so yourself",
        )
        observation = observation.ignoring(flags)
    for name, values in maps.items():
        _check_map(name, values, observation.ignored)
    return replace(observation, **maps)  # type: ignore[arg-type]


def check_channel_axis(axis: Any, ndim: int, coupled: tuple[int, ...]) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        raise TypeError(f"channel_axis must be a whole number, not {axis!r}")
    if not -ndim <= axis < ndim or axis % ndim in coupled:
        raise ValueError(
            f"channel_axis must be an axis of the {ndim}-D counts other than the coupled ones, "
            f"{coupled}, not {axis}"
        )
    return int(axis % ndim)


class CoupledAxes(NamedTuple):
    axes: tuple[int, ...]  # in rising order
    spacing: tuple[float, ...]  # the pixel size along each


def check_axes(shape: tuple[int, ...], axes: Any, spacing: Any) -> CoupledAxes:
    ndim = len(shape)
    try:
        listed = tuple(operator.index(axis) for axis in axes)
    except TypeError:
        raise TypeError(f"axes must be two or three whole numbers, not {axes!r}") from None
    if len(listed) not in (2, 3):
        raise ValueError(f"axes must name two or three axes, not {len(listed)}")
    if ndim < len(listed):
        raise ValueError(
            f"counts must have at least {len(listed)} dimensions, not {ndim} (its shape is "
            f"{shape}); give a single row as counts[None]"
        )
    if not all(-ndim <= a < ndim for a in listed) or len({a % ndim for a in listed}) < len(listed):
        raise ValueError(f"axes must be distinct axes of a {ndim}-D array, not {listed}")
    if listed == (-2, -1) and ndim == 3 and shape[2] in (3, 4) and min(shape[:2]) > 4:
        raise ValueError(
            f"counts has the shape {shape}, which looks like colour channels on the last axis. "
            "Pass axes=(0, 1) to restore each channel, or axes=(1, 2) if the planes are that narrow"
        )
    steps = [1.0] * len(listed)
    if spacing is not None:
        sizes = _checks.real_array("spacing", spacing)
        if sizes.shape not in ((), (len(listed),)):
            raise ValueError(f"spacing must give one size for each of the {len(listed)} axes")
        steps = [_checks.positive("spacing", s.item()) for s in np.broadcast_to(sizes, len(listed))]
    order = sorted(zip((axis % ndim for axis in listed), steps, strict=True))
    return CoupledAxes(tuple(axis for axis, _ in order), tuple(step for _, step in order))


def check_broadcast(name: str, own: tuple[int, ...], shape: tuple[int, ...]) -> None:
    try:
        np.broadcast_to(np.broadcast_to(False, own), shape)
    except ValueError:
        raise ValueError(
            f"{name} has the shape {own}, which does not broadcast to that of counts, {shape}"
        ) from None


def with_its_mask(counts: Any) -> Any:
    """`np.asarray` would drop the mask of a Dask array, or of a list of masked planes."""
    if type(counts).__module__.startswith("dask."):
        return counts.compute()
    if isinstance(counts, list | tuple) and any(map(np.ma.isMaskedArray, counts)):
        return np.ma.stack(counts)
    return counts


def as_map(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    array = _checks.real_array(name, values)
    check_broadcast(name, array.shape, shape)
    if np.ma.is_masked(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return array[(np.newaxis,) * (len(shape) - array.ndim) + (...,)]


def _check_counts(data: Array, ignored: Array | None, gain: Any, shifted: bool) -> bool:
    """Check the values that are not ignored, and tell whether some are gap flags.

    Only an offset or read noise (`shifted`), given or to be estimated, explains negative values.
    """
    low, high = value_range(data, ignored)
    if np.isinf([low, high]).any():
        raise ValueError("counts has infinite values; mask them, or replace them by NaN")
    if max(high, -low) > MOST_PHOTONS and gain is None:
        raise ValueError(f"counts reach {max(high, -low):g}; the most is {MOST_PHOTONS:g}")
    if data.dtype.str[1:] == "u4":
        return high >= UNSIGNED_FLAGS
    if low >= 0 or shifted:
        return False
    if data.dtype.kind != "i" or low < min(GAP_FLAGS):
        if isinstance(gain, str):
            return False
        raise ValueError(
            f"counts has negative values, down to {low:g}. Was a background subtracted? Give the "
            "raw counts, with that as background; for camera data give gain, offset and read_noise"
        )
    return True


def _check_map(name: str, values: Array, ignored: Array | None) -> None:
    # Where the whole map is in order, there is no need to pick out the observed pixels.
    if ignored is not None and name == "exposure" and 0 <= values.min() <= values.max() < 1e20:
        ignored = None
    low, high = value_range(values, ignored)
    if name == "saturation":
        if low <= 0:
            raise ValueError(f"saturation must be positive, not {low:g}")
        return
    if np.isinf([low, high]).any():
        raise ValueError(f"{name} has infinite values; it must be finite")
    if name == "exposure" and high > 0 and not EXPOSURES[0] < high < EXPOSURES[1]:
        raise ValueError(f"exposure reaches {high:g}; give it in a unit that is nearer 1")
    if name == "gain" and low <= 0:
        raise ValueError(f"gain must be positive, not {low:g}")
    least = {"offset": -np.inf, "background": -BACKGROUND_ROUNDING * max(high, 0)}.get(name, 0)
    if low < least:
        raise ValueError(f"{name} must not be negative, but reaches {low:g}")
