"""NumPy's ``.npy`` files. Nothing is ever unpickled."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ._errors import FileError, damaged
from ._image import Image, default_axes
from ._raw import Raw
from ._record import Record
from ._source import Request, Source, Windows


@contextmanager
def inspect(path: Path, request: Request) -> Iterator[Source]:
    """Describe the file's array."""
    with path.open("rb") as file:
        source = describe(file, path.stat().st_size)
        yield replace(source, windows=lambda: _windows(path))


def _windows(path: Path) -> Windows:
    mapped = npy.open_memmap(path, "r")
    raw = Raw(mapped.offset, mapped.shape, mapped.dtype, "C" if mapped.flags.c_contiguous else "F")
    return Windows(partial(raw.read, path.absolute()))


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape and type of the array that starts here."""
    major, _ = npy.read_magic(file)
    if major > 1:  # NumPy would read a header of up to 4 GiB before it judged the length.
        if int.from_bytes(file.read(4), "little") >= 2**16:
            raise damaged("its header is too long")
        file.seek(npy.MAGIC_LEN)
    reader = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, dtype = reader(file)
    return shape, dtype


def describe(file: IO[bytes], size: int) -> Source:
    """Describe the array in a stream of `size` bytes."""
    shape, dtype = read_header(file)
    if dtype.hasobject:
        raise FileError("holds Python objects, which are never unpickled; save an array of numbers")
    if dtype.names:
        raise FileError("holds a table with named columns; bin it into an image first")
    start = file.tell()

    def decode() -> NDArray[Any]:
        if start + math.prod(shape) * dtype.itemsize > size:
            raise damaged("the array is cut short")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)

    return Source(shape, dtype, default_axes(len(shape)), decode)


def check(path: Path, axes: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Accept every image."""


def save(file: BinaryIO, path: Path, image: Image, record: Record) -> None:
    """Write the array alone: the format has no room for more."""
    np.save(file, image.data, allow_pickle=False)


def reserve(file: BinaryIO, path: Path, image: Image, record: Record) -> Raw:
    """Write the header alone."""
    shape, dtype = image.data.shape, image.data.dtype
    npy.write_array_header_1_0(file, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    return Raw(file.tell(), shape, dtype)
