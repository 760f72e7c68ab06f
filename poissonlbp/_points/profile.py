"""The image of a source at any position, between pixels too, and of any width."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from poissonlbp._array import Array
from poissonlbp._points import profile_kernels as kernels
from poissonlbp._points.points import Points

MARGIN = 3  # pixels of zeros, in which the spline dies away
PIXELS_PER_BATCH = 2**16


class Profile:
    """A PSF, interpolated by a spline through its square root.

    The root is smoother than the PSF, which matters where that is only two pixels wide, and its
    square cannot be negative.
    """

    def __init__(self, psf: Array, steps: Array) -> None:
        self._steps = steps.astype(np.float64)
        self._spline = ndimage.spline_filter(np.pad(np.sqrt(psf), MARGIN), mode="grid-constant")
        self._spline = np.pad(self._spline, 1)  # positions beyond it are clipped to these zeros
        # What the spline loses of the light, half a pixel off along each axis.
        self._loss = np.zeros(psf.ndim)
        whole = tuple(n + 2 for n in psf.shape)
        halfway = np.array(whole) // 2 + np.eye(psf.ndim) / 2
        self._loss = 1 - self.stamps(halfway, np.zeros(psf.ndim), whole).sum(axis=(1, 2))

    def stamps(
        self, position: Array, spread: Array, shape: tuple[int, ...], derivatives: bool = False
    ) -> Array:
        """Sources of unit flux in boxes of `shape`, as (sources, 1, pixels).

        With `derivatives`, those by each coordinate and by the spread follow along the second axis.
        """
        n, ndim = position.shape
        stamps = np.empty((n, ndim + 2 if derivatives else 1, math.prod(shape)))
        kernels.stamps(
            1,
            spline=self._spline.ravel(),
            lengths=np.array(self._spline.shape, np.int64),
            loss=self._loss,
            steps=self._steps,
            position=np.ascontiguousarray(position, np.float64),
            sides=np.array(shape, np.int64),
            out=stamps,
        )
        if (wide := spread > 0).any():
            stamps[wide] = self._widened(stamps[wide], spread[wide], shape)
        return stamps

    def _widened(self, stamps: Array, spread: Array, shape: tuple[int, ...]) -> Array:
        """Diffusion on the lattice, with walls that keep the light in the box."""
        axes = tuple(range(2, 2 + len(shape)))
        rates = [
            (1 - np.cos(np.pi * np.arange(n) / n)) / step**2
            for n, step in zip(shape, self._steps, strict=True)
        ]
        decay = np.exp(-np.multiply.outer(spread, sum(np.ix_(*rates))))
        modes = fft.dctn(stamps.reshape(*stamps.shape[:2], *shape), axes=axes)
        return np.asarray(fft.idctn(modes * decay[:, None], axes=axes).reshape(stamps.shape))

    def add_to(self, image: Array, points: Points) -> None:
        """Add the whole of each source's light."""
        own = np.array(self._spline.shape) // 2 - MARGIN
        margin = np.ceil(4 * points.width).astype(int)
        for extra in np.unique(margin):
            half = np.minimum(own + extra, np.add(image.shape, extra + MARGIN))
            box, rows = tuple(2 * half + 1), np.flatnonzero(margin == extra)
            for batch in np.array_split(
                rows, -(-len(rows) // (PIXELS_PER_BATCH // math.prod(box) + 1))
            ):
                corners = np.rint(points.position[batch]).astype(int) - half
                stamps = self.stamps(points.position[batch] - corners, points.spread[batch], box)
                stamps *= points.flux[batch, None, None]
                starts = np.clip(corners, 0, image.shape)
                stops = np.clip(corners + box, starts, image.shape)
                bounds = np.stack([starts, stops, starts - corners, stops - corners], 1).tolist()
                for stamp, (start, stop, first, last) in zip(stamps, bounds, strict=True):
                    part = stamp.reshape(box)[tuple(map(slice, first, last))]
                    image[tuple(map(slice, start, stop))] += part


def light(points: Points, psf: Array, shape: tuple[int, ...], spacing: Sequence[float]) -> Array:
    """psf ∗ points, per unit exposure, in an image of `shape`."""
    image = np.zeros(shape)
    Profile(psf, np.divide(spacing, min(spacing))).add_to(image, points)
    return image
