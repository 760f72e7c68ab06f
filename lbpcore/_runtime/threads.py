"""How many threads to use, and Python threads for batches. Kernels use `thread_pool.pyx`."""

import math
import operator
import os
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Thread
from typing import TypeVar

from lbpcore._runtime.thread_pool import MAX_THREADS

T = TypeVar("T")


def thread_count(workers: int | None) -> int:
    """Check `workers`; for None, the cores that this process may use."""
    if workers is None:
        return _allowed_cores()
    try:
        count = operator.index(workers)
    except TypeError:
        raise TypeError(f"workers must be a whole number or None, not {workers!r}") from None
    if count < 1:
        raise ValueError(f"workers must be at least 1, or None for all cores, not {count}")
    return min(count, MAX_THREADS)


def _allowed_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if limit.isdecimal() and int(limit) > 0:
        cores = min(cores, int(limit))
    return min(cores, _container_quota())


@cache
def _container_quota(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> int:
    """The tightest CPU quota on this process's control group or one above it, in cores."""
    groups = {Path(".")}
    for line in _read(membership).splitlines():
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        groups |= {group, *group.parents}
    cores = MAX_THREADS
    for group in groups:
        version_1 = (_read(root / "cpu" / group / f"cpu.cfs_{n}_us") for n in ("quota", "period"))
        words = (_read(root / group / "cpu.max") or " ".join(version_1)).split()
        if len(words) == 2 and all(word.isdecimal() and int(word) > 0 for word in words):
            cores = min(cores, math.ceil(int(words[0]) / int(words[1])))
    return cores


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def run_in_threads(job: Callable[[T], None], items: Iterable[T], threads: int) -> None:
    """Call `job` on each item. An error or Ctrl-C stops every thread after its present item."""
    waiting = deque(items)
    errors: list[BaseException] = []

    def drain_queue() -> None:
        while True:
            try:
                item = waiting.popleft()
            except IndexError:
                return
            job(item)

    def drain_and_keep_error() -> None:
        try:
            drain_queue()
        except BaseException as error:
            errors.append(error)
            waiting.clear()

    others = [Thread(target=drain_and_keep_error, name="lbpcore") for _ in range(threads - 1)]
    try:
        with suppress(RuntimeError):  # the interpreter is closing, or there are no more threads
            for thread in others:
                thread.start()
        drain_queue()
    finally:
        waiting.clear()
        for thread in filter(Thread.is_alive, others):
            thread.join()
    if errors:
        raise errors[0]
