"""FITS, through Astropy.

`hdus` finds the image, `cards` reads and writes its header, and `tables` hands on the extensions
that describe its axes.
"""

import gzip
import math
import os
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

from poissonlbp.io._common import provenance
from poissonlbp.io._common.raw import RawLayout
from poissonlbp.io._contract import ReadOptions, StoredImage, WindowReader
from poissonlbp.io._errors import FileError
from poissonlbp.io._formats.fits import cards, hdus, tables
from poissonlbp.io._image import Image, Window

_DECODING = threading.Lock()


@contextmanager
def open_image(path: Path, options: ReadOptions) -> Iterator[StoredImage]:
    """Describe the image in `options.hdu`, or else the first image."""
    with _without_astropy_warnings(), path.open("rb") as file:
        info, units = hdus.find_image(path, file, options)
        file.seek(0)
        with fits.open(file, memmap=False, do_not_scale_image_data=True) as hdu_list:
            hdu = hdu_list[info.index]
            header = cards.inherit(hdu.header, hdu_list[0].header)
            axes, spacing = cards.axes_from(header, len(info.shape))
            scale, zero = hdu.header.get("BSCALE", 1), hdu.header.get("BZERO", 0)
            blank = hdu.header.get("BLANK") if info.dtype.kind != "f" else None
            dtype = _physical_dtype(info.dtype, scale, zero)
            physical = partial(_physical, dtype=dtype, scale=scale, zero=zero, blank=blank)
            metadata = {"header": header, **provenance.decode(header.get(cards.RECORD))}
            if extensions := tables.read(file, units, header, options.max_bytes):
                metadata["tables"] = extensions
            yield StoredImage(
                info.shape,
                dtype if blank is None else np.result_type(dtype, np.float32),
                axes,
                lambda: physical(hdu.data),
                spacing,
                metadata,
                window_reader=lambda: _window_reader(path.absolute(), info, hdu, physical),
            )


def _window_reader(
    path: Path, info: hdus.HDUInfo, hdu: Any, physical: Callable[[Any], Any]
) -> WindowReader | None:
    if info.gzipped:
        return None
    if isinstance(hdu, fits.CompImageHDU):
        stored = partial(_decode_window, path, info.index)
        tile_bytes = math.prod(map(int, hdu.tile_shape)) * info.dtype.itemsize
        return WindowReader(partial(_read_window, stored, physical), tile_bytes)
    raw = RawLayout(hdu.fileinfo()["datLoc"], info.shape, info.dtype.newbyteorder(">"))
    return WindowReader(partial(_read_window, partial(raw.read, path), physical))


def _read_window(
    stored: Callable[[Window], Any], physical: Callable[[Any], Any], window: Window
) -> Any:
    return physical(stored(window))


def _decode_window(path: Path, index: int, window: Window) -> Any:
    """Decode only the tiles that the window touches."""
    # Astropy changes the warning filters as it goes, which threads must not do at the same time.
    with (
        _DECODING,
        _without_astropy_warnings(),
        fits.open(path, do_not_scale_image_data=True) as hdu_list,
    ):
        return hdu_list[index].section[window]


@contextmanager
def _without_astropy_warnings() -> Iterator[None]:
    """Silence Astropy on non-standard cards, which most archives have. Sizes are checked here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        yield


def defined_dtype(header: Any) -> np.dtype[Any]:
    """Return the type of an image's values, if no BLANK pixel made it a float for NaN's sake."""
    stored = np.dtype(hdus.STORED[header["BITPIX"]])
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


def check_writable(path: Path, axes: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Accept every image that has no more axes than a WCS keyword can number."""
    if len(shape) > 9:
        raise FileError(f"{len(shape)} axes are too many for FITS; write .npy or .npz")


def save(file: BinaryIO, path: Path, image: Image, record: provenance.Record) -> None:
    """Write the image, compressed without loss if the name ends in .gz, .ftz or .fz."""
    order = _axis_order(image)
    data = image.data.transpose(order)
    suffix = path.suffix.lower()
    extensions = tables.for_output(path, image)
    with _without_astropy_warnings():
        header = cards.for_output(image, order, record)
        data = np.array(data, order="C")  # Astropy swaps bytes in place while it writes.
        if suffix == ".fz":
            packed = fits.CompImageHDU(data, header, compression_type="GZIP_2", quantize_level=0)
            hdu_list = fits.HDUList([fits.PrimaryHDU(), packed])
        else:
            hdu_list = fits.HDUList([_primary(data, header, extended=bool(extensions))])
        if suffix in (".gz", ".ftz"):
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as stream:
                hdu_list.writeto(stream, output_verify="silentfix+ignore")
                stream.write(extensions)
        else:
            hdu_list.writeto(file, output_verify="silentfix+ignore")
            file.seek(0, os.SEEK_END)
            file.write(extensions)


def preallocate(file: BinaryIO, path: Path, image: Image, record: provenance.Record) -> RawLayout:
    """Write all of an uncompressed file but its pixels."""
    extensions = tables.for_output(path, image)
    order = _axis_order(image)
    data = image.data.transpose(order)
    with _without_astropy_warnings():
        hdu = _primary(data, cards.for_output(image, order, record), extended=bool(extensions))
        hdu.verify("silentfix+ignore")
        file.write(hdu.header.tostring().encode("ascii"))
    zero = int(hdu.header.get("BZERO", 0))
    dtype = np.dtype(f">{'i' if zero else data.dtype.kind}{data.itemsize}")
    raw = RawLayout(file.tell(), data.shape, dtype, zero=zero, axes=order)
    file.truncate(raw.end + -raw.end % hdus.BLOCK)
    file.seek(0, os.SEEK_END)
    file.write(extensions)
    return raw


def _primary(data: NDArray[Any], header: Any, *, extended: bool) -> Any:
    hdu = fits.PrimaryHDU(data, header)
    if extended:
        hdu.header.set("EXTEND", True, after=f"NAXIS{data.ndim}")
    return hdu


def _axis_order(image: Image) -> tuple[int, ...]:
    """Return the order of the axes in the file. Viewers show the last two, so Y and X go last."""
    if "header" in image.metadata:  # Its WCS describes the present order.
        return tuple(range(len(image.axes)))
    others = [axis for axis, letter in enumerate(image.axes) if letter not in "YX"]
    return (*others, image.axes.index("Y"), image.axes.index("X"))
