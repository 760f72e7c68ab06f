"""Store tiles in the drafts, on Dask's local scheduler or on a cluster."""

import json
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import zarr
from dask.base import compute
from dask.callbacks import Callback
from numpy.typing import NDArray

from poissonlbp.io._convert import convert
from poissonlbp.io._errors import FileError, blame
from poissonlbp.io._paths import UNWRITABLE
from poissonlbp.io._zarr import EVERY_CHUNK

Index = tuple[int, ...]
CONNECT_SECONDS = 20


@dataclass(frozen=True)
class StoreTile:
    """Writes one tile of each output, and only then its receipt, which marks the tile as done."""

    paths: tuple[Path, ...]
    stores: tuple[Path, ...]
    receipts: Path
    tile: tuple[int, ...]

    def __call__(self, *blocks: NDArray[Any], block_id: Index) -> NDArray[Any]:
        if not self.receipts.is_dir():
            raise FileError(
                f"{self.paths[0]}: a worker cannot see its folder; every machine needs the inputs "
                "and outputs under the same paths"
            )
        window = tuple(
            slice(i * side, i * side + n)
            for i, side, n in zip(block_id, self.tile, blocks[0].shape, strict=True)
        )
        receipt = []
        for path, store, block in zip(self.paths, self.stores, blocks, strict=True):
            with blame(path, UNWRITABLE):
                array = zarr.open_array(store, mode="r+").with_config(EVERY_CHUNK)
                values, losses = convert(block, array.dtype)
                array[window] = values
            receipt.append({"sum": float(block.sum(dtype=np.float64)), "losses": losses})
        with blame(self.paths[0], UNWRITABLE):
            draft = self.receipts / f"{secrets.token_hex(8)}.part"
            draft.write_text(json.dumps(receipt))
            draft.replace(self._receipt_file(block_id))
        return np.ones((1,) * len(window), bool)

    def receipt(self, index: Index) -> Any:
        """For each output, the tile's sum and losses; None if the tile is still to do."""
        try:
            return json.loads(self._receipt_file(index).read_bytes())
        except (FileNotFoundError, ValueError):
            return None

    def _receipt_file(self, index: Index) -> Path:
        return self.receipts / f"{'.'.join(map(str, index))}.json"

    def over(self, arrays: list[Any], wanted: list[Index]) -> list[Any]:
        """The delayed tasks for the `wanted` tiles. Dask drops the work behind the others."""
        points = tuple((1,) * n for n in arrays[0].numblocks)
        stored = da.map_blocks(
            self, *arrays, chunks=points, meta=np.empty((0,) * len(points), bool)
        )
        return list(map(stored.to_delayed().__getitem__, wanted))


Run = Callable[[list[Any], Callable[[], object]], None]


@contextmanager
def scheduler(address: str | None, threads: int) -> Iterator[Run]:
    """Make it Dask's default, and yield what runs delayed tasks on it and reports each one."""
    if address is None:
        # Leaving a pool of our own waits for the running tasks, which may still be writing.
        with ThreadPoolExecutor(threads) as pool, dask.config.set(scheduler="threads", pool=pool):
            yield _run_here
        return
    from distributed import Client, KilledWorker
    from distributed.comm.addressing import get_address_host

    try:
        # A client that is given a malformed address stays open until garbage collection.
        get_address_host(address)
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise OSError(
            f"no Dask scheduler answers at {address} ({error}); check the address"
        ) from None
    try:
        with client:
            yield partial(_run_on, client)
    except KilledWorker:
        raise OSError(
            "workers kept dying on one tile, most likely short of memory; choose smaller chunks"
        ) from None
    except CancelledError:
        raise OSError(f"the scheduler at {address} gave up the work, or was lost") from None


def _run_here(tasks: list[Any], advance: Callable[[], object]) -> None:
    keys = {task.key for task in tasks}
    with Callback(posttask=lambda key, *_: key in keys and advance()):
        compute(*tasks)


def _run_on(client: Any, tasks: list[Any], advance: Callable[[], object]) -> None:
    from distributed import as_completed

    for future in as_completed(client.compute(tasks)):
        future.result()
        future.release()  # or Dask would compute it again, should its worker die
        advance()
