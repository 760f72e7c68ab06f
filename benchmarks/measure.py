"""Timing, and the tables of docs/benchmarks.md."""

import os
import re
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

PAGE = Path(__file__).resolve().parents[1] / "docs" / "benchmarks.md"

Table = tuple[Sequence[str], Iterable[Sequence[object]]]  # the heading, and the rows
T = TypeVar("T")


def sized(full: T, *, trial: T) -> T:
    """`full` for a measurement, and `trial` under trial.py, which only shows that the code runs."""
    return trial if os.environ.get("BENCHMARK_TRIAL") else full


def race(*jobs: Callable[[], object], rounds: int = 9) -> list[float]:
    """Each job's median time in seconds. They take turns, so a busy spell slows all alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(sized(rounds, trial=1)):
        for job, record in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            record.append(time.perf_counter() - start)
    return [statistics.median(record) for record in times]


def quickest(job: Callable[[], object]) -> float:
    """A short job's least time in seconds, for those that cannot take turns."""
    return min(timeit.repeat(job, number=1, repeat=sized(101, trial=1)))


def peak_memory(command: list[str]) -> tuple[float, int]:
    """The seconds that a fresh process takes, and its peak in bytes. For Linux.

    A small process starts it, because a child's peak is at least its parent's size.
    """
    starter = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    kibibytes = int(subprocess.check_output([sys.executable, "-c", starter, *command]))
    return time.perf_counter() - start, 1024 * kibibytes


def ms(seconds: float) -> str:
    return f"{seconds * 1e3:,.{0 if seconds >= 0.02 else 1}f} ms"


def publish(name: str, table: Table, write: bool) -> None:
    """Print a table; with `write`, also put it between the page's two marks of that name."""
    heading, rows = table
    lines = [heading, ["---"] * len(heading), *rows]
    text = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(f"\n{name}\n{text}", flush=True)
    if write:
        marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        page, found = marked.subn(lambda m: f"{m[1]}{text}\n{m[2]}", PAGE.read_text("utf-8"))
        if found != 1:
            raise SystemExit(f"{PAGE} has no place for the table {name!r}")
        PAGE.write_text(page, "utf-8")
