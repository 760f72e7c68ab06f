"""How many threads to use, and the pool that lends them.

The pool is Python's own. GNU OpenMP would hang after a fork and clash with other copies on macOS.
"""

import math
import operator
import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# Waking a thread takes some 50 µs, which a kernel earns back from about this many pixels.
PIXELS_PER_THREAD = 30_000
MOST_THREADS = 256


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
    return min(count, MOST_THREADS)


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
    cores = MOST_THREADS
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


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MOST_THREADS, thread_name_prefix="lbpcore")


if hasattr(os, "register_at_fork"):  # a child inherits the pool, but none of its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def together(job: Callable[[], T], threads: int) -> list[T]:
    """Run `job` here and on up to `threads` − 1 more threads; return what the runs returned.

    The runs must share out the work among themselves, and any one must be able to do it all:
    a thread that has not started by the time this one is done is called off.
    """
    if threads <= 1:
        return [job()]
    # Not the pool's futures: when a thread cannot start, `submit` raises but leaves its task
    # queued, and another thread may run it with nobody waiting for it.
    offers = [job] * (threads - 1)
    outcomes: SimpleQueue[T | BaseException] = SimpleQueue()
    started = len(offers)
    try:
        with suppress(RuntimeError):  # the interpreter is closing, or there are no more threads
            for _ in range(threads - 1):
                _pool().submit(_help, offers, outcomes)
        results = [job()]
    finally:
        while _take(offers):
            started -= 1
    for _ in range(started):
        outcome = outcomes.get()
        if isinstance(outcome, BaseException):
            raise outcome
        results.append(outcome)
    return results


def _take(offers: list[T]) -> T | None:
    try:
        return offers.pop()
    except IndexError:
        return None


def _help(offers: list[Callable[[], T]], outcomes: SimpleQueue[T | BaseException]) -> None:
    if job := _take(offers):
        try:
            outcomes.put(job())
        except BaseException as error:
            outcomes.put(error)


def run(kernel: Callable[..., T], workers: int, pixels: int, *arguments: Any) -> list[T]:
    """Run a kernel, whose first argument is its tickets, on the threads that `pixels` merit."""
    tickets = np.zeros(1, np.int64)
    threads = min(workers, pixels // PIXELS_PER_THREAD)
    return together(lambda: kernel(tickets, *arguments), threads)


def share_out(job: Callable[[T], None], items: Iterable[T], threads: int) -> None:
    """Call `job` on each item. An error or Ctrl-C stops every thread after its present item."""
    waiting = deque(items)

    def take_turns() -> None:
        try:
            while True:
                try:
                    item = waiting.popleft()
                except IndexError:
                    return
                job(item)
        finally:
            waiting.clear()

    together(take_turns, threads)
