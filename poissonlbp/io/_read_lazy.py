"""From a path to an `Image` whose data are a Dask array, read a chunk at a time."""

import hashlib
import math
import operator
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from ._errors import DAMAGED, FileError, blame
from ._formats import files_of
from ._image import Image
from ._limits import check_size
from ._read import decode, inspect, outline
from ._source import Request, Window, Windows

MOST_CHUNKS = 10**7  # Dask needs some kilobytes for each.


@dataclass(frozen=True)
class _Pixels:
    """What Dask slices. It holds no open file, so it can be sent to another machine."""

    path: Path
    windows: Windows
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, window: Window) -> NDArray[Any]:
        with blame(self.path, DAMAGED):
            return np.asarray(self.windows.read(window), self.dtype)


def read_lazy(
    path: Path, request: Request, chunks_for: Callable[[Image], tuple[int, ...]]
) -> Image:
    """Like `read`, except that the size limit bears only on what must be decoded at once.

    `chunks_for` is shown the image without its values. A file that cannot be read in parts, such
    as a PNG, is read whole.
    """
    with inspect(path, replace(request, in_parts=True)) as source:
        windows = None if source.colour or source.alpha else source.windows()
        if windows is None:
            image = decode(path, source, request.max_bytes)
            pixels: Any = image.data
        else:
            check_size(windows.scratch, request.max_bytes)
            image = outline(path, source)
            pixels = _Pixels(path, windows, source.shape, image.data.dtype)
    chunks = chunks_for(image)
    if math.prod(-(-n // size) for n, size in zip(pixels.shape, chunks, strict=True)) > MOST_CHUNKS:
        raise FileError(
            f"{path}: its shape {pixels.shape} makes over {MOST_CHUNKS:,} chunks; enlarge them"
        )
    data = da.from_array(
        pixels,
        chunks,
        name=f"read-{tokenize(fingerprint(path), request, chunks)}",
        meta=np.empty((0,) * pixels.ndim, pixels.dtype),
        getitem=operator.getitem,  # Dask would push its own kinds of index into its own getter.
    )
    return replace(image, data=data)


def fingerprint(path: Path) -> str:
    """Return a digest that changes when any of an input's files is written to."""
    digest = hashlib.sha256(os.fsencode(path.resolve()))
    for file in sorted(path.rglob("*") if path.is_dir() else files_of(path)):
        if file.is_file():
            status = file.stat()
            digest.update(ascii((file.name, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()
