"""An unfinished output: a hidden folder beside it, with a Zarr array that tasks fill."""

import itertools
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from poissonlbp.io import Image, _formats, _record
from poissonlbp.io._errors import FileError, blame
from poissonlbp.io._limits import available_memory
from poissonlbp.io._paths import UNWRITABLE
from poissonlbp.io._source import Window

COPIES_TO_SAVE = 3  # that the formats which are written whole may make
LEAST_PACKED = 0.5  # restored values seldom compress to less than this


@dataclass(frozen=True)
class Output:
    """A file to be, as `io.write` would be told of it. `image.data` is a Dask array."""

    path: Path
    image: Image
    dtype: np.dtype[Any]
    settings: Mapping[str, Any]
    unit: str | None


def folder_for(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    return target.with_name(f".{target.name}.unfinished")


class Draft:
    def __init__(self, output: Output, tile: tuple[int, ...]) -> None:
        self.output, self.tile = output, tile
        self.folder = folder_for(output.path)
        self.store = self.folder / "tiles"
        self.record = _record.make(output.settings, output.unit)
        outline = np.broadcast_to(np.zeros((), output.dtype), output.image.data.shape)
        self._outline = replace(output.image, data=outline)
        self._format = _formats.of_output(output.path)
        self._streamed = output.path.name.lower().endswith(_formats.STREAMED)
        whole = not self._streamed and self._format is not _formats.ZARR
        if whole and COPIES_TO_SAVE * outline.nbytes > available_memory():
            raise FileError(
                f"{output.path}: this format is written all at once, and the image is too large "
                "for that; write .zarr, .tif, .fits or .npy"
            )

    def create(self) -> None:
        with blame(self.output.path, UNWRITABLE):
            needed = (
                LEAST_PACKED + (self._format is not _formats.ZARR)
            ) * self._outline.data.nbytes
            if needed > shutil.disk_usage(self.folder.parent).free:
                raise FileError(
                    f"needs at least {needed / 1e9:,.1f} GB of disk while it is written, "
                    "which is more than is free; choose another folder"
                )
            self.folder.mkdir()
            _formats.ZARR.codec().create(self.store, self._outline, self.record, self.tile)

    def finish(self) -> Path:
        """Return the output in its own format, still within the folder."""
        path = self.output.path
        with blame(path, UNWRITABLE):
            if self._format is _formats.ZARR:
                for leftover in self.store.rglob("*.partial"):  # of a worker that died writing
                    leftover.unlink()
                return self.store
            import zarr

            tiles: Any = zarr.open_array(self.store, mode="r")
            codec, finished = self._format.codec(), self.folder / "file"
            with finished.open("wb") as file:
                if self._streamed:
                    raw = codec.reserve(file, path, self._outline, self.record)
                    for window in _windows(tiles.shape, self.tile):
                        raw.write(file, window, tiles[window])
                else:
                    codec.save(file, path, replace(self._outline, data=tiles[...]), self.record)
            with finished.open("r+b") as written:
                os.fsync(written.fileno())
            return finished


def _windows(shape: tuple[int, ...], tile: tuple[int, ...]) -> Iterator[Window]:
    return itertools.product(
        *(
            [slice(i * side, min((i + 1) * side, n)) for i in range(math.ceil(n / side))]
            for n, side in zip(shape, tile, strict=True)
        )
    )
