"""What a run in tiles must learn from the whole image, since no tile can tell by itself."""

from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from poissonlbp._array import Array
from poissonlbp._cli.restore.flags import MAPS
from poissonlbp._restore import examine
from poissonlbp._tiles.inputs import Inputs, Lazy, gather


def ignored_pixels(counts: Lazy, arguments: dict[str, Any]) -> Lazy:
    """True where `restore` would ignore a pixel."""
    maps = {name: arguments[name] for name in MAPS}
    given = gather(counts, arguments["axes"], arguments["spacing"], maps)
    task = partial(_ignored_in_tile, replace(given, arrays={}), tuple(given.arrays))
    empty = np.empty((0,) * counts.ndim, bool)
    return da.map_blocks(task, *given.arrays.values(), chunks=counts.chunks, meta=empty)


def _ignored_in_tile(constants: Inputs, names: tuple[str, ...], *blocks: Array) -> Array:
    seen = constants.observe(**dict(zip(names, blocks, strict=True)), on_flags=lambda _: None)
    return np.zeros(seen.counts.shape, bool) if seen.ignored is None else seen.ignored


def refuse_empty(ignored: Lazy, method: str) -> None:
    """Refuse an image in which nothing was seen. As a rule, the middle tile settles that."""
    middle = ignored.blocks[tuple(n // 2 for n in ignored.numblocks)]
    if middle.all().compute() and ignored.all().compute():
        examine([[np.nan]], method, allow_empty=False, axes=(0, 1))  # raises, as for a whole image
