"""The search: add sources until no more appear, and then drop those that clutter explains."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from lbpcore._api import run_in_threads
from poissonlbp._array import Array
from poissonlbp._points.chains import chain_lengths
from poissonlbp._points.diffuse import DiffuseModels
from poissonlbp._points.images import Images
from poissonlbp._points.judge import judged, rough_spread
from poissonlbp._points.points import Points
from poissonlbp._points.profile import Profile
from poissonlbp._points.survey import Survey, Surveyor
from poissonlbp._points.windows import Windows

GROWING_ROUNDS, PRUNING_ROUNDS = 8, 20  # at most
CANDIDATE_MARGIN = 1.0  # standard deviations by which the survey may underrate a source
# Distances, in sigmas.
SAME = 1.5  # a peak this near to one that was tried is not tried again
APART = 3.5  # new candidates are at least so far from each other
CLOSE = 4.5  # sources are fitted together
MOST_NEIGHBOURS = 4
# A source is plainly a point from this factor over the threshold, and below this extension.
PLAIN, POINTLIKE = 1.2, 2.0
NEARBY, CROWD = 8, 0.5  # of so many sources this part is plain in a crowd, and less among knots
LONG_CHAIN = 8  # sources in a row, which even a crowd seldom has
SETTLED = 0.3  # standard deviations by which a fit may change without disturbing its neighbours
PIXELS_PER_BATCH = 2**17


class Findings(NamedTuple):
    points: Points  # in the order of their positions
    n_confused: int  # peaks that the photons support, but that clutter explains


def find_points(
    images: Images, threshold: float, workers: int = 1, widest: float = math.inf
) -> Findings:
    """The sources whose significance reaches `threshold`.

    If only those of a spread below `widest` are wanted, a stage ends once their number holds. A
    close pair looks wide in the first round. But in a volume, whose fits are slow, wide candidates
    are not tried at all.
    """
    search = _Search(images, threshold, workers, widest)

    def repeat(stage: Callable[[], bool], rounds: int) -> None:
        wanted = -1
        for _ in range(rounds):
            if not stage():
                break
            if widest < math.inf:
                before, wanted = wanted, search.count_below(widest)
                if wanted == before:
                    break

    repeat(search.grow, GROWING_ROUNDS)
    n_peaks = search.sort_out()
    repeat(search.prune, PRUNING_ROUNDS)
    points = search.with_clutter()
    points = points[points.significance >= threshold]
    return Findings(points[np.lexsort(points.position.T[::-1])], n_peaks - len(points))


class _Search:
    def __init__(self, images: Images, threshold: float, workers: int, widest: float) -> None:
        self._widest = widest if len(images.shape) == 3 else math.inf
        self._images, self._threshold, self._workers = images, threshold, workers
        self._profiles = [Profile(psf, images.steps) for psf in images.psfs]
        self._models = DiffuseModels(images)
        self._surveyor = Surveyor(images, self._profiles, self._models, workers)
        self._tried = nowhere = np.zeros((0, len(images.shape)))
        self._changed = nowhere  # the places where the last round added, moved or dropped light
        self._points = Points.at(nowhere, np.zeros(0, int))
        self._first_level = np.zeros(0, int)  # that from which each source's last fit began
        self._fixed = np.zeros(0, bool)
        self._survey = Survey(self._surveyor, self._points)

    def grow(self) -> bool:
        """Add the candidates that the photons support. Tells whether there were any."""
        new = self._narrow(self._candidates())
        if not len(new):
            return False
        known = len(self._points)
        self._refit(new)
        kept = self._keep(self._points.significance)
        self._tried = np.concatenate([self._tried, new.position[~kept[known:]]])
        return bool(kept[known:].any())

    def sort_out(self) -> int:
        """Drop long chains, and fix crowds of points. Gives the number of sources before that.

        A source that is dropped becomes clutter to its neighbours. So pruning undoes the rest of a
        chain, but it would also sweep through a crowd of true sources, if they were not fixed.
        """
        self._refit(self._points[:0])
        points = self.with_clutter()
        lengths = chain_lengths(points.position / self._images.sigma, points.flux)
        plain = (points.significance >= PLAIN * self._threshold) & (points.extension < POINTLIKE)
        plain &= lengths == 1
        self._fixed = plain & (self._mean_nearby(plain, points.position) >= CROWD)
        self._points[self._fixed] = points[self._fixed]  # with their clutter, from now on
        if (long := lengths >= LONG_CHAIN).any():
            self._retain(~long, changed=long)
            self._refit(self._points[:0])
        return len(points)

    def prune(self) -> bool:
        """Drop the sources that clutter explains. Tells whether there were any."""
        significance = self.with_clutter().significance
        if np.all(significance >= self._threshold) or self._keep(significance).all():
            return False
        self._refit(self._points[:0])
        return True

    def count_below(self, spread: float) -> int:
        points = self.with_clutter()
        plain = points.significance >= self._threshold / 2  # their neighbours are clutter as yet
        return int(np.count_nonzero(plain & (points.best_spread < spread)))

    def with_clutter(self) -> Points:
        points = self._points
        clutter = self._survey.clutter(points.position)[np.arange(len(points)), points.level]
        clutter[self._fixed] = 1
        # Clutter multiplies the sky's part of the variance, and not the source's own.
        sky_part = (points.flux / (points.significance * points.flux_std + 1e-200)).clip(0, 1) ** 2
        factor = np.sqrt(1 + (clutter - 1) * sky_part)
        return replace(
            points,
            significance=points.significance / np.sqrt(clutter),
            flux_std=points.flux_std * factor,
            position_std=points.position_std * factor[:, None],
            spread_std=points.spread_std * factor,
        )

    def _candidates(self) -> Points:
        found, height = self._survey.candidates(self._threshold - CANDIDATE_MARGIN)
        fresh = ~self._near(found.position, self._tried, SAME)
        found = found[fresh][np.lexsort((-height[fresh], found.level[fresh]))]
        outdone = self._tree(found.position).query_pairs(APART, output_type="ndarray")[:, 1]
        found = found[~np.isin(np.arange(len(found)), outdone)]
        # A pair that was fitted as one leaves a peak on either side, but needs only one more.
        distance, host = self._tree(self._points.position).query(
            found.position / self._images.sigma
        )
        host = np.where(distance < CLOSE, host, -1 - np.arange(len(found)))
        return found[np.sort(np.unique(host, return_index=True)[1])]

    def _narrow(self, new: Points) -> Points:
        if self._widest == math.inf:
            return new
        spread = np.empty(len(new))

        def fit(members: Array) -> None:
            spread[members[:, 0]] = rough_spread(self._windows(new, members))

        run_in_threads(fit, self._split(np.arange(len(new))[:, None]), self._workers)
        self._tried = np.concatenate([self._tried, new.position[spread >= self._widest]])
        return new[spread < self._widest]

    def _windows(self, points: Points, members: Array) -> Windows:
        sky = self._survey.sky
        return Windows(self._images, self._profiles, self._models, sky, points, members)

    def _refit(self, new: Points) -> None:
        """Fit the `new` sources, and those whose surroundings have changed."""
        old, survey = self._points, self._survey
        level = np.concatenate([survey.best_level(old.position), new.level])
        stale = self._near(old.position, self._changed, 2 * self._images.reach)
        stale |= self._near(old.position, new.position, CLOSE)
        stale |= level[: len(old)] != self._first_level
        stale &= ~self._fixed
        self._fixed = np.concatenate([self._fixed, np.zeros(len(new), bool)])
        rows = np.flatnonzero(np.concatenate([stale, np.ones(len(new), bool)]))
        before, after = Points.joined(old, new), Points.joined(old, new)
        clutter = survey.clutter(before.position)

        def fit(members: Array) -> None:
            own = members[:, 0]
            after[own] = judged(
                self._windows(before, members), level[own], clutter[own], self._threshold
            )

        run_in_threads(fit, self._batches(before, rows, level), self._workers)
        moved = np.any(abs(after.position - before.position) > SETTLED * after.position_std, axis=1)
        moved |= abs(after.flux - before.flux) > SETTLED * after.flux_std
        self._points, self._first_level, self._moved = after, level, moved
        self._was_lit = before.flux > 0

    def _batches(self, points: Points, rows: Array, level: Array) -> list[Array]:
        """These sources, each with its close neighbours, in batches of like windows."""
        if not len(rows):
            return []
        tree = self._tree(points.position)
        members = tree.query(tree.data[rows], MOST_NEIGHBOURS + 1, distance_upper_bound=CLOSE)[1]
        members = np.where(members == rows[:, None], members[:, :1], members)  # of two at one place
        members[:, 0] = rows
        members = members[np.argsort(level[rows], kind="stable")]
        sizes = np.count_nonzero(members < len(points), axis=1)
        return [batch for n in np.unique(sizes) for batch in self._split(members[sizes == n, :n])]

    def _split(self, members: Array) -> list[Array]:
        pixels = math.prod(self._images.window) * len(self._profiles) * members.shape[1]
        length = PIXELS_PER_BATCH // pixels + 1
        return [members[start : start + length] for start in range(0, len(members), length)]

    def _keep(self, significance: Array) -> Array:
        """Drop the insignificant. Of two that share one source's light, only the weaker goes."""
        points = self._points
        kept = significance >= self._threshold
        pairs = self._tree(points.position).query_pairs(CLOSE, output_type="ndarray")
        pairs = pairs[~kept[pairs].any(axis=1) & self._was_lit[pairs].any(axis=1)]
        stronger = pairs[np.arange(len(pairs)), np.argmax(points.flux[pairs], axis=1)]
        kept[stronger] = True
        dropped_light = self._was_lit | np.isin(np.arange(len(points)), pairs)
        self._retain(kept, changed=np.where(kept, self._moved, dropped_light))
        return np.asarray(kept)

    def _retain(self, kept: Array, changed: Array) -> None:
        self._changed, self._points = self._points.position[changed], self._points[kept]
        self._first_level, self._fixed = self._first_level[kept], self._fixed[kept]
        if len(self._changed):
            del self._survey  # to free its maps first
            self._survey = Survey(self._surveyor, self._points)

    def _mean_nearby(self, values: Array, position: Array) -> Array:
        """Over each source and the nearest others."""
        if len(values) < 2:
            return values
        tree = self._tree(position)
        return np.asarray(values[tree.query(tree.data, min(NEARBY, len(values)))[1]].mean(axis=1))

    def _tree(self, position: Array) -> KDTree:
        return KDTree(position / self._images.sigma)

    def _near(self, position: Array, places: Array, distance: float) -> Array:
        return np.asarray(self._tree(places).query(position / self._images.sigma)[0] < distance)
