"""Run Dask tasks on this machine's threads, or on a cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask
from dask.base import compute
from dask.callbacks import Callback

CONNECT_SECONDS = 20

# Takes delayed tasks, and a function to call each time that one of them finishes.
RunTasks = Callable[[list[Any], Callable[[], object]], None]


@contextmanager
def scheduler(address: str | None, threads: int) -> Iterator[RunTasks]:
    """Within the block, Dask uses the cluster at `address`, or else `threads` local threads."""
    if address is None:
        # Leaving a pool of our own waits for the running tasks, which may still be writing.
        with ThreadPoolExecutor(threads) as pool, dask.config.set(scheduler="threads", pool=pool):
            yield _run_locally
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
            yield partial(_run_on_cluster, client)
    except KilledWorker:
        raise OSError(
            "workers kept dying on one tile, most likely short of memory; choose smaller chunks"
        ) from None
    except CancelledError:
        raise OSError(f"the scheduler at {address} gave up the work, or was lost") from None


def _run_locally(tasks: list[Any], advance: Callable[[], object]) -> None:
    keys = {task.key for task in tasks}
    with Callback(posttask=lambda key, *_: key in keys and advance()):
        compute(*tasks)


def _run_on_cluster(client: Any, tasks: list[Any], advance: Callable[[], object]) -> None:
    from distributed import as_completed

    for future in as_completed(client.compute(tasks)):
        future.result()
        future.release()  # or Dask would compute it again, should its worker die
        advance()
