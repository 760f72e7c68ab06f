"""Uncompressed, contiguous pixels in a file, read and written a window at a time."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np
from numpy.typing import NDArray

from poissonlbp.io._errors import damaged
from poissonlbp.io._image import Window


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

    def check_complete(self, path: Path) -> None:
        if self.end > path.stat().st_size:
            raise damaged("its pixel data are cut short")

    def read(self, path: Path, window: Window) -> NDArray[Any]:
        mapped = np.memmap(path, self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(mapped[window])

    def write(self, file: BinaryIO, window: Window, values: NDArray[Any]) -> None:
        """Write by seeking: through a memory map, a full disk would kill the process."""
        if self.axes is not None:
            window, values = tuple(window[axis] for axis in self.axes), values.transpose(self.axes)
        stored = values.astype(np.int64) - self.zero if self.zero else values
        stored = stored.astype(self.dtype, order="C")
        split = [axis for axis, n in enumerate(self.shape) if stored.shape[axis] != n]
        outer = max(split, default=0)  # From this axis on, the values are contiguous.
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        corner = sum(part.start * stride for part, stride in zip(window, strides, strict=True))
        for index in np.ndindex(stored.shape[:outer]):
            start = corner + sum(i * stride for i, stride in zip(index, strides, strict=False))
            file.seek(self.offset + start * self.dtype.itemsize)
            file.write(stored[index].data)
