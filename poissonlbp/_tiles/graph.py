"""Build the Dask graph: rechunk to tiles, overlap them, and restore each once."""

import operator
import secrets
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from poissonlbp._methods.joint.channels import check_memory
from poissonlbp._methods.names import PAPER_METHODS, Method
from poissonlbp._methods.solve import NEWTON_STEPS
from poissonlbp._restore import restore_observation
from poissonlbp._result import Restoration
from poissonlbp._tiles import geometry
from poissonlbp._tiles.inputs import Chunks, DaskArray, Inputs
from poissonlbp._tiles.tile import TileTask


def build(
    inputs: Inputs,
    method: Method,
    workers: int,
    dtype: np.dtype[Any],
    data_warnings: frozenset[str],
) -> Restoration:
    """A result with the chunks of the counts. `data_warnings` are the kinds already given."""
    chunks, shape = inputs.counts.chunks, inputs.counts.shape
    dummy = inputs.dummy_observation()
    margins = geometry.margins(shape, inputs.axes, inputs.spacing, method, dummy.psf)
    tiles = tuple(margin.tiles(c) for margin, c in zip(margins, chunks, strict=True))
    if dummy.joint:
        whole = {*inputs.axes, dummy.channel_axis}
        tiles = tuple((n,) if axis in whole else tiles[axis] for axis, n in enumerate(shape))
        check_memory(tuple(map(max, tiles)), inputs.axes)
    overlaps = tuple(m.overlap if len(t) > 1 else 0 for m, t in zip(margins, tiles, strict=True))
    constants = inputs.constants | {"axes": inputs.axes, "spacing": inputs.spacing}
    token = tokenize(inputs.arrays, constants, method, workers, dtype)
    task = TileTask(
        call=secrets.token_hex(8),
        data_warnings=data_warnings,
        names=tuple(inputs.arrays),
        constants=constants,
        method=method,
        workers=workers,
        dtype=dtype,
        overlaps=overlaps,
        n_tiles=tuple(map(len, tiles)),
    )
    blocks = [_overlapped(array, overlaps) for array in inputs.rechunk(tiles).arrays.values()]
    meta = np.empty((0,) * len(shape), dtype)
    # Each block of this array is a `TileResult`, so one task serves all the arrays of the result.
    restored = da.map_blocks(task, *blocks, name=f"restore-{token}", chunks=tiles, meta=meta)

    def field(name: str, sizes: Chunks, kind: Any) -> DaskArray:
        return restored.map_blocks(operator.attrgetter(name), chunks=sizes, meta=meta.astype(kind))

    result = Restoration(
        intensity=field("intensity", tiles, dtype).rechunk(chunks),
        std=field("std", tiles, dtype).rechunk(chunks),
        method=method,
        converged=True,
        n_iter=NEWTON_STEPS.get(method, 0),
        gain=_result_map(inputs, "gain", 1.0),
        offset=_result_map(inputs, "offset", 0.0),
        read_noise=_result_map(inputs, "read_noise", 0.0),
        _exposure=_result_map(inputs, "exposure", 1.0),
        _background=_result_map(inputs, "background", 0.0),
        _blurred=None if dummy.psf is None else field("blurred", tiles, dtype).rechunk(chunks),
    )
    if method not in PAPER_METHODS:
        return result
    one_per_tile = tuple((1,) * len(sizes) for sizes in tiles)
    return replace(
        result,
        converged=field("converged", one_per_tile, bool).all(),
        n_iter=field("n_iter", one_per_tile, int).max(),
    )


def check_whole_planes(inputs: Inputs, method: Method) -> None:
    """Refuse what the paper's methods cannot do, before any task does."""
    restore_observation(inputs.dummy_observation(), method, 1, progress=False)
    if any(inputs.counts.numblocks[axis] > 1 for axis in inputs.axes):
        whole = dict.fromkeys(inputs.axes, -1)
        raise ValueError(
            f"method={method!r} fits one coupling to a whole plane, so tiles would show seams; "
            f"keep each plane in one chunk, with array.rechunk({whole}), or use method='auto'"
        )


def _overlapped(array: DaskArray, overlaps: tuple[int, ...]) -> DaskArray:
    depth = {axis: n if array.numblocks[axis] > 1 else 0 for axis, n in enumerate(overlaps)}
    if not any(depth.values()):
        return array
    return da.overlap.overlap(array, depth, boundary="none", allow_rechunk=False)


def _result_map(inputs: Inputs, name: str, default: float) -> Any:
    """A map for the result, with no value that is not finite."""
    if name in inputs.arrays:
        values = da.ma.filled(inputs.arrays[name], default)
        return da.where(da.isfinite(values), values, np.float32(default))
    value = inputs.constants[name]
    return default if value is None or not np.isfinite(value) else float(np.asarray(value).item())
