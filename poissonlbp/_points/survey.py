"""A look over the whole image, with the known sources taken out: candidates, and clutter.

*Clutter* is structure in the diffuse light that a source's model does not follow. It is measured as
the factor by which the variance of the matched filter, around a place, exceeds the photons' own.
"""

import itertools
import math
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from lbpcore._api import run_in_threads
from poissonlbp._array import Array
from poissonlbp._methods.shared.filters import Filters
from poissonlbp._points.diffuse import LEVELS, DiffuseModels
from poissonlbp._points.images import Images
from poissonlbp._points.points import Points
from poissonlbp._points.profile import Profile

SEARCHED_LEVELS = 0, 2  # for faint sources on a plain sky, and for sources on a slope or a mound
# Of the significance that is sought. A peak is clutter to itself and to its neighbours, so lower
# ones wait until the brighter ones are taken out.
LEAST_OVER_CLUTTER = 0.45
# A peak is part of a ridge if, this many sigmas away on two opposite sides, half of it remains.
RIDGE_DISTANCE = 3.5
CELL = 3.0  # sigmas: clutter is kept on a grid this coarse
CLUTTER_SIGNIFICANCE = 2.0
# Faint clutter shows only over a wider area, to which strong clutter must not spread.
WIDER, FAINT_CLUTTER = 3.0, 2.0


class Sky(NamedTuple):
    """Expected photons in each pixel of each observation."""

    smooth: Array  # the background and the baseline of the diffuse light
    sources: Array
    least: float  # of the variance, where no photon has been seen far and wide

    def variance(self, where: Any = ...) -> Array:
        smooth = np.maximum(self.smooth[where], np.float32(self.least))
        return np.asarray(smooth + self.sources[where])


class Surveyor:
    """What all the surveys of some images share."""

    def __init__(
        self, images: Images, profiles: list[Profile], models: DiffuseModels, workers: int
    ) -> None:
        self.images, self.profiles, self.workers = images, profiles, workers
        window, ndim = images.window, len(images.shape)
        self._padded = [
            fft.next_fast_len(n + w // 2, real=True)
            for n, w in zip(images.shape, window, strict=True)
        ]
        centre = np.array([window]) // 2
        stamps = [profile.stamps(centre, np.zeros(1), window)[0, 0] for profile in profiles]
        filters = np.array(
            [[models.matched_filter(s, level) for s in stamps] for level in range(LEVELS)]
        )
        self.power: Array = np.sum(filters**2, axis=2)  # (levels, observations)
        self.skewness = float(np.mean([np.sum(s**3) / np.sum(s**2) ** 1.5 for s in stamps]))
        spectra = partial(_spectra, filters.reshape(LEVELS, -1, *window), self._padded)
        # A volume's spectra would take more memory than all else, and are made anew each time.
        self.spectra = cache(spectra) if ndim == 2 else spectra
        self.cell = np.ceil(CELL * images.sigma).astype(int)
        # The error of a mean of squares, from the filter's autocorrelation and the area averaged.
        power = (
            abs(
                fft.fftn(
                    filters.sum(1).reshape(-1, *window), 2 * np.array(window), range(1, ndim + 1)
                )
            )
            ** 2
        )
        power = power.reshape(LEVELS, -1)
        correlated = np.mean(power**2, axis=1) / (np.mean(power, axis=1) ** 2 + 1e-300)
        area = np.prod(
            np.minimum(math.sqrt(4 * math.pi) * images.reach * images.sigma, images.shape)
        )
        self.clutter_error: Array = np.sqrt(2 * correlated / area)
        self._least = 1 / float(area)
        self._smooth_exposure = _blurred(images, images.exposure.sum(axis=0), workers) + np.float32(
            1e-30
        )

    def sky(self, points: Points) -> Sky:
        images = self.images
        sources = np.zeros(images.photons.shape, np.float32)
        for image, profile in zip(sources, self.profiles, strict=True):
            profile.add_to(image, points)
        sources *= images.exposure
        diffuse = (images.photons - images.background - sources).sum(axis=0)
        smooth = images.exposure * (_blurred(images, diffuse, self.workers) / self._smooth_exposure)
        smooth += images.background
        return Sky(smooth, sources, self._least)

    def transform(self, image: Array) -> Array:
        return np.asarray(fft.rfftn(image, self._padded, workers=self.workers))

    def filtered(self, transforms: list[Array], spectra: list[Array]) -> Array:
        """The sum over the observations."""
        product = transforms[0] * spectra[0]
        for transform, spectrum in zip(transforms[1:], spectra[1:], strict=True):
            product += transform * spectrum
        *others, last = self._padded
        product = fft.ifftn(product, axes=range(len(others)), overwrite_x=True)  # in place
        whole = fft.irfft(product, last)
        return np.asarray(
            whole[
                tuple(
                    slice(w // 2, w // 2 + n)
                    for n, w in zip(self.images.shape, self.images.window, strict=True)
                )
            ]
        )


def _spectra(filters: Array, padded: list[int], level: int, power: int = 1) -> list[Array]:
    """Of each observation's filter. Axis by axis, so that padding alone is not transformed."""
    axes = range(1, filters.ndim - 1)
    values = np.flip(filters[level] ** power, tuple(axes)).astype(np.float32)
    values = fft.rfft(values, padded[-1])
    for axis in axes[-2::-1]:
        values = fft.fft(values, padded[axis - 1], axis)
    return list(values)


def sky_around(images: Images, light: Array, workers: int) -> Array:
    """The diffuse light and the background per unit exposure, beside the sources' `light`."""
    weights = images.exposure / (1 + images.exposure * light)  # the cores' noise would swamp it
    photons = weights / (images.exposure + 1e-30) * (images.photons - images.exposure * light)
    rest, exposure = (
        _blurred(images, a.sum(axis=0, dtype=np.float32), workers) for a in (photons, weights)
    )
    area = np.prod(2 * images.reach * images.sigma)
    return np.asarray((np.maximum(rest, 0) + 1 / area) / (exposure + 1e-30))


def _blurred(images: Images, image: Array, workers: int) -> Array:
    widths = images.reach * images.sigma
    filters = Filters(workers, (1.0, *(1 / widths))[-3:], volume=image.ndim == 3)
    field = np.ascontiguousarray(image).reshape(-1, *image.shape[-2:])
    return filters.blur(field, 1.0).reshape(image.shape)


class Survey:
    def __init__(self, surveyor: Surveyor, points: Points) -> None:
        self._surveyor, images = surveyor, surveyor.images
        self.sky = sky = surveyor.sky(points)
        weights = images.exposure / sky.variance()
        residuals = (images.photons - sky.smooth - sky.sources) * weights
        transforms = [surveyor.transform(residual) for residual in residuals]
        self._information = weights * images.exposure
        # The photons give the variance without bias, even where the baseline is far from them.
        seen = np.array([self._nearby(values) for values in weights**2 * images.photons])
        expected = np.maximum(seen, [self._nearby(values) for values in self._information])
        del weights, residuals
        self._scores: dict[int, Array] = {}
        self._clutter = np.empty((*seen.shape[1:], LEVELS))

        def look_at(level: int) -> None:
            score = surveyor.filtered(transforms, surveyor.spectra(level))
            power = surveyor.power[level]
            excess = self._nearby(score**2) - np.tensordot(power, seen, 1)
            excess /= np.tensordot(power, expected, 1) + 1e-30
            self._clutter[..., level] = 1 + self._trusted(excess, surveyor.clutter_error[level])
            if level in SEARCHED_LEVELS:
                self._scores[level] = score

        run_in_threads(look_at, range(LEVELS), surveyor.workers)

    def clutter(self, position: Array) -> Array:
        """At each of these places, for each level: (places, levels)."""
        pixel = np.clip(
            np.rint(position).astype(int), 0, np.subtract(self._surveyor.images.shape, 1)
        )
        return np.asarray(self._clutter[tuple((pixel // self._surveyor.cell).T)])

    def best_level(self, position: Array) -> Array:
        """That at which noise and clutter together disturb a flux the least."""
        return np.asarray(
            np.argmax(self._surveyor.power.sum(axis=1) / self.clutter(position), axis=1)
        )

    def candidates(self, least: float) -> tuple[Points, Array]:
        """Peaks of about this significance or more, and their heights."""
        surveyor = self._surveyor
        transforms = [surveyor.transform(values) for values in self._information]
        found, heights = {}, {}

        def look_at(level: int) -> None:
            variance = surveyor.filtered(transforms, surveyor.spectra(level, power=2))
            # Far from any observed pixel, only the rounding of the transforms is left.
            noise = np.sqrt(np.maximum(variance, 1e-6 * variance.max() + 1e-30))
            z = self._scores[level] / noise
            peaks = _peaks(z, least)
            height = z[tuple(peaks.T)].astype(np.float64)
            clutter = self.clutter(peaks)[:, level]
            plain = height > max(LEAST_OVER_CLUTTER * least, 2) * np.sqrt(clutter)
            significance = self._without_skew(peaks, height)
            plain &= (significance > least) & (self._ridge(z, peaks) < height / 2)
            found[level] = Points.at(peaks[plain], np.full(np.count_nonzero(plain), level))
            heights[level] = significance[plain]

        run_in_threads(look_at, SEARCHED_LEVELS, surveyor.workers)
        return (
            Points.joined(*(found[level] for level in SEARCHED_LEVELS)),
            np.concatenate([heights[level] for level in SEARCHED_LEVELS]),
        )

    def _without_skew(self, peaks: Array, z: Array) -> Array:
        """The significance of a Poisson count with the filter's mean, variance and skewness."""
        photons = self.sky.variance((slice(None), *peaks.T)).sum(axis=0, dtype=np.float64)
        skewness = self._surveyor.skewness / np.sqrt(photons)
        x = z * skewness
        return np.asarray(np.sqrt(np.maximum(2 * ((1 + x) * np.log1p(x) - x), 0)) / skewness)

    def _ridge(self, z: Array, peaks: Array) -> Array:
        """The height of the highest line through each peak, at the lower of its two ends."""
        steps = np.array(
            [
                s
                for s in itertools.product(range(-2, 3), repeat=z.ndim)
                if s > (0,) * z.ndim and max(map(abs, s)) == 2
            ]
        )
        offsets = (
            steps
            / np.linalg.norm(steps, axis=1, keepdims=True)
            * RIDGE_DISTANCE
            * self._surveyor.images.sigma
        )
        ends = peaks[:, None, None] + np.stack([offsets, -offsets])
        heights = ndimage.map_coordinates(z, np.moveaxis(ends, -1, 0), order=1)
        return np.asarray(heights.min(axis=1).max(axis=1))

    def _nearby(self, values: Array) -> Array:
        """Weighted sums around each cell."""
        for axis, side in enumerate(self._surveyor.cell):
            turned = values.swapaxes(0, axis)
            sums = turned[::side].copy("K")
            for first in range(1, side):
                part = turned[first::side]
                sums[: len(part)] += part
            values = sums.swapaxes(0, axis)
        return self._averaged(values.astype(np.float64), 1.0)

    def _averaged(self, cells: Array, width: float) -> Array:
        images = self._surveyor.images
        sigma = width * images.reach * images.sigma / self._surveyor.cell
        return np.asarray(ndimage.gaussian_filter(cells, sigma, truncate=3.0))

    def _trusted(self, excess: Array, error: float) -> Array:
        """An excess of variance, shrunk to 0 where chance could give it."""
        faint = self._averaged(np.minimum(excess, FAINT_CLUTTER - 1), WIDER)
        return np.asarray(
            np.maximum(_garrote(excess, error), _garrote(faint, error / WIDER ** (excess.ndim / 2)))
        )


def _garrote(values: Array, error: float) -> Array:
    limit = CLUTTER_SIGNIFICANCE * error + 1e-9
    values = np.maximum(values, limit)
    return np.asarray(values - limit**2 / values)


def _peaks(z: Array, least: float) -> Array:
    """The pixels above `least` that no neighbour exceeds."""
    pixels = np.transpose(np.unravel_index(np.flatnonzero(z > least), z.shape))
    for step in itertools.product((-1, 0, 1), repeat=z.ndim):
        beside = np.clip(pixels + step, 0, np.subtract(z.shape, 1))
        pixels = pixels[z[tuple(pixels.T)] >= z[tuple(beside.T)]]
    return np.asarray(pixels)
