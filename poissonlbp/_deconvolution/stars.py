"""Stars and beads, which no smooth prior gives their pixel back. They are fitted as points."""

import itertools
import math

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods.shared.filters import Filters
from poissonlbp._points.images import Images
from poissonlbp._points.points import Points
from poissonlbp._points.search import find_points

# A source is a point if the photons show its own variance, in least spacings squared, to be below
# this with two standard deviations to spare. Anything that may be wider is left to the steps.
WIDEST = 0.7
SPARE = 2.0
LEAST_SIGNIFICANCE = 10.0


def find(images: Images, workers: int) -> Points:
    """None is sought where no place has photons enough to show that."""
    # N photons give a source's variance to about σ² √(2 / N).
    needed = max(
        2 * (SPARE * np.min(images.sigma * images.steps) ** 2 / WIDEST) ** 2 / len(images.shape),
        LEAST_SIGNIFICANCE**2,
    )
    if _brightest(images, workers) < needed:
        return Points.at(np.zeros((0, len(images.shape))), np.zeros(0, int))
    points = find_points(images, LEAST_SIGNIFICANCE, workers, WIDEST).points
    return points[~points.extended & (points.widest(SPARE) < WIDEST)]


def _brightest(images: Images, workers: int) -> float:
    """About the most photons that any source has."""
    signal = np.asarray((images.photons - images.background).sum(axis=0), np.float32)
    signal = np.ascontiguousarray(signal.reshape(-1, *signal.shape[-2:]))
    filters = Filters(workers, (1.0, *(1 / images.sigma))[-3:], volume=len(images.shape) == 3)
    near = filters.blur(signal, 1.0)
    near -= filters.blur(near, 2.0)
    return 1.5 * float(near.max()) * filters.pixels_averaged(1.0)


def add(points: Points, intensity: Array, std: Array) -> None:
    """Share each point's light among the pixels around it, unless it may be centred on one."""
    nearest = np.rint(points.position)
    offset = points.position - nearest
    offset *= np.clip(1 - (SPARE * points.position_std / (offset + 1e-30)) ** 2, 0, 1)
    doubt = np.minimum(points.position_std, 0.5)
    for steps in itertools.product((-1, 0, 1), repeat=intensity.ndim):
        along = np.maximum(1 - abs(offset - steps), 0)
        share, pixel = along.prod(axis=1), (nearest + steps).astype(np.intp)
        error = np.hypot(
            share * points.flux_std,
            points.flux * ((along + doubt).prod(axis=1) - share) / math.sqrt(intensity.ndim),
        )
        inside = np.all((pixel >= 0) & (pixel < intensity.shape), axis=1)
        where = tuple(pixel[inside].T)
        np.add.at(intensity, where, (share * points.flux)[inside])
        np.hypot.at(std, where, error[inside])
