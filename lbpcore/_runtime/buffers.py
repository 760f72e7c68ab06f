"""Arrays aligned to cache lines, in the layout that the kernels take."""

import itertools
import math
from collections.abc import Collection
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lbpcore._runtime import thread_pool

Array = NDArray[Any]

CACHE_LINE = 64


class WorkSpace(NamedTuple):
    """Two sets of fields, each an array of the shape (n, depth, height, width)."""

    interleaved: Array  # the same row of all the fields is adjacent, to be read as one stream
    separate: Array


def padded_width(width: int, dtype: DTypeLike = np.float32) -> int:
    """The least width, no less than `width`, that fills whole cache lines."""
    return width + -width % (CACHE_LINE // np.dtype(dtype).itemsize)


def zeros(shape: tuple[int, ...], dtype: DTypeLike, workers: int) -> Array:
    """Like ``np.zeros``, which would clear recycled memory on one thread."""
    array = np.empty(shape, dtype)
    thread_pool.clear(workers, array)
    return array


def aligned_rows(n: int, width: int, dtype: DTypeLike = np.float32, workers: int = 1) -> Array:
    """`n` rows of zeros, at least `width` long.

    Rows start on a cache line, and are an odd number of lines long so that they use different
    cache sets.
    """
    per_line = CACHE_LINE // np.dtype(dtype).itemsize
    padded = (math.ceil(width / per_line) | 1) * per_line
    memory = zeros((n * padded + per_line,), dtype, workers)
    start = -memory.ctypes.data % CACHE_LINE // memory.itemsize
    return memory[start : start + n * padded].reshape(n, padded)


def aligned_arrays(shapes: Collection[tuple[int, ...]], dtype: DTypeLike) -> list[Array]:
    """Contiguous arrays, not cleared, each on a cache line and all cut from one allocation."""
    sizes = [padded_width(math.prod(shape), dtype) for shape in shapes]
    memory = np.empty(sum(sizes) + CACHE_LINE, dtype)
    starts = itertools.accumulate(
        sizes, initial=-memory.ctypes.data % CACHE_LINE // memory.itemsize
    )
    return [
        memory[start : start + math.prod(shape)].reshape(shape)
        for shape, start in zip(shapes, starts, strict=False)
    ]


def work_space(
    n_interleaved: int, n_separate: int, shape: tuple[int, ...], dtype: DTypeLike, workers: int
) -> WorkSpace:
    """Fields of zeros, all cut from one allocation, which the system can give huge pages."""
    depth, height, width = (1, 1, *shape)[-3:]
    n_rows = depth * height * (n_interleaved + n_separate)
    memory = aligned_rows(n_rows, width, dtype, workers)[:, :width]
    cut = depth * height * n_interleaved
    interleaved = memory[:cut].reshape(depth, height, n_interleaved, width).transpose(2, 0, 1, 3)
    return WorkSpace(interleaved, memory[cut:].reshape(n_separate, depth, height, width))


@lru_cache(maxsize=64)
def constant_field(value: float, shape: tuple[int, ...]) -> Array:
    """A float32 field of one value, which takes the memory of one row."""
    row = np.full(shape[-1], value, np.float32)
    return np.ndarray(shape, np.float32, row, strides=(0, 0, 4))


def as_field(array: Array) -> Array:
    """A view with the three axes that kernels take."""
    return array[(np.newaxis,) * (3 - array.ndim)]
