"""Get counts out of pictures: palettes, alpha samples, and grey saved as colour."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from poissonlbp.io._errors import FileError, damaged, warn
from poissonlbp.io._image import Image

# A display table is a smooth curve through colour space: even a rainbow crosses the range of
# each primary only twice. The palette of a colour picture jumps about, dozens of times as far.
_MOST_CROSSINGS = 4


def drop_redundant_samples(path: Path, image: Image, has_alpha: bool) -> Image:
    """Keep one colour sample if all are the same, and drop an alpha sample that says nothing."""
    axis = image.axes.index("S")
    samples = np.moveaxis(image.data, axis, 0)
    colours = samples[:-1] if has_alpha else samples
    alpha_varies = has_alpha and samples[-1].min() != samples[-1].max()
    if all(np.array_equal(colours[0], other) for other in colours[1:]):
        if alpha_varies:
            warn(path, "its transparency is ignored; give a mask to leave pixels out")
        return Image(colours[0], image.axes.replace("S", ""))
    # Programs label the last of any four channels as alpha, so one that varies may be data.
    return Image(np.moveaxis(samples if alpha_varies else colours, 0, axis), image.axes)


def through_palette(path: Path, indices: NDArray[Any], palette: NDArray[Any]) -> NDArray[Any]:
    """Return the values of a palette image. `palette` has one row of 8-bit RGB for each index."""
    if indices.max() >= len(palette):
        raise damaged("a pixel lies outside the palette")
    table = palette.astype(int)
    used = np.unique(indices)
    if (table[used] == used[:, None]).all():
        return indices
    full = len(table) >= 256 and table[-2:].any()  # Short palettes get padded with black.
    if full and np.abs(np.diff(table, axis=0)).sum() <= _MOST_CROSSINGS * 3 * 255:
        warn(path, "its palette is taken for a display table, so the stored values are used")
        return indices
    if (table[used] == table[used, :1]).all():
        warn(path, "has a grey palette; its grey levels are used, and not the stored indices")
        levels: NDArray[Any] = table[:, 0].astype(np.uint8)[indices]
        return levels
    raise FileError(
        "is a colour picture with a palette: its values number colours, and are not counts; "
        "export the original data as greyscale"
    )
