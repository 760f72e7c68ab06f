"""Build the Dask graph: rechunk to tiles, overlap them, and restore each once."""

import operator
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from poissonlbp._methods.solve import NEWTON_STEPS
from poissonlbp._restore import PAPER_METHODS, Method, run_method
from poissonlbp._result import Restoration
from poissonlbp._tiles import geometry
from poissonlbp._tiles.inputs import Chunks, Inputs, Lazy
from poissonlbp._tiles.tile import TileTask


def build(inputs: Inputs, method: Method, workers: int, dtype: np.dtype[Any]) -> Restoration:
    """A result whose arrays have the chunks of the counts."""
    chunks, shape = inputs.counts.chunks, inputs.counts.shape
    margins = geometry.margins(shape, inputs.axes, inputs.spacing, method)
    tiles = tuple(margin.tiles(c) for margin, c in zip(margins, chunks, strict=True))
    overlaps = tuple(m.overlap if len(t) > 1 else 0 for m, t in zip(margins, tiles, strict=True))
    constants = inputs.constants | {"axes": inputs.axes, "spacing": inputs.spacing}
    call = tokenize(inputs.arrays, constants, method, workers, dtype)
    task = TileTask(
        call,
        tuple(inputs.arrays),
        constants,
        method,
        workers,
        dtype,
        overlaps,
        tuple(map(len, tiles)),
    )
    blocks = [_overlapped(array, overlaps) for array in inputs.rechunk(tiles).arrays.values()]
    empty = np.empty((0,) * len(shape), dtype)
    # Each block of this array is a tuple, from which the arrays of the result pick their own.
    restored = da.map_blocks(task, *blocks, name=f"restore-{call}", chunks=tiles, meta=empty)

    def pick(index: int, sizes: Chunks, kind: Any) -> Lazy:
        return restored.map_blocks(operator.getitem, index, chunks=sizes, meta=empty.astype(kind))

    intensity, std = (pick(index, tiles, dtype).rechunk(chunks) for index in (0, 1))
    result = Restoration(
        *(intensity, std, method, True, NEWTON_STEPS.get(method, 0)),
        gain=_kept(inputs, "gain", 1.0),
        offset=_kept(inputs, "offset", 0.0),
        read_noise=_kept(inputs, "read_noise", 0.0),
        _exposure=_kept(inputs, "exposure", 1.0),
        _background=_kept(inputs, "background", 0.0),
    )
    if method not in PAPER_METHODS:
        return result
    points = tuple((1,) * len(sizes) for sizes in tiles)
    return replace(result, converged=pick(2, points, bool).all(), n_iter=pick(3, points, int).max())


def check_whole_planes(inputs: Inputs, method: Method) -> None:
    """Refuse what the paper's methods cannot do, before any task does."""
    run_method(inputs.stand_in(), method, 1, progress=False)
    if any(inputs.counts.numblocks[axis] > 1 for axis in inputs.axes):
        whole = dict.fromkeys(inputs.axes, -1)
        raise ValueError(
            f"method={method!r} fits one coupling to a whole plane, so tiles would show seams; "
            f"keep each plane in one chunk, with array.rechunk({whole}), or use 'sparse'"
        )


def _overlapped(array: Lazy, overlaps: tuple[int, ...]) -> Lazy:
    depth = {axis: n if array.numblocks[axis] > 1 else 0 for axis, n in enumerate(overlaps)}
    if not any(depth.values()):
        return array
    return da.overlap.overlap(array, depth, boundary="none", allow_rechunk=False)


def _kept(inputs: Inputs, name: str, default: float) -> Any:
    """A map for the result, with no value that is not finite."""
    if name in inputs.arrays:
        values = da.ma.filled(inputs.arrays[name], default)
        return da.where(da.isfinite(values), values, np.float32(default))
    value = inputs.constants[name]
    return default if value is None or not np.isfinite(value) else float(np.asarray(value).item())
