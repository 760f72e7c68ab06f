"""`detect`: check the arguments, find the sources, and restore what is left."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lbpcore._api import thread_count
from poissonlbp import _checks
from poissonlbp._analysis.detect.catalogue import Catalogue
from poissonlbp._analysis.sky import Grid
from poissonlbp._array import Array
from poissonlbp._deconvolution.scenes import Stars
from poissonlbp._messages import Message
from poissonlbp._methods.planes import Advance
from poissonlbp._observation import clipping
from poissonlbp._observation.labels import labels_of
from poissonlbp._observation.observation import Observation
from poissonlbp._options import FALSE_SOURCES, Options
from poissonlbp._pipeline import blank, checked_observation, restore_observation
from poissonlbp._points.images import Images
from poissonlbp._points.points import Points
from poissonlbp._points.scenes import Found, light_of, search_scenes
from poissonlbp._points.search import find_points
from poissonlbp._points.threshold import threshold_for
from poissonlbp._result import Restoration
from poissonlbp._warnings import warn_of_data

SEVERAL = 5  # sources, from which their widths speak of the PSF
MANY = 20  # peaks left out of one image, which are named if they are a quarter of all
HIDDEN = 0.1  # of the matched filter's weight, from which a source is at an edge
LOW_EXPOSURE = 0.5  # of the greatest under a source, below which a pixel counts as hidden
FAINT = 0.2  # of the sky, or of its noise, below which a source's wings no longer matter
LEAST_LIGHT, MOST_LIGHT = 0.8, 0.995  # within a source's radius


def detect(
    counts: ArrayLike,
    psf: ArrayLike | None = None,
    *,
    false_sources: float = FALSE_SOURCES,
    wcs: Any = None,
    **arguments: Any,
) -> Catalogue:
    """Find point sources, by fitting them and the diffuse light together.

    Parameters
    ----------
    counts : array_like
        As for `restore`. Each plane of a stack is searched by itself.
    psf : array_like
        As for `restore`. `poissonlbp.psf` makes one from a width.
    false_sources : float
        How many sources noise alone may add, on average, to each plane or volume.
    wcs : astropy.wcs.WCS or astropy.io.fits.Header, optional
        For the table's sky coordinates.
    **arguments
        The others of `restore`.

    Returns
    -------
    Catalogue

    Examples
    --------
    >>> import numpy as np
    >>> from poissonlbp.psf import gaussian
    >>> y, x = np.indices((64, 64))
    >>> star = 40 * np.exp(-((y - 20) ** 2 + (x - 41) ** 2) / 4.5)
    >>> found = detect(np.random.default_rng(0).poisson(1 + star), gaussian(fwhm=3.5))
    >>> found.position.round().tolist()
    [[20.0, 41.0]]
    """
    if psf is None or np.isscalar(psf):
        raise ValueError(
            "detect needs the psf, as an array. If you know only its full width at half maximum, "
            "in pixels, pass poissonlbp.psf.gaussian(fwhm=3)"
        )
    workers, progress = arguments.pop("workers", None), arguments.pop("progress", False)
    observation = checked_observation(counts, Options(psf=psf, **arguments))
    grid = Grid.of_array(observation.counts.shape, observation.axes, wcs)
    found = catalogue_of(observation, grid, false_sources, workers, progress)
    return replace(found, diffuse=replace(found.diffuse, _labels=labels_of(counts)))


def catalogue_of(
    observation: Observation,
    grid: Grid,
    false_sources: float,
    workers: int | None,
    progress: bool | Advance,
) -> Catalogue:
    false_sources, threads = _checks.positive("false_sources", false_sources), thread_count(workers)
    at_edge, radius, confused = [], [], []

    def search(images: Images) -> Points:
        points, n_confused = find_points(images, threshold_for(false_sources, images), threads)
        confused.append(n_confused * (n_confused >= max(MANY, len(points) / 3)))
        at_edge.append(_hidden(images, points) >= HIDDEN)
        radius.append(_radius(images, points))
        return points

    # The counts of a saturated core are only a lower bound, so its wings are fitted.
    found = search_scenes(observation.ignoring(clipping.saturated(observation)), search)
    points = Points.joined(*found.values())
    _warn_of_losses(points, sum(confused))
    return Catalogue(
        points.position,
        points.position_std,
        points.flux,
        points.flux_std,
        points.significance,
        points.extension,
        points.extended,
        np.concatenate(at_edge),
        np.repeat(np.array(list(found), int), list(map(len, found.values())), axis=0),
        _diffuse(observation, found, threads, progress),
        _radius=np.concatenate(radius),
        _grid=grid,
        _axes=observation.axes,
    )


def _warn_of_losses(points: Points, n_confused: int) -> None:
    if len(points) >= SEVERAL and points.extended.mean() > 0.5:
        text = (
            "{wide:,} of {n:,} sources are wider than {psf}. If they are points, it is too narrow, "
            "and others may have been lost"
        )
        warn_of_data("narrow psf", Message(text, wide=points.extended.sum(), n=len(points)))
    if n_confused:
        warn_of_data(
            "confusion",
            f"{n_confused:,} peaks could not be told from the light around them, and are left out: "
            "the field is crowded, or has structure as fine as the PSF",
        )


def _diffuse(
    observation: Observation, found: Found, workers: int, progress: bool | Advance
) -> Restoration:
    rest = Stars(found, light_of(observation, found)).taken_out(observation, 1.0, workers)
    rest = replace(rest, options=replace(rest.options, blank_unobserved=False))
    result = restore_observation(rest, workers, progress)
    if observation.options.blank_unobserved:
        lacking = () if observation.observation_axis is None else observation.observation_axis
        blank(observation, [np.expand_dims(a, lacking) for a in (result.intensity, result.std)])
    return result


def _around(images: Images, values: Array, points: Points, offsets: Array) -> Array:
    """The sum over the observations at these offsets from each source; 0 beyond the borders."""
    pixels = np.rint(points.position).astype(np.intp)[:, None] + offsets
    inside = np.all((pixels >= 0) & (pixels < images.shape), axis=-1)
    index = np.moveaxis(np.clip(pixels, 0, np.subtract(images.shape, 1)), -1, 0)
    return np.asarray(values[(slice(None), *index)].sum(axis=0) * inside)


def _hidden(images: Images, points: Points) -> Array:
    psf = images.psfs[0]
    core = psf > 0.05 * psf.max()
    exposure = _around(
        images, images.exposure, points, np.argwhere(core) - np.array(psf.shape) // 2
    )
    hidden = exposure <= LOW_EXPOSURE * exposure.max(axis=1, keepdims=True)
    return np.asarray(hidden @ psf[core] / psf[core].sum())


def _radius(images: Images, points: Points) -> Array:
    """In the plane: out to where each source is faint beside the sky."""
    psf = max(images.psfs, key=np.size)
    psf = psf.reshape(-1, *psf.shape[-2:]).sum(axis=0)
    ring = np.rint(np.hypot(*(np.indices(psf.shape).T - np.array(psf.shape) // 2).T)).astype(int)
    light = np.bincount(ring.ravel(), psf.ravel())
    level, enclosed = light / np.bincount(ring.ravel()), np.cumsum(light)
    exposure = max(float(images.exposure.sum(dtype=float)), 1e-30)
    sky = max(
        float(images.photons.sum(dtype=float)) / exposure
        - points.flux.sum() / images.photons[0].size,
        1e-9,
    )
    bright = np.count_nonzero(np.outer(points.flux, level) > FAINT * min(sky, sky**0.5), axis=1)
    least, most = np.searchsorted(enclosed, (LEAST_LIGHT, MOST_LIGHT))
    return np.asarray(np.hypot(np.clip(bright, least, most) + 0.5, 2.5 * points.width))
