"""The flux of regions, from the restored intensity and from the counts alone."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from poissonlbp._array import Array
from poissonlbp._observation.arguments import as_map
from poissonlbp._observation.observation import Observation
from poissonlbp._restore import bound_arguments, checked_observation, restore_observation
from poissonlbp._result import Restoration

DISAGREEMENT = 3.0  # standard deviations
# Of the light that deconvolution moved into or out of a region, the part that may be in error.
MOVED_LIGHT_ERROR = 0.5
MEDIAN_COUNT = 1.0  # photons that stand in for none, so that an empty region has an error too


@dataclass(frozen=True, eq=False)
class Measurement:
    """The fluxes of regions. Each attribute is an array with one entry for each region.

    A flux is a sum of intensities, in photons per unit exposure and without the background. A
    region with no observed pixel has NaN.

    Attributes
    ----------
    label : ndarray
        The regions' labels, in rising order.
    area : ndarray
        Their pixels, observed or not.
    flux, std : ndarray
        The sum of the restored intensity, and its standard deviation.
    direct_flux, direct_std : ndarray
        The sum of (photons − background) / exposure, which no prior has touched, and its Poisson
        error. Unobserved pixels count as the mean of the others. A PSF's blur is not removed.
    disagrees : ndarray
        True where the counts differ from the restoration by more than three standard deviations.
        Trust the direct estimate there.
    """

    label: Array
    area: Array
    flux: Array
    std: Array
    direct_flux: Array
    direct_std: Array
    disagrees: Array


class Regions(NamedTuple):
    """Regions that may overlap, as pairs of a pixel and a region that holds it."""

    labels: Array
    pixels: tuple[Array, ...]  # indices along each axis of the counts
    members: Array  # indices into `labels`


def measure(counts: ArrayLike, regions: ArrayLike, **arguments: Any) -> Measurement:
    """Restore an image, and give the flux of each region with an error that holds.

    Neighbouring pixels' errors are strongly correlated, so they cannot be added in quadrature.

    Parameters
    ----------
    counts : array_like
        As for `restore`.
    regions : array_like of int or bool
        A label for each pixel, and 0 for none. It broadcasts against `counts`, so the labels of one
        plane sum over all the planes of a stack.
    **arguments
        Those of `restore`.

    Returns
    -------
    Measurement

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(2, (64, 64))
    >>> regions = np.zeros((64, 64), int)
    >>> regions[:8, :8], regions[20:60, 20:60] = 1, 5
    >>> found = measure(counts, regions)
    >>> found.label.tolist(), found.area.tolist()
    ([1, 5], [64, 1600])
    >>> bool(np.all(abs(found.flux - 2 * found.area) < 3 * found.std))
    True
    """
    plain = bound_arguments(counts, arguments, regions=regions)
    regions, workers, progress = (plain.pop(name) for name in ("regions", "workers", "progress"))
    observation = checked_observation(**plain)
    chosen = from_labels(regions, observation.counts.shape)
    result = restore_observation(observation, plain["method"], workers, progress)
    return measure_regions(observation, result, chosen)


def from_labels(labels: Any, shape: tuple[int, ...]) -> Regions:
    values = as_map("regions", np.ma.filled(labels, 0), shape)
    whole = values.dtype.kind != "f" or np.all((np.rint(values) == values) & (values < 2**53))
    if not whole or values.min() < 0:
        raise ValueError("regions must hold whole numbers from 0 up, with 0 for no region")
    values = np.broadcast_to(values, shape)
    pixels = np.nonzero(values)
    found, members = np.unique(values[pixels], return_inverse=True)
    return Regions(found if found.dtype.kind in "iu" else found.astype(np.int64), pixels, members)


def measure_regions(observation: Observation, result: Restoration, regions: Regions) -> Measurement:
    where, n_regions = regions.pixels, len(regions.labels)
    observed = np.broadcast_to(observation.observed(), observation.counts.shape)[where]

    def total(values: Any) -> Array:
        return np.bincount(regions.members, np.broadcast_to(values, observed.shape), n_regions)

    def at(name: str, default: float) -> Array:
        return np.where(observed, observation.at(name, where), default)

    exposure, gain = at("exposure", 1), at("gain", 1)
    background, read_variance = (
        np.maximum(at("background", 0), 0),
        (at("read_noise", 0) / gain) ** 2,
    )
    photons = (at("counts", 0) - at("offset", 0)) / gain
    signal = np.where(observed, result._signal[where], 0)
    variance = signal + background + read_variance  # of the photons, by the model
    intensity, std = (values[where].astype(np.float64) for values in (result.intensity, result.std))
    blank = np.isnan(intensity)
    intensity[blank], std[blank] = 0, 0

    area, n_observed = total(1.0), total(observed)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.where(n_observed > 0, (area - total(blank)) / n_observed, np.nan)
        weight = observed / exposure
        one_photon = n_observed / total(observed * exposure)
        flux = np.where(n_observed > 0, total(intensity), np.nan)
        direct = scale * total(weight * (photons - background))
        counted = total(weight**2 * (photons + read_variance))
        direct_variance = scale**2 * np.maximum(counted, MEDIAN_COUNT * one_photon**2)

        poisson = weight**2 * variance
        error = _variance_of_sum(observation, regions, std, observed, poisson, one_photon)
        if observation.psf is not None:
            error += (MOVED_LIGHT_ERROR * total(observed * intensity - weight * signal)) ** 2
            error = np.maximum(error, _blur_variance(observation, total(std), n_observed))
        fitted, seen = total(signal + background + read_variance), total(photons + read_variance)
        significance = 2 * abs(np.sqrt(np.maximum(seen, 0) + 3 / 8) - np.sqrt(fitted + 3 / 8))
    return Measurement(
        label=regions.labels,
        area=area.astype(np.int64),
        flux=flux,
        std=np.where(n_observed > 0, np.sqrt(error), np.nan),
        direct_flux=direct,
        direct_std=np.sqrt(direct_variance),
        disagrees=(n_observed > 0) & (significance > DISAGREEMENT),
    )


def _variance_of_sum(
    observation: Observation,
    regions: Regions,
    std: Array,
    observed: Array,
    poisson: Array,
    one_photon: Array,
) -> Array:
    """Within a plane, the errors of a small region add up fully, to s = Σσ; those of a large one
    come to the Poisson variance v of its counts. Between them 1 / (1/s² + 1/v) holds.

    No counts limit the error of unobserved or saturated pixels. Separate planes are independent.
    """
    n_regions, cells = len(regions.labels), regions.members
    shape = observation.counts.shape
    apart = [k for k in range(len(shape)) if k not in observation.axes]
    apart = [k for k in apart if not (observation.joint and k == observation.channel_axis)]
    owners = np.arange(n_regions)
    if math.prod(shape[k] for k in apart) > 1:
        planes = np.ravel_multi_index([regions.pixels[k] for k in apart], [shape[k] for k in apart])
        keys, cells = np.unique(planes * n_regions + cells, return_inverse=True)
        owners = keys % n_regions
    counted = observed
    if observation.saturation is not None:
        counted = observed & (
            observation.counts[regions.pixels] < observation.at("saturation", regions.pixels)
        )
    s, free, v = (
        np.bincount(cells, values, len(owners))
        for values in (std * counted, std * ~counted, poisson)
    )
    v = v + one_photon[owners] ** 2
    return np.bincount(owners, (np.sqrt(1 / (1 / s**2 + 1 / v)) + free) ** 2, n_regions)


def _blur_variance(observation: Observation, summed_std: Array, area: Array) -> Array:
    """The counts say nothing of detail finer than the PSF, so within its area errors add up."""
    assert observation.psf is not None
    psf_area = 1 / np.sum(observation.psf**2)
    return np.asarray((summed_std / area) ** 2 * np.minimum(area, np.sqrt(area * psf_area)))
