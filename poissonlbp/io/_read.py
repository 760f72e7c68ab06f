"""From a path to an `Image`: inspect, check the size, decode."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from . import _colour, _formats
from ._errors import DAMAGED, FileError, blame, damaged
from ._image import Image, names_axes, tidy_spacing
from ._limits import MAX_BYTES, check_size
from ._source import Request, Source


def read(
    path: str | os.PathLike[str],
    *,
    hdu: int | str | None = None,
    key: int | str | None = None,
    max_bytes: float = MAX_BYTES,
) -> Image:
    """Read an image, a stack or a map from a file.

    Parameters
    ----------
    path : str or path-like
        A TIFF, FITS, PNG, ``.npy``, ``.npz`` or text file, or a Zarr folder.
    hdu : int or str, optional
        The FITS extension: a number, a name, or a name and version such as ``"SCI,2"``.
        The default is the first that holds an image.
    key : int or str, optional
        The name of an array in an ``.npz`` file or a Zarr group, or the number or name of a
        TIFF series.
    max_bytes : int, optional
        The largest decoded size to accept, 4 GiB by default. ``math.inf`` lifts the limit.

    Returns
    -------
    Image
        The values, never rescaled, with their axes, spacing and metadata.

    Raises
    ------
    FileError
        If the file is missing, damaged, ambiguous, too large, or holds no image.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "map.csv")
    ...     _ = path.write_text("Fe K\\n0;3;1\\n2;0;5\\n")
    ...     image = read(path)
    >>> image.axes, image.data.tolist()
    ('YX', [[0, 3, 1], [2, 0, 5]])
    """
    if not max_bytes > 0:
        raise ValueError(f"max_bytes must be a positive number of bytes, not {max_bytes!r}")
    path = Path(path)
    with inspect(path, Request(hdu, key, max_bytes)) as source:
        return decode(path, source, max_bytes)


def decode(path: Path, source: Source, max_bytes: float) -> Image:
    """Decode the whole of an open image."""
    check_size(math.prod(source.shape) * source.dtype.itemsize, max_bytes, source.scratch)
    data = source.decode()
    if data.shape != source.shape:
        raise damaged(f"it declares shape {source.shape} and holds {data.shape}")
    data, axes = _colour.simplify(path, data, source)
    data = data.astype(data.dtype.newbyteorder("="), order="C", copy=False)
    spacing = tidy_spacing(source.spacing, axes)
    return Image(data, axes, spacing, source.metadata, path.absolute())


def outline(path: Path, source: Source) -> Image:
    """Describe an open image as stored, with zeros that take no memory for its values."""
    zeros = np.broadcast_to(np.zeros((), source.dtype.newbyteorder("=")), source.shape)
    spacing = tidy_spacing(source.spacing, source.axes)
    return Image(zeros, source.axes, spacing, source.metadata, path.absolute())


@contextmanager
def inspect(path: Path, request: Request) -> Iterator[Source]:
    """Open a file and describe its image. Any failure inside the block becomes a `FileError`."""
    with blame(path, DAMAGED):
        found = _formats.of_input(path)
        for option, value in (("hdu", request.hdu), ("key", request.key)):
            if value is not None and option != found.selector:
                remedy = f"use {found.selector}" if found.selector else "leave it out"
                raise FileError(f"{option} does not apply to a {found.name} file; {remedy}")
        with found.codec().inspect(path, request) as source:
            if source.dtype.kind not in "buif":
                raise FileError(
                    f"holds values of type {source.dtype}; save a plain array of real numbers"
                )
            if not names_axes(source.axes, len(source.shape)) or min(source.shape) < 1:
                raise FileError(
                    f"holds an array of shape {source.shape}, which is no image; "
                    "save one with rows and columns"
                )
            yield source
