"""Uncompressed, contiguous pixels in a file, read and written a window at a time."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np
from numpy.typing import NDArray

from poissonlbp.io._errors import damaged
from poissonlbp.io._image import Window

_MOST_MAPPED = 2**25  # bytes at once: a process may have less address space than the file is long


@dataclass(frozen=True)
class RawLayout:
    """Where the pixels start, and how they are stored. FITS stores a value less its `zero`."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"] = "C"
    zero: int = 0
    axes: tuple[int, ...] | None = None  # the image's axes, in the order in which they are written

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    @property
    def _strides(self) -> list[int]:
        return [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]

    def check_complete(self, path: Path) -> None:
        if self.end > path.stat().st_size:
            raise damaged("its pixel data are cut short")

    def read(self, path: Path, window: Window) -> NDArray[Any]:
        if self.order == "F":
            return replace(self, shape=self.shape[::-1], order="C").read(path, window[::-1]).T
        spans = [range(n)[part] for n, part in zip(self.shape, window, strict=True)]
        values = np.empty([len(span) for span in spans], self.dtype)
        strides = [self.dtype.itemsize * stride for stride in self._strides]
        corner = sum(span.start * stride for span, stride in zip(spans, strides, strict=True))
        if values.size:
            with path.open("rb") as file:
                _copy_strided(file, self.offset + corner, strides, values)
        return values

    def write(self, file: BinaryIO, window: Window, values: NDArray[Any]) -> None:
        """Write by seeking: through a memory map, a full disk would kill the process."""
        if self.axes is not None:
            window, values = tuple(window[axis] for axis in self.axes), values.transpose(self.axes)
        stored = values.astype(np.int64) - self.zero if self.zero else values
        stored = stored.astype(self.dtype, order="C")
        split = [axis for axis, n in enumerate(self.shape) if stored.shape[axis] != n]
        outer = max(split, default=0)  # From this axis on, the values are contiguous.
        strides = self._strides
        corner = sum(part.start * stride for part, stride in zip(window, strides, strict=True))
        for index in np.ndindex(stored.shape[:outer]):
            start = corner + sum(i * stride for i, stride in zip(index, strides, strict=False))
            file.seek(self.offset + start * self.dtype.itemsize)
            file.write(stored[index].data)


def _copy_strided(file: BinaryIO, start: int, strides: list[int], out: NDArray[Any]) -> None:
    """Fill `out` from the file, in halves until the bytes that a part spans are few enough."""
    size = out.itemsize + sum((n - 1) * step for n, step in zip(out.shape, strides, strict=True))
    if size <= _MOST_MAPPED:
        mapped = np.memmap(file, np.uint8, "r", start, size)
        out[...] = np.ndarray(out.shape, out.dtype, mapped, strides=strides)
        return
    axis = next(axis for axis, n in enumerate(out.shape) if n > 1)
    first, second = np.array_split(out, 2, axis)
    _copy_strided(file, start, strides, first)
    _copy_strided(file, start + first.shape[axis] * strides[axis], strides, second)
