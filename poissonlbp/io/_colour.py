"""Get counts out of pictures: palettes, alpha samples, and grey saved as colour."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import FileError, damaged, warn
from ._source import Source

# A display table is a smooth curve through colour space: even a rainbow crosses the range of
# each primary only twice. The palette of a colour picture jumps about, dozens of times as far.
_MOST_CROSSINGS = 4


def simplify(path: Path, data: NDArray[Any], source: Source) -> tuple[NDArray[Any], str]:
    """Keep one colour sample if all are the same, and drop an alpha sample that says nothing."""
    if not (source.colour or source.alpha):
        return data, source.axes
    axis = source.axes.index("S")
    samples = np.moveaxis(data, axis, 0)
    colours = samples[:-1] if source.alpha else samples
    alpha_varies = source.alpha and samples[-1].min() != samples[-1].max()
    if all(np.array_equal(colours[0], other) for other in colours[1:]):
        if alpha_varies:
            warn(path, "its transparency is ignored; give a mask to leave pixels out")
        return colours[0], source.axes.replace("S", "")
    # Programs label the last of any four channels as alpha, so one that varies may be data.
    return np.moveaxis(samples if alpha_varies else colours, 0, axis), source.axes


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
