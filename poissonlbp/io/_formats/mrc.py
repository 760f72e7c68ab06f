"""MRC files of electron microscopy, through mrcfile."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile import utils
from mrcfile.mrcfile import MrcFile

from poissonlbp.io._common.raw import RawLayout
from poissonlbp.io._contract import ReadOptions, StoredImage, WindowReader
from poissonlbp.io._errors import FileError
from poissonlbp.io._formats.shared.library_log import quiet

_STACKS = (".mrcs", ".st", ".ali")  # movies and tilt series, whatever their headers say
_PACKED_MODE = 101
_IMOD_STAMP, _IMOD_OFFSET, _IMOD_SIGNED_BYTES = 1146047817, 152, 1


@contextmanager
def open_image(path: Path, options: ReadOptions) -> Iterator[StoredImage]:
    """Describe the file's image, stack or volume."""
    # Many microscopes leave out the format's stamps, which only a permissive reader forgives.
    with quiet("mrcfile"), MrcFile(path, permissive=True, header_only=True) as file:
        header = file.header
    *leading, rows, columns = utils.data_shape_from_header(header)
    order = [int(header.maps), int(header.mapr), int(header.mapc)]
    is_volume = header.ispg != 0 and header.nz > 1 and path.suffix.lower() not in _STACKS
    if not is_volume:
        leading = [int(header.nz)] if header.nz != 1 else []
        axes = "I" * len(leading) + "YX"
    else:
        letters = "".join("XYZ"[i - 1] for i in order) if sorted(order) == [1, 2, 3] else "ZYX"
        axes = "I" * (len(leading) - 1) + letters
    raw = RawLayout(header.nbytes + int(header.nsymbt), (*leading, rows, columns), _dtype(header))
    raw.check_complete(path)
    cells = zip("XYZ", header.cella.item(), (header.mx, header.my, header.mz), strict=True)
    yield StoredImage(
        raw.shape,
        raw.dtype,
        axes,
        partial(raw.read, path, (slice(None),) * len(axes)),
        {letter: (length / int(n), "Å") for letter, length, n in cells if n > 0},
        window_reader=lambda: WindowReader(partial(raw.read, path.absolute())),
    )


def _dtype(header: Any) -> np.dtype[Any]:
    """Bytes are signed by the standard, but unsigned in IMOD's and SerialEM's files by default."""
    if header.mode == _PACKED_MODE:
        raise FileError("holds 4-bit pixels, which cannot be read; convert it to 8 or 16 bits")
    stamp, flags = np.frombuffer(header.tobytes(), header.dtype["mode"], 2, _IMOD_OFFSET)
    if header.mode == 0 and stamp == _IMOD_STAMP and not flags & _IMOD_SIGNED_BYTES:
        return np.dtype(np.uint8)
    dtype: np.dtype[Any] = utils.data_dtype_from_header(header)
    return dtype
