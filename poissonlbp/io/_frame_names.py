"""Find the numbered files that a folder or a pattern stands for, and notice gaps among them."""

import itertools
import math
import os
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from poissonlbp.io._errors import FileError, join_names

_NUMBER = re.compile("[0-9]+")
_ENDING = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,4})*$")  # whose digits, as in .h5, number nothing


class FrameFiles(NamedTuple):
    frames: list[Path]  # in natural order
    left_out: list[Path]  # images without a number


def is_pattern(path: Path) -> bool:
    """Tell whether the last part of a path has wildcards, and is no file's own name."""
    return any(wildcard in path.name for wildcard in "*?") and not os.path.lexists(path)


def candidates(path: Path) -> list[Path]:
    """Return the files in a folder, or those that match a pattern, without hidden ones."""
    folder, pattern = (path.parent, path.name) if is_pattern(path) else (path, "*")
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        raise FileError(f"cannot be opened ({error.strerror}); check the path") from error
    files = (folder / n for n in names if fnmatchcase(n, pattern) and not n.startswith("."))
    return [file for file in files if not file.is_dir()]


def stack_name(path: Path) -> str:
    """Return a name for the stack: that of its pattern without the wildcards, or of its folder."""
    if not is_pattern(path):
        return Path(os.path.abspath(path)).name or "stack"
    return re.sub(r"[*?]|\[.*?\]", "", _split(path)[0]).strip("_-. ") or stack_name(path.parent)


def one_series(images: Sequence[Path], files: Sequence[Path]) -> FrameFiles:
    """Return the numbered `images`, whose names must differ only in their numbers.

    Any of `files` with such a name is a frame too, though it may be too damaged to look like one.
    """
    series = sorted({_pattern_of(file) for file in images if numbers(file)})
    if not series:
        raise FileError(
            "holds no numbered frames; name an image file, or a folder or pattern of frames "
            "such as frame_001.tif"
        )
    if len(series) > 1:
        raise FileError(f"holds several series; name one by its pattern: {join_names(series)}")
    frames = sorted((file for file in files if _pattern_of(file) in series), key=numbers)
    for first, second in itertools.pairwise(frames):
        if numbers(first) == numbers(second):
            raise FileError(f"{first.name} and {second.name} have the same number; remove one")
    return FrameFiles(frames, [file for file in images if not numbers(file)])


def numbers(file: Path) -> tuple[int, ...]:
    """Return the numbers in a file's name."""
    return tuple(map(int, _NUMBER.findall(_split(file)[0])))


def irregularity(numbered: Sequence[tuple[int, ...]]) -> str | None:
    """Say what is amiss with the numbers of a sorted series, if anything is."""
    changing = [column for column in zip(*numbered, strict=True) if len(set(column)) > 1]
    rising = [column for column in changing if list(column) == sorted(set(column))]
    if rising:  # Beside the frame's number, a name may hold a time or a temperature.
        return _gaps(min(rising, key=lambda column: column[-1] - column[0]))
    if not changing:
        return None
    absent = math.prod(len(set(column)) for column in changing) - len(numbered)
    gaps = filter(None, (_gaps(sorted(set(column))) for column in changing))
    return "; ".join(
        [
            "several numbers change in the names, and all frames are stacked along one axis",
            *[f"{absent} of their combinations are missing"] * bool(absent),
            *gaps,
        ]
    )


def _gaps(rising: Sequence[int]) -> str | None:
    """Three or more frames may go in steps, as 0, 10, 20 do."""
    pairs = list(itertools.pairwise(rising))
    step = math.gcd(*(b - a for a, b in pairs)) if len(pairs) > 1 else 1
    gaps = [(a + step, b - step) for a, b in pairs if b - a > step]
    spans = [str(first) if first == last else f"{first} to {last}" for first, last in gaps]
    return f"frames are missing, and the stack closes up: {join_names(spans)}" if gaps else None


def _pattern_of(file: Path) -> str:
    stem, ending = _split(file)
    return _NUMBER.sub("*", stem) + ending.lower()


def _split(file: Path) -> tuple[str, str]:
    stem = _ENDING.sub("", file.name, count=1)
    return stem, file.name[len(stem) :]
