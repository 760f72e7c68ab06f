"""From the names on the command line to images and maps."""

import argparse
import os
import re
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._cli import options
from poissonlbp.io import Image, read
from poissonlbp.io._internal import ReadOptions, defined_dtype, input_format, while_reading


class FilePart(NamedTuple):
    """A name such as `maps.fits[EXPOSURE]`, taken apart."""

    path: Path
    part: int | str | None


class ImageFile(NamedTuple):
    """The arguments with which `io.read` finds an image or a map."""

    path: Path
    hdu: int | str | None = None
    key: int | str | None = None

    def read(self, max_bytes: float) -> Image:
        return read(self.path, hdu=self.hdu, key=self.key, max_bytes=max_bytes)

    def options(self, max_bytes: float) -> ReadOptions:
        return ReadOptions(self.hdu, self.key, max_bytes)


def read_input(name: Path, args: argparse.Namespace) -> Image:
    return input_file(name, args).read(args.max_bytes)


def counts_of(image: Image) -> Any:
    """The values, in NumPy or Dask. Integers that FITS's BLANK made floats are integers again.

    Only among integers are -1 and -2 taken for gap flags.
    """
    data: Any = image.data
    dtype = defined_dtype(image)
    if data.dtype.kind != "f" or dtype.kind == "f":
        return data
    convert = partial(_masked_integers, dtype)
    return convert(data) if isinstance(data, np.ndarray) else data.map_blocks(convert, dtype=dtype)


def _masked_integers(dtype: np.dtype[Any], values: Array) -> Array:
    undefined = np.isnan(values)
    return np.ma.MaskedArray(np.where(undefined, 0, values).astype(dtype), undefined)


def split_part(name: Path) -> FilePart:
    match = re.fullmatch(r"(.+)\[(.+)\]", str(name))
    if match is None or os.path.exists(name):
        return FilePart(name, None)
    return FilePart(Path(match[1]), options.selector(match[2].replace(os.sep, "/")))


def short_name(name: Path) -> str:
    """A name without its folders. The part in brackets stays whole, though it may have slashes."""
    path, part = split_part(name)
    return path.name + ("" if part is None else f"[{part}]")


def map_file(name: Path) -> ImageFile:
    """The part in brackets is an extension of a FITS file, and otherwise a key."""
    path, part = split_part(name)
    with while_reading(path):
        if part is not None and path.is_file() and input_format(path).selector == "hdu":
            return ImageFile(path, hdu=part)
    return ImageFile(path, key=part)


def input_file(name: Path, args: argparse.Namespace) -> ImageFile:
    """An input's part is chosen in brackets, like a map's, or by --hdu or --key."""
    if split_part(name).part is None:
        return ImageFile(name, args.hdu, args.key)
    if args.hdu is not None or args.key is not None:
        raise ValueError("names its part in brackets; leave out --hdu and --key, or the brackets")
    return map_file(name)


def read_map(name: Path, max_bytes: float) -> Image:
    return map_file(name).read(max_bytes)


def unit_of(image: Image) -> str | None:
    """The unit that a file states for its values."""
    stated = image.metadata.get("header", {}).get("BUNIT")
    return str(stated or image.metadata.get("poissonlbp", {}).get("unit") or "").strip() or None


def origin_of(image: Image) -> Literal["upper", "lower"]:
    """Where the format's viewers put the first row."""
    return "lower" if "header" in image.metadata else "upper"
