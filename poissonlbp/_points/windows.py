"""The Poisson likelihood in windows around sources, and its maximum, for many windows at once.

A window's parameters are a row: for its own source and then for each close neighbour, the flux, the
position and the spread; and last the coefficients of the diffuse light's terms.
"""

from typing import NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._points import windows_kernels as kernels
from poissonlbp._points.diffuse import DiffuseModels
from poissonlbp._points.images import LEAST_SIGMA, Images
from poissonlbp._points.points import Points
from poissonlbp._points.profile import Profile
from poissonlbp._points.survey import Sky

# Below this part of the smooth sky, the variance stops falling with the mean. Then the likelihood
# has no wall at zero, against which a fit to a few photons would stick.
FLOOR = 0.3
SURROUNDINGS = 2.0  # the baseline is worth so many windows of sky beyond a source's own
WIDEST = 1.5  # sigmas of widening; anything wider is diffuse light
FURTHEST = 2.5  # sigmas that a source may move in one fit
TOLERANCE = 0.05  # of the deviance
MOST_STEPS = 30


class Expansion(NamedTuple):
    """The deviance near a row of parameters: deviance − 2 score·δ + δ·information·δ."""

    deviance: Array
    score: Array
    information: Array

    def solved(self, free: Array, damping: Array | float = 0.0) -> tuple[Array, Array]:
        """The step to the minimum over the `free` parameters, and the first source's variances."""
        size = 1 + np.flatnonzero(free.any(axis=0)).max(initial=0)  # the rest stay in every window
        score, information = self.score[:, :size], self.information[:, :size, :size]
        scale = free[:, :size] / np.sqrt(np.einsum("nii->ni", information) + 1e-200)
        matrix = information * scale[:, :, None] * scale[:, None]
        np.einsum("nii->ni", matrix)[:] = 1 + 1e-9 + np.reshape(damping, (-1, 1))
        inverse = np.linalg.inv(matrix)
        step, variance = np.zeros((2, *self.score.shape))
        step[:, :size] = scale * (inverse @ (scale * score)[:, :, None])[:, :, 0]
        variance[:, :size] = scale**2 * np.einsum("nii->ni", inverse)
        return step, variance


class Windows:
    """`members` has a row for each window: the indices in `points` of its source and neighbours."""

    def __init__(
        self,
        images: Images,
        profiles: list[Profile],
        models: DiffuseModels,
        sky: Sky,
        points: Points,
        members: Array,
    ) -> None:
        self._shape, self._profiles, self._models = images.window, profiles, models
        n, n_sources = members.shape
        self.sigma = images.sigma
        self.per_source = len(images.shape) + 2
        self.first_term = n_sources * self.per_source
        centre = np.clip(np.rint(points.position[members[:, 0]]), 0, np.subtract(images.shape, 1))
        self._corner = centre.astype(np.intp) - np.array(self._shape) // 2
        index, inside = self._pixels(images.shape)

        def cut(values: Array) -> Array:
            flat = values.reshape(len(values), -1).take(index, axis=1) * inside
            return np.asarray(flat.swapaxes(0, 1).reshape(n, -1), np.float64)

        self._exposure, smooth = cut(images.exposure), cut(sky.smooth)
        self._terms = np.tile(models.terms, len(profiles))
        sky_photons = np.maximum(smooth.sum(axis=1), 0)
        self._sky_precision = (SURROUNDINGS * self._exposure.sum(axis=1)) ** 2 / (
            SURROUNDINGS * sky_photons + 1
        )

        self.start = np.zeros((n, self.first_term + len(models.terms)))
        self.sources(self.start)[:] = np.dstack(
            [points.flux[members], points.position[members], points.spread[members]]
        )
        self.widest = WIDEST**2 * float(np.min(images.sigma * images.steps)) ** 2
        self._low, self._high = np.full_like(self.start, -np.inf), np.full_like(self.start, np.inf)
        low, high = self.sources(self._low), self.sources(self._high)
        low[..., 0], low[..., -1], high[..., -1] = 0, 0, self.widest
        # A source may lie beyond a border, if the PSF is wide enough to bring its light in.
        beyond = np.where(images.sigma > LEAST_SIGMA, 0.5 + images.sigma, 0.25)
        position, furthest = points.position[members], FURTHEST * images.sigma
        low[..., 1:-1] = np.maximum(position - furthest, -beyond)
        high[..., 1:-1] = np.minimum(position + furthest, np.add(images.shape, beyond - 1))
        self._stride = np.full(self.start.shape[1], np.inf)
        self.sources(self._stride[None])[..., 1:-1] = images.sigma
        self._distant = cut(sky.sources)  # the light of the sources that stay as they are
        near = self._stamps(np.arange(n), self.start)[:, :, 0] * self.sources(self.start)[..., :1]
        self._distant -= self._exposure * near.sum(axis=1)
        floor = FLOOR * np.maximum(smooth, sky.least)
        self._maps = np.stack(
            [cut(images.photons), self._exposure, smooth + self._distant, floor], axis=1
        )

    def sources(self, parameters: Array) -> Array:
        """A view: (windows, sources, flux and position and spread)."""
        return parameters[:, : self.first_term].reshape(len(parameters), -1, self.per_source)

    def terms_free(self, level: Array) -> Array:
        return np.asarray(np.arange(len(self._terms)) < self._models.counts[level, None])

    def fit(self, rows: Array, parameters: Array, free: Array, level: Array) -> tuple[Array, Array]:
        """Maximise the likelihood by damped Fisher scoring. Gives the parameters and deviance."""
        parameters, n_terms = parameters.copy(), self._models.counts[level.max()]
        size = self.first_term + n_terms
        low, high = self._low[rows, :size], self._high[rows, :size]
        best = self.held(self.expansion(rows, parameters, n_terms), rows, parameters, level)
        damping, active = np.zeros(len(rows)), np.arange(len(rows))
        for _ in range(MOST_STEPS):
            here, now = Expansion(*(part[active] for part in best)), parameters[active, :size]
            pinned = np.where(here.score > 0, now >= high[active], now <= low[active])
            step = here.solved(free[active, :size] & ~pinned, damping[active])[0]
            moving = np.sum(step * here.score, axis=1) > TOLERANCE
            active, step = (
                active[moving],
                np.clip(step[moving], -self._stride[:size], self._stride[:size]),
            )
            if not len(active):
                break
            trial = parameters[active]
            trial[:, :size] = np.clip(trial[:, :size] + step, low[active], high[active])
            there = self.held(
                self.expansion(rows[active], trial, n_terms), rows[active], trial, level[active]
            )
            gain = best.deviance[active] - there.deviance
            better = gain > 0
            parameters[active[better]] = trial[better]
            for part, new in zip(best, there, strict=True):
                part[active[better]] = new[better]
            damping[active] = np.where(better, damping[active] / 10, 10 * damping[active] + 0.03)
            active = active[~better | (gain > TOLERANCE)]
        return parameters, best.deviance

    def expansion(self, rows: Array, parameters: Array, n_terms: int) -> Expansion:
        """Of the window's own pixels, in the sources' parameters and the first `n_terms`."""
        n, size = len(rows), self.first_term + n_terms
        result = Expansion(np.empty(n), np.empty((n, size)), np.empty((n, size, size)))
        kernels.expand(
            1,
            maps=self._maps[rows],
            stamps=self._stamps(rows, parameters, derivatives=True),
            terms=self._terms[:n_terms],
            parameters=np.ascontiguousarray(parameters[:, :size]),
            out_deviance=result.deviance,
            out_score=result.score,
            out_information=result.information,
        )
        return result

    def held(self, expansion: Expansion, rows: Array, parameters: Array, level: Array) -> Expansion:
        """With what the surroundings say of the sky's constant, at level 0."""
        precision, k = self._sky_precision[rows] * (level == 0), self.first_term
        score, information = expansion.score.copy(), expansion.information.copy()
        score[:, k] -= precision * parameters[:, k]
        information[:, k, k] += precision
        return Expansion(expansion.deviance + precision * parameters[:, k] ** 2, score, information)

    def outshone(self, rows: Array, parameters: Array) -> Array:
        """The light of other sources under each window's own, as a flux."""
        stamps = self._stamps(rows, parameters)[:, :, 0] * self._exposure[rows, None]
        own, near = stamps[:, 0], self.sources(parameters)[:, 1:, :1] * stamps[:, 1:]
        others = self._distant[rows] + near.sum(axis=1)
        return np.asarray(np.sum(own * others, axis=1) / (np.sum(own**2, axis=1) + 1e-200))

    def _stamps(self, rows: Array, parameters: Array, derivatives: bool = False) -> Array:
        sources = self.sources(parameters)
        position = (sources[..., 1:-1] - self._corner[rows, None]).reshape(-1, len(self._shape))
        each = [
            p.stamps(position, sources[..., -1].ravel(), self._shape, derivatives)
            for p in self._profiles
        ]
        stamps = np.concatenate(each, axis=2) if len(each) > 1 else each[0]
        return stamps.reshape(*sources.shape[:2], *stamps.shape[1:])

    def _pixels(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The flat indices of each window's pixels, and whether they lie in the image."""
        n = len(self._corner)
        index, inside = np.zeros((n, 1), np.intp), np.ones((n, 1), bool)
        for start, side, length in zip(self._corner.T, self._shape, shape, strict=True):
            own = start[:, None] + np.arange(side)
            clipped = np.clip(own, 0, length - 1)
            index = (index[:, :, None] * length + clipped[:, None]).reshape(n, -1)
            inside = (inside[:, :, None] & (own == clipped)[:, None]).reshape(n, -1)
        return index, inside
