"""From a path to an `Image` whose data are a Dask array, read a chunk at a time."""

import hashlib
import math
import operator
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
from dask.base import tokenize

from poissonlbp.io import FileError, Image
from poissonlbp.io._internal import ReadOptions, files_of, is_zarr, open_in_parts

MOST_CHUNKS = 10**7  # Dask needs some kilobytes for each.


def read_lazy(
    path: Path, options: ReadOptions, chunks_for: Callable[[Image], tuple[int, ...]]
) -> Image:
    """Like `io.read`, except that the size limit applies only to what is decoded at once.

    `chunks_for` chooses the shape of a chunk, from the image's shape, axes and spacing.
    """
    image = open_in_parts(path, options)
    shape, chunks = image.data.shape, chunks_for(image)
    n_chunks = math.prod(math.ceil(n / size) for n, size in zip(shape, chunks, strict=True))
    if n_chunks > MOST_CHUNKS:
        raise FileError(
            f"{path}: its shape {shape} makes over {MOST_CHUNKS:,} chunks; enlarge them"
        )
    data = da.from_array(
        image.data,
        chunks,
        name=f"read-{tokenize(fingerprint(path), options, chunks)}",
        meta=np.empty((0,) * len(shape), image.data.dtype),
        getitem=operator.getitem,  # Dask would push its own kinds of index into its own getter.
    )
    return replace(image, data=data)


def fingerprint(path: Path) -> str:
    """Return a digest that changes when any of an input's files is written to."""
    digest = hashlib.sha256(os.fsencode(path.resolve()))
    for file in sorted(path.rglob("*") if is_zarr(path) else files_of(path)):
        if file.is_file():
            status = file.stat()
            digest.update(ascii((file.name, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()
