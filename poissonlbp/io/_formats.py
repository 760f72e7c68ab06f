"""The table of formats, and which of them a file is."""

import gzip
import importlib
import os
import stat
import zlib
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Protocol, cast

import numpy as np

from ._errors import FileError, damaged
from ._image import Image
from ._raw import Raw
from ._record import Record
from ._source import Request, Source

GZIP = b"\x1f\x8b"


class Codec(Protocol):
    """What the module of each format provides."""

    def inspect(self, path: Path, request: Request) -> AbstractContextManager[Source]:
        """Open a file and describe the requested image."""

    def check(self, path: Path, axes: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        """Refuse an image that the format cannot hold."""

    def save(self, file: BinaryIO, path: Path, image: Image, record: Record) -> None:
        """Write to `file`, which will be renamed to `path`."""

    def reserve(self, file: BinaryIO, path: Path, image: Image, record: Record) -> Raw:
        """Write all but the pixels, and say where they go. Only for the endings in `STREAMED`."""

    def companions(self, path: Path) -> set[Path]:
        """Return the files that form one data set with this one. Only for TIFF."""

    def create(
        self, folder: Path, image: Image, record: Record, chunks: tuple[int, ...] | None = None
    ) -> Any:
        """Make an empty array. Zarr, which is a folder, has this in place of `save`."""


@dataclass(frozen=True)
class Format:
    """One row of the table. `selector` is the option of `read` that picks among its images."""

    name: str
    module: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    selector: str | None = None
    extra: str | None = None

    def codec(self) -> Codec:
        """Import the format's module, and with it the format's library."""
        try:
            return cast(Codec, importlib.import_module(f".{self.module}", __package__))
        except ImportError as error:
            target = f'"poissonlbp[{self.extra}]"' if self.extra else "poissonlbp"
            raise FileError(
                f"{self.name} files need a package that is missing; run: pip install {target}"
            ) from error


_FITS_SUFFIXES = (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fz")
ZARR = Format("Zarr", "_zarr", (".zarr",), (), "key", extra="dask")
_TIFF = Format("TIFF", "_tiff", (".tif", ".tiff"), (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "key")
FORMATS = (
    _TIFF,
    Format("FITS", "_fits", _FITS_SUFFIXES, (b"SIMPLE ",), "hdu", extra="fits"),
    ZARR,
    Format("PNG", "_png", (".png",), (b"\x89PNG\r\n\x1a\n",)),
    Format("NumPy", "_npy", (".npy",), (b"\x93NUMPY",)),
    Format("NumPy archive", "_npz", (".npz",), (b"PK\x03\x04", b"PK\x05\x06"), "key"),
    Format("text", "_text", (".txt", ".csv", ".tsv", ".dat", ".asc"), ()),
)
# The files that can be written a part at a time.
STREAMED = (".tif", ".tiff", ".fits", ".fit", ".fts", ".npy")

_FOREIGN = {
    b"\xff\xd8\xff": "a JPEG picture, whose compression has destroyed the counts",
    b"\x89HDF": "an HDF5 file",
    b"\xd0\xcf\x11\xe0": "an Excel or other compound document",
    b"PK\x03\x04": "a spreadsheet or another ZIP archive",
    b"\x80\x04\x95": "a Python pickle, which is never loaded",
    b"\x80\x05\x95": "a Python pickle, which is never loaded",
    b"version https://git-lfs": "a Git LFS pointer, and not the data that it stands for",
    GZIP: "compressed with gzip, which is read for FITS only",
}


def by_name(path: Path) -> Format | None:
    """Return the format that a file's name promises."""
    return next((f for f in FORMATS if path.name.lower().endswith(f.suffixes)), None)


def is_zarr(path: Path) -> bool:
    """Tell whether `path` is the folder of a Zarr array or group."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zarray", ".zgroup"))


def of_output(path: Path) -> Format:
    """Return the format in which to write `path`."""
    found = by_name(path)
    if found is None:
        suffixes = ", ".join(f.suffixes[0] for f in FORMATS)
        raise FileError(f"the name gives no format that can be written; end it in {suffixes}")
    return found


def of_input(path: Path) -> Format:
    """Return the format of a file from its first bytes, and refuse a name that disagrees."""
    if is_zarr(path):
        return ZARR
    named = by_name(path)
    if named is ZARR and path.exists():
        raise FileError("is no Zarr folder, despite its name; copy it again, or rename it")
    head = _first_bytes(path)
    found = next((f for f in FORMATS if head.startswith(f.signatures)), None)
    if named is not None and named is found:
        return named
    for signature, what in _FOREIGN.items():
        if head.startswith(signature):
            raise FileError(f"is {what}; save the original data as TIFF, FITS, .npy or text")
    if found is not None:
        if named is None:
            return found
        raise FileError(
            f"is named as {named.name} but holds {found.name} data; "
            f"rename it to end in {found.suffixes[0]}"
        )
    if named is None:
        raise FileError(
            "is in no format that can be read; save it as TIFF, FITS, PNG, .npy, .npz, .csv or .txt"
        )
    if named.signatures:
        raise FileError(f"is no {named.name} file, despite its name; export it again, or rename it")
    return named


def files_of(path: Path) -> set[Path]:
    """Return an input together with the other files that hold parts of it."""
    with suppress(Exception):  # Reading the input will tell what is wrong with it.
        if of_input(path) is _TIFF:
            return {path, *_TIFF.codec().companions(path)}
    return {path}


def _first_bytes(path: Path) -> bytes:
    """Return the start of a file; for gzipped FITS, the start of what is inside."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise FileError("is a folder, pipe or device; name an image file")
        with path.open("rb") as file:
            head = file.read(32)
    except OSError as error:
        raise FileError(f"cannot be opened ({error.strerror}); check the path") from error
    if not head:
        raise FileError("is empty; copy or export it again")
    if head.startswith(GZIP):
        with suppress(EOFError, OSError, zlib.error), gzip.open(path) as unpacked:
            inner = unpacked.read(32)
            return inner if inner.startswith(b"SIMPLE ") else head
        raise damaged("gzip cannot unpack it")
    return head
