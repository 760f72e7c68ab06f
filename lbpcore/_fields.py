"""Filters and pixel-by-pixel formulas on float32 fields, threaded."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from lbpcore import _kernels
from lbpcore._buffers import Array

BLUR_REACH = 2.5  # in standard deviations


@cache
def gaussian(width: float) -> Array:
    reach = int(BLUR_REACH * width + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.asarray(weights / weights.sum(), np.float32)


@lru_cache(maxsize=64)
def constant(value: float, shape: tuple[int, ...]) -> Array:
    """A field that costs one row."""
    row = np.full(shape[-1], value, np.float32)
    return np.ndarray(shape, np.float32, row, strides=(0, 0, 4))


@dataclass(frozen=True)
class Fields:
    """Operations on the fields of one lattice."""

    workers: int
    spacing: tuple[float, ...]  # in depth, down and along, the least being 1
    deep: bool  # whether the planes are coupled

    def apply(
        self,
        formula: Callable[..., None],
        first: Array,
        *others: Array | float,
        constants: tuple[float, ...] = (),
        out: int | tuple[Array, ...] = 1,
    ) -> tuple[Array, ...]:
        """Run a kernel of ``pixels.pyx``, into the fields `out` or that many new ones."""
        shape = first.shape
        fields = first, *[constant(f, shape) if isinstance(f, float) else f for f in others]
        if isinstance(out, int):
            out = tuple([np.empty(shape, np.float32) for _ in range(out)])
        formula(self.workers, fields, out, constants)
        return out

    def blur(self, field: Array, width: float) -> Array:
        """A Gaussian blur with mirrored borders; `width` is in units of the least spacing."""
        depth, down, along = (gaussian(width / step) for step in self.spacing)
        if self.deep and len(depth) > 1:
            source, field = field, np.empty(field.shape, np.float32)
            turned = source.swapaxes(0, 1), depth, gaussian(0.1), field.swapaxes(0, 1)
            _kernels.filters.convolve(self.workers, *turned)
        out = np.empty(field.shape, np.float32)
        _kernels.filters.convolve(self.workers, field, down, along, out)
        return out

    def shrink(
        self, field: Array, shape: tuple[int, ...], *, mean: bool = False, repeat: bool = True
    ) -> Array:
        """Sum, or average, over bins of two along the axes where `shape` is half as long.

        With `repeat`, an odd pixel at the end fills its bin by counting twice.
        """
        out = np.empty(shape, np.float32)
        scale = 1 / bin_size(field.shape, shape) if mean else 1
        _kernels.filters.shrink(self.workers, field, scale, repeat, out)
        return out

    def enlarge(self, bins: Array, shape: tuple[int, ...], *, mean: bool = False) -> Array:
        """Smooth pixels from which `shrink` gives `bins` again."""
        out = np.empty(shape, np.float32)
        scale = 1 if mean else 1 / bin_size(shape, bins.shape)
        _kernels.filters.enlarge(self.workers, bins, scale, out)
        return out

    def average(
        self,
        fields: tuple[Array, ...],
        features: tuple[Array, ...],
        sharpness: Array,
        radius: int,
        *,
        purity: bool,
    ) -> tuple[Array, ...]:
        """The outputs of ``nonlocal_means.average``, of which the last overwrites `sharpness`."""
        out = *(np.empty_like(sharpness) for _ in range(len(fields) + purity)), sharpness
        _kernels.nonlocal_means.average(self.workers, fields, features, sharpness, radius, out)
        return out


def bin_size(fine: tuple[int, ...], coarse: tuple[int, ...]) -> int:
    return math.prod(1 if a == b else 2 for a, b in zip(fine, coarse, strict=True))
