"""Arrays laid out as the kernels like them."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lbpcore import _crew

Array = NDArray[Any]

CACHE_LINE = 64


def whole_lines(width: int, dtype: DTypeLike = np.float32) -> int:
    """The least width, no less than `width`, that fills whole cache lines."""
    return width + -width % (CACHE_LINE // np.dtype(dtype).itemsize)


def zeros(shape: tuple[int, ...], dtype: DTypeLike, workers: int) -> Array:
    """Like ``np.zeros``, which would clear recycled memory on one thread."""
    array = np.empty(shape, dtype)
    _crew.clear(workers, array)
    return array


def rows(n: int, width: int, dtype: DTypeLike = np.float32, workers: int = 1) -> Array:
    """`n` rows of zeros, at least `width` long.

    Rows start on a cache line, and are an odd number of lines long so that they use different
    cache sets.
    """
    per_line = CACHE_LINE // np.dtype(dtype).itemsize
    padded = (math.ceil(width / per_line) | 1) * per_line
    memory = zeros((n * padded + per_line,), dtype, workers)
    start = -memory.ctypes.data % CACHE_LINE // memory.itemsize
    return memory[start : start + n * padded].reshape(n, padded)


def work_space(
    n_bundled: int, n_apart: int, shape: tuple[int, ...], dtype: DTypeLike, workers: int
) -> tuple[Array, Array]:
    """Two sets of fields of zeros, each an array of the shape (n, depth, height, width).

    In the first, the same row of all the fields is adjacent, so a kernel that needs them all reads
    one stream. Both are cut from one allocation, which the system can give huge pages.
    """
    depth, height, width = (1, 1, *shape)[-3:]
    memory = rows(depth * height * (n_bundled + n_apart), width, dtype, workers)[:, :width]
    cut = depth * height * n_bundled
    bundled = memory[:cut].reshape(depth, height, n_bundled, width).transpose(2, 0, 1, 3)
    return bundled, memory[cut:].reshape(n_apart, depth, height, width)


def as_field(array: Array) -> Array:
    """A view with the three axes that kernels take."""
    return array[(np.newaxis,) * (3 - array.ndim)]
