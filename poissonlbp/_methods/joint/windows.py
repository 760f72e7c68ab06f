"""Sums over Gaussian windows whose weight is 1 at the centre, so that they count photons."""

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods.shared.filters import BLUR_RADIUS, Filters


class Window:
    def __init__(self, filters: Filters, shape: tuple[int, ...], sigma: float) -> None:
        self._filters, self._sigma = filters, sigma
        self.size = 1.0  # the sum of the weights
        self.own_weight: Array = np.ones((1, 1, 1), np.float32)  # more at the mirrored borders
        for axis in range(0 if filters.volume else 1, 3):
            width, length = sigma / filters.spacing[axis], shape[axis]
            radius = int(BLUR_RADIUS * width + 0.5)
            offsets = np.arange(-radius, radius + 1)
            weights = np.exp(-0.5 * (offsets / width) ** 2)
            folded = np.bincount(offsets % (2 * length), weights, 2 * length)
            own = (folded[0] + folded[1::2]).astype(np.float32)
            self.size *= float(weights.sum())
            self.own_weight = self.own_weight * own.reshape(-1, *[1] * (2 - axis))

    def mean(self, field: Array) -> Array:
        return self._filters.blur(np.ascontiguousarray(field, np.float32), self._sigma)

    def sum(self, field: Array) -> Array:
        return self.mean(field) * np.float32(self.size)
