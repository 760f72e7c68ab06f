"""Deconvolve each plane or volume of an observation.

The counts are first restored as they are, with the exposure He, to give u = H(eλ) / He.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from lbpcore._api import as_field
from poissonlbp._array import Array
from poissonlbp._methods.deconvolution import richardson_lucy
from poissonlbp._methods.deconvolution.blur import Blur, widths
from poissonlbp._methods.shared.filters import Filters
from poissonlbp._observation.observation import Observation

FLOAT32_CONTRAST = 1e4  # beyond this, the transforms' rounding would show beside bright sources
MIN_EXPOSURE = 1e-6  # of the greatest, after the blur


def source_exposure(observation: Observation) -> Array | None:
    """The exposure e that the PSF blurs, or None if it is uniform over each plane.

    Zeros that hold no counts are gaps in the detector, which come after the optics. They get the
    nearest known exposure, as do undefined values.
    """
    given, axes = observation.exposure, observation.axes
    if given is None or all(given.shape[axis] == 1 for axis in axes):
        return None
    shape = [observation.counts.shape[k] if k in axes else n for k, n in enumerate(given.shape)]
    exposure = np.broadcast_to(given, shape).astype(np.float64)
    zeros_have_counts = (
        np.any((exposure == 0) & (observation.counts > 0)) and not observation.has_detector
    )
    unknown = ~((exposure >= 0 if zeros_have_counts else exposure > 0) & (exposure < np.inf))
    for plane, gaps in zip(_planes(exposure, axes), _planes(unknown, axes), strict=True):
        if gaps.all():
            plane[...] = 0
        elif gaps.any():
            nearest = ndimage.distance_transform_edt(gaps, None, False, return_indices=True)
            plane[...] = plane[tuple(nearest)]
    return exposure


def as_blurred(observation: Observation, exposure: Array | None, workers: int) -> Observation:
    """The observation with the exposure He."""
    if exposure is None:
        return observation
    assert observation.psf is not None
    blurred = exposure.copy()
    planes = _planes(blurred, observation.axes)
    blur = Blur(observation.psf, planes[0].shape, np.float64, workers)
    for plane in planes:
        if greatest := plane.max():
            plane[...] = greatest * np.maximum(blur(plane / greatest), MIN_EXPOSURE, dtype=float)
    return replace(observation, exposure=blurred)


def deconvolve(
    blurred: Observation, exposure: Array | None, intensity: Array, std: Array, workers: int
) -> Array:
    """Turn u and its `std` into λ and its own, in place. Returns H(eλ)."""
    assert blurred.psf is not None
    psf, signal = as_field(blurred.psf), np.zeros_like(intensity)
    filters = Filters(workers, volume=len(blurred.axes) == 3)
    blurred_exposures = np.broadcast_to(blurred.map("exposure"), intensity.shape)
    exposures = np.broadcast_to(1.0 if exposure is None else exposure, intensity.shape)
    planes = (
        _planes(array, blurred.axes)
        for array in (intensity, std, signal, blurred_exposures, exposures)
    )
    blurs: dict[Any, Blur] = {}
    for u, error, out, blurred_exposure, own_exposure in zip(*planes, strict=True):
        scale = float(u.max())
        if scale == 0:
            continue
        dtype = np.float32 if scale < FLOAT32_CONTRAST * np.median(u[::4, ::4]) else np.float64
        if dtype not in blurs:
            blurs[dtype] = Blur(psf, as_field(u).shape, dtype, workers)
        unit = float(np.max(blurred_exposure))
        uniform = exposure is None
        result = richardson_lucy.deconvolve(
            _field(u / scale),
            _field(np.minimum(error / scale, 1e9)),
            1.0 if uniform else _field(own_exposure / unit),
            1.0 if uniform else _field(blurred_exposure / unit),
            blurs[dtype],
            widths(psf),
            filters,
        )
        u[...] = np.multiply(result.intensity, scale, dtype=u.dtype)
        error[...] = np.multiply(result.std, scale, dtype=u.dtype)
        out[...] = result.signal * (scale * unit)
    return signal


def _planes(array: Array, axes: tuple[int, ...]) -> list[Array]:
    """A view of each plane or volume."""
    moved = np.moveaxis(array, axes, range(-len(axes), 0))
    return [moved[index] for index in np.ndindex(moved.shape[: -len(axes)])]


def _field(values: Array) -> Array:
    return as_field(np.ascontiguousarray(values, np.float32))
