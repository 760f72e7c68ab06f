"""NumPy's ``.npy`` files. Nothing is ever unpickled."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO, Literal, NamedTuple

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from poissonlbp.io._common.provenance import Record
from poissonlbp.io._common.raw import RawLayout
from poissonlbp.io._contract import ReadOptions, StoredImage, WindowReader
from poissonlbp.io._errors import FileError, damaged
from poissonlbp.io._image import Image, default_axes


class Header(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"]


@contextmanager
def open_image(path: Path, options: ReadOptions) -> Iterator[StoredImage]:
    """Describe the file's array."""
    with path.open("rb") as file:
        stored = describe(file, path.stat().st_size)
        yield replace(stored, window_reader=lambda: _window_reader(path))


def _window_reader(path: Path) -> WindowReader:
    with path.open("rb") as file:
        header = read_header(file)
        raw = RawLayout(file.tell(), header.shape, header.dtype, header.order)
    raw.check_complete(path)
    return WindowReader(partial(raw.read, path.absolute()))


def read_header(file: IO[bytes]) -> Header:
    """Return the shape and type of the array that starts here."""
    major, _ = npy_format.read_magic(file)
    if major > 1:  # NumPy would read a header of up to 4 GiB before it judged the length.
        if int.from_bytes(file.read(4), "little") >= 2**16:
            raise damaged("its header is too long")
        file.seek(npy_format.MAGIC_LEN)
    reader = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    shape, fortran_order, dtype = reader(file)
    return Header(shape, dtype, "F" if fortran_order else "C")


def describe(file: IO[bytes], size: int) -> StoredImage:
    """Describe the array in a stream of `size` bytes."""
    shape, dtype, _ = read_header(file)
    if dtype.hasobject:
        raise FileError("holds Python objects, which are never unpickled; save an array of numbers")
    if dtype.names:
        raise FileError("holds a table with named columns; bin it into an image first")
    start = file.tell()

    def decode() -> NDArray[Any]:
        if start + math.prod(shape) * dtype.itemsize > size:
            raise damaged("the array is cut short")
        file.seek(0)
        return npy_format.read_array(file, allow_pickle=False)

    return StoredImage(shape, dtype, default_axes(len(shape)), decode)


def check_writable(path: Path, axes: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Accept every image."""


def save(file: BinaryIO, path: Path, image: Image, record: Record) -> None:
    """Write the array alone: the format has no room for more."""
    np.save(file, image.data, allow_pickle=False)


def preallocate(file: BinaryIO, path: Path, image: Image, record: Record) -> RawLayout:
    """Write the header alone."""
    shape, dtype = image.data.shape, image.data.dtype
    npy_format.write_array_header_1_0(
        file, {"descr": dtype.str, "fortran_order": False, "shape": shape}
    )
    return RawLayout(file.tell(), shape, dtype)
