"""Arrays laid out as the kernels like them."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

CACHE_LINE = 64


def bundle(n: int, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    """`n` fields of zeros, as one array of the shape (n, depth, height, width).

    The same row of all the fields is adjacent in memory, so a kernel reads one stream. Rows start
    on a cache line and are an odd number of lines long, so that they use different cache sets.
    """
    depth, height, width = (1, 1, *shape)[-3:]
    size = np.dtype(dtype).itemsize
    padded = width
    if width * size >= CACHE_LINE:
        padded = (math.ceil(width * size / CACHE_LINE) | 1) * CACHE_LINE // size
    length = depth * height * n * padded
    memory = np.zeros(length + CACHE_LINE // size, dtype)
    start = -memory.__array_interface__["data"][0] % CACHE_LINE // size
    rows = memory[start : start + length].reshape(depth, height, n, padded)
    return rows.transpose(2, 0, 1, 3)[..., :width]


def as_field(array: Array) -> Array:
    """A view with the three axes that kernels take."""
    return array[(np.newaxis,) * (3 - array.ndim)]
