"""FITS, through Astropy. `_fits_layout` finds the image; `_fits_header` translates the cards."""

import gzip
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from numpy.typing import NDArray

from . import _fits_header, _fits_layout, _record
from ._errors import FileError
from ._image import Image
from ._raw import Raw
from ._source import Request, Source, Window, Windows

_DECODING = threading.Lock()


@contextmanager
def inspect(path: Path, request: Request) -> Iterator[Source]:
    """Describe the image in `request.hdu`, or else the first image."""
    with _tolerant(), path.open("rb") as file:
        part = _fits_layout.find_image(path, file, request)
        file.seek(0)
        with fits.open(file, memmap=False, do_not_scale_image_data=True) as hdus:
            hdu = hdus[part.index]
            header = _fits_header.inherit(hdu.header, hdus[0].header)
            axes, spacing = _fits_header.describe(header, len(part.shape))
            scale, zero = hdu.header.get("BSCALE", 1), hdu.header.get("BZERO", 0)
            blank = hdu.header.get("BLANK") if part.dtype.kind != "f" else None
            dtype = _physical_dtype(part.dtype, scale, zero)
            physical = partial(_physical, dtype=dtype, scale=scale, zero=zero, blank=blank)
            yield Source(
                part.shape,
                dtype if blank is None else np.result_type(dtype, np.float32),
                axes,
                lambda: physical(hdu.data),
                spacing,
                {"header": header, **_record.decode(header.get(_fits_header.RECORD))},
                windows=lambda: _windows(path.absolute(), part, hdu, physical),
            )


def _windows(
    path: Path, part: _fits_layout.Part, hdu: Any, physical: Callable[[Any], Any]
) -> Windows | None:
    if part.gzipped:
        return None
    if isinstance(hdu, fits.CompImageHDU):
        stored = partial(_decode_window, path, part.index)
        tile_bytes = math.prod(map(int, hdu.tile_shape)) * part.dtype.itemsize
        return Windows(partial(_read_window, stored, physical), tile_bytes)
    raw = Raw(hdu.fileinfo()["datLoc"], part.shape, part.dtype.newbyteorder(">"))
    return Windows(partial(_read_window, partial(raw.read, path), physical))


def _read_window(
    stored: Callable[[Window], Any], physical: Callable[[Any], Any], window: Window
) -> Any:
    return physical(stored(window))


def _decode_window(path: Path, index: int, window: Window) -> Any:
    """Decode only the tiles that the window touches."""
    # Astropy changes the warning filters as it goes, which threads must not do at the same time.
    with _DECODING, _tolerant(), fits.open(path, do_not_scale_image_data=True) as hdus:
        return hdus[index].section[window]


@contextmanager
def _tolerant() -> Iterator[None]:
    """Silence Astropy on non-standard cards, which most archives have. Sizes are checked here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        yield


def defined_dtype(header: Any) -> np.dtype[Any]:
    """Return the type of an image's values, if no BLANK pixel made it a float for NaN's sake."""
    stored = np.dtype(_fits_layout.STORED[header["BITPIX"]])
    return _physical_dtype(stored, header.get("BSCALE", 1), header.get("BZERO", 0))


def _physical_dtype(stored: np.dtype[Any], scale: float, zero: float) -> np.dtype[Any]:
    """Return the type of ``zero + scale * stored``. Astropy would make most integers floats."""
    if scale == 1 and zero == 0:
        return stored
    if stored.kind != "f" and scale == 1 and zero == int(zero):
        if zero == (-128 if stored.kind == "u" else -int(np.iinfo(stored).min)):
            return np.dtype(f"{'i' if stored.kind == 'u' else 'u'}{stored.itemsize}")
        if stored.itemsize < 8 and abs(zero) < 2**62:
            return np.dtype(np.int64)
    return np.result_type(stored, np.float32)


def _physical(
    stored: NDArray[Any], dtype: np.dtype[Any], scale: float, zero: float, blank: int | None
) -> NDArray[Any]:
    data = stored.astype(dtype)
    if scale != 1:
        data *= scale
    if zero != 0:  # Between signed and unsigned, the cast and the sum both wrap, and so cancel.
        data += dtype.type(zero if dtype.kind == "f" else int(zero))
    if blank is not None and (undefined := stored == blank).any():
        data = data.astype(np.result_type(dtype, np.float32), copy=False)
        data[undefined] = np.nan
    return data


def check(path: Path, axes: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Accept every image that has no more axes than a WCS keyword can number."""
    if len(shape) > 9:
        raise FileError(f"{len(shape)} axes are too many for FITS; write .npy or .npz")


def save(file: BinaryIO, path: Path, image: Image, record: _record.Record) -> None:
    """Write the image, compressed without loss if the name ends in .gz or .fz."""
    order, axes = _stored_axes(image)
    data = image.data.transpose(order)
    suffix = path.suffix.lower()
    with _tolerant():
        header = _fits_header.for_output(path, image, axes, record)
        data = np.array(data, order="C")  # Astropy swaps bytes in place while it writes.
        if suffix == ".fz":
            packed = fits.CompImageHDU(data, header, compression_type="GZIP_2", quantize_level=0)
            hdus = fits.HDUList([fits.PrimaryHDU(), packed])
        else:
            hdus = fits.HDUList([fits.PrimaryHDU(data, header)])
        if suffix == ".gz":
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as stream:
                hdus.writeto(stream, output_verify="silentfix+ignore")
        else:
            hdus.writeto(file, output_verify="silentfix+ignore")


def reserve(file: BinaryIO, path: Path, image: Image, record: _record.Record) -> Raw:
    """Write the header and the padding of an uncompressed file."""
    order, axes = _stored_axes(image)
    outline = image.data.transpose(order)
    with _tolerant():
        hdu = fits.PrimaryHDU(outline, _fits_header.for_output(path, image, axes, record))
        hdu.verify("silentfix+ignore")
        file.write(hdu.header.tostring().encode("ascii"))
    zero = int(hdu.header.get("BZERO", 0))
    dtype = np.dtype(f">{'i' if zero else outline.dtype.kind}{outline.itemsize}")
    raw = Raw(file.tell(), outline.shape, dtype, zero=zero, axes=order)
    file.truncate(raw.end + -raw.end % _fits_layout.BLOCK)
    return raw


def _stored_axes(image: Image) -> tuple[tuple[int, ...], str]:
    """Return the order and the letters of the axes in the file. Viewers show the last two."""
    order = list(range(len(image.axes)))
    if "header" not in image.metadata:
        order.sort(key=lambda axis: "YX".find(image.axes[axis]))
    return tuple(order), "".join(image.axes[axis] for axis in order)
