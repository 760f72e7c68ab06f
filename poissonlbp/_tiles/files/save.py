"""Compute Dask arrays into files: all of them or none, and resumably."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from tqdm import tqdm

from poissonlbp._array import Array
from poissonlbp._tiles.files.checkpoint import (
    Checkpoint,
    TileIndex,
    TileLog,
    TileStatistics,
    run_id_of,
    store_for,
)
from poissonlbp._tiles.inputs import DaskArray
from poissonlbp._tiles.scheduler import RunTasks
from poissonlbp.io import FileError, Image
from poissonlbp.io._internal import (
    Losses,
    StagedOutput,
    check_paths,
    move_into_place,
    while_writing,
    write_window,
)


@dataclass(frozen=True)
class Output:
    """A file to write, with the arguments of `io.write`. `image.data` is a Dask array."""

    path: Path
    image: Image
    dtype: np.dtype[Any]
    settings: Mapping[str, Any]
    unit: str | None


class Saved(NamedTuple):
    mean: float  # of the first output
    tiles: int
    tiles_resumed: int


def save(
    outputs: Sequence[Output],
    inputs: Any,
    run_tasks: RunTasks,
    *,
    resume: bool,
    overwrite: bool,
    progress: bool,
    before_renaming: Callable[[], None] = lambda: None,
) -> Saved:
    """Write the outputs, which get their names only once all are complete.

    Their arrays have the same chunks, all of one size but the last along each axis. `inputs` is
    whatever else must be unchanged for a run to be resumed, in a form that JSON holds.
    If `before_renaming` fails, the finished tiles are kept for a resumed run.
    """
    arrays: list[DaskArray] = [output.image.data for output in outputs]
    tile_shape = tuple(sizes[0] for sizes in arrays[0].chunks)
    staged = [_stage(output, tile_shape) for output in outputs]
    checkpoint = Checkpoint(staged, inputs, arrays[0].chunks)
    if not (resume and checkpoint.can_resume()):
        checkpoint.start(discard=overwrite or resume)

    tiles = list(np.ndindex(arrays[0].numblocks))
    remaining = [index for index in tiles if not checkpoint.log.is_done(index)]
    resumed = len(tiles) - len(remaining)
    paths = tuple(output.path for output in staged)
    stores = tuple(output.store for output in staged)
    store_tile = StoreTile(paths, stores, checkpoint.run_id, checkpoint.log, tile_shape)
    try:
        with tqdm(
            desc="restoring", unit="tile", total=len(tiles), initial=resumed, disable=not progress
        ) as bar:
            run_tasks(store_tile.tasks(arrays, remaining), bar.update)
    except BaseException:
        if not any(map(checkpoint.log.is_done, tiles)):
            checkpoint.remove()
        raise

    statistics = [checkpoint.log.statistics(index) for index in tiles]
    if not all(statistics):
        raise FileError(f"{paths[0]}: some of the workers' tiles have not reached its folder")
    for k, output in enumerate(outputs):
        losses = np.sum([tile[k].losses for tile in statistics], axis=0)
        Losses(*losses.tolist()).report(output.path, output.dtype)
    finished = [output.finish() for output in staged]
    check_paths(paths, overwrite=overwrite)  # A file may have appeared in the meantime.
    before_renaming()
    for temporary, path in zip(finished, paths, strict=True):
        with while_writing(path):
            move_into_place(temporary, path)
    checkpoint.remove()
    mean = sum(tile[0].total for tile in statistics) / sum(tile[0].n_values for tile in statistics)
    return Saved(mean, len(tiles), resumed)


def _stage(output: Output, tile_shape: tuple[int, ...]) -> StagedOutput:
    return StagedOutput(
        output.path,
        store_for(output.path),
        tile_shape,
        like=output.image,
        dtype=output.dtype,
        settings=output.settings,
        unit=output.unit,
    )


@dataclass(frozen=True)
class StoreTile:
    """The task that writes one tile of every output, and only then marks the tile as done."""

    paths: tuple[Path, ...]  # for messages
    stores: tuple[Path, ...]
    run_id: str | None
    log: TileLog
    tile_shape: tuple[int, ...]

    def __call__(self, *blocks: Array, block_id: TileIndex) -> Array:
        if not self.log.folder.is_dir():
            raise FileError(
                f"{self.paths[0]}: a worker cannot see its folder; every machine needs the inputs "
                "and outputs under the same paths"
            )
        window = tuple(
            slice(i * side, i * side + length)
            for i, side, length in zip(block_id, self.tile_shape, blocks[0].shape, strict=True)
        )
        statistics = []
        for path, store, block in zip(self.paths, self.stores, blocks, strict=True):
            with while_writing(path):
                if run_id_of(store) != self.run_id:  # A cluster's worker may outlive its run.
                    raise FileError("another run has taken it over; choose another name")
                losses = write_window(store, window, block)
            known = ~np.isnan(block)
            total = float(block.sum(dtype=np.float64, where=known))
            statistics.append(TileStatistics(total, int(known.sum()), losses))
        with while_writing(self.paths[0]):
            self.log.mark_done(block_id, statistics)
        return np.ones((1,) * len(window), bool)  # `map_blocks` needs a block in return.

    def tasks(self, arrays: list[DaskArray], tiles: list[TileIndex]) -> list[Any]:
        """Return a delayed task for each of `tiles`. Dask does not compute the others."""
        one_per_tile = tuple((1,) * n for n in arrays[0].numblocks)
        meta = np.empty((0,) * arrays[0].ndim, bool)
        delayed = da.map_blocks(self, *arrays, chunks=one_per_tile, meta=meta).to_delayed()
        return [delayed[index] for index in tiles]
