"""What --plot shows of a run in tiles: the middle plane, as far as its middle tile reaches."""

from dataclasses import fields, replace
from typing import Any

import dask.array as da
from dask.base import compute

from poissonlbp._array import Array
from poissonlbp._result import Restoration
from poissonlbp._tiles.inputs import Lazy

Subscript = tuple[int | slice, ...]


def middle_tile(counts: Lazy, letters: str, face: tuple[int, ...]) -> tuple[Subscript, str]:
    """The subscript, and the words that a title needs for it, such as ", Z 4, X 512:1024"."""
    where: list[int | slice] = []
    words = ""
    for axis, (letter, sizes) in enumerate(zip(letters, counts.chunks, strict=True)):
        if axis in face:
            start = sum(sizes[: len(sizes) // 2])
            stop = start + sizes[len(sizes) // 2]
            where.append(slice(start, stop))
            words += f", {letter} {start}:{stop}" if len(sizes) > 1 else ""
        else:
            where.append(sum(sizes) // 2)
            words += f", {letter} {where[-1]}"
    return tuple(where), words


def cut(
    where: Subscript, counts: Lazy, result: Restoration, ignored: Lazy
) -> tuple[Array, Restoration, Array]:
    """Restore that tile once more: the outputs may be rounded, or lack the error bars."""
    # Left lazy, the paper's methods would need every tile for these two, which no picture shows.
    result = replace(result, converged=True, n_iter=0)
    terms = {field.name: getattr(result, field.name) for field in fields(result)}
    lazy: dict[str, Any] = {
        name: da.broadcast_to(values, counts.shape, counts.chunks)[where]
        for name, values in terms.items()
        if isinstance(values, da.Array)
    }
    seen, computed, mask = compute(counts[where], lazy, ignored[where])
    return seen, replace(result, **computed), mask
