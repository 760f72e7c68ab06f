"""CBF files of X-ray detectors, through FabIO."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from fabio.cbfimage import DATA_TYPES, CbfImage
from numpy.typing import NDArray

from poissonlbp.io._contract import ReadOptions, StoredImage
from poissonlbp.io._errors import FileError, damaged
from poissonlbp.io._formats.shared.library_log import quiet

_PIXEL_SIZE = re.compile(r"Pixel_size\W+([\d.eE+-]+) m x ([\d.eE+-]+) m")
_MOST_EMPTY_READS = 100


class _FiniteFile(io.FileIO):
    """FabIO would wait for ever for the rest of a header that is cut short."""

    _empty_reads = 0

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        self._empty_reads += not data
        if self._empty_reads > _MOST_EMPTY_READS:
            raise damaged("it ends before its pixels start")
        return data


@contextmanager
def open_image(path: Path, options: ReadOptions) -> Iterator[StoredImage]:
    """Describe the file's image."""
    image = CbfImage()
    with quiet("fabio"), _FiniteFile(path) as file:
        image.readheader(file)
    if image.header.get("conversions") != "x-CBF_BYTE_OFFSET":
        raise FileError("is not compressed by byte offsets, as detectors do it; export it as TIFF")
    spacing = {}
    if size := _PIXEL_SIZE.search(str(image.header.get("_array_data.header_contents"))):
        spacing = {"X": (float(size[1]) * 1e6, "µm"), "Y": (float(size[2]) * 1e6, "µm")}
    dtype = np.dtype(DATA_TYPES[image.header.get("X-Binary-Element-Type", "signed 32-bit integer")])
    yield StoredImage(image.shape, dtype, "YX", lambda: _decode(path), spacing)


def _decode(path: Path) -> NDArray[Any]:
    with quiet("fabio") as errors, _FiniteFile(path) as file:
        try:
            data: NDArray[Any] = CbfImage().read(file).data
        except AssertionError:
            raise damaged("its pixel data are cut short") from None
    if errors:  # A wrong checksum is only logged.
        raise damaged(errors[0])
    return data
