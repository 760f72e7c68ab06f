"""Read the cells of a text matrix as numbers, under the one convention that fits them all."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from poissonlbp.io._errors import FileError, warn


class Row(NamedTuple):
    """The cells of one line, and the line's number."""

    line: int
    cells: list[str]


_MISSING = ("nan", "-nan", "na", "n/a", "#n/a")
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)
_WHOLE = re.compile(r"[+-]?[0-9]+")
_PLAIN_DECIMAL = re.compile(r"-?\d{1,99}\.\d+([eE][+-]\d\d)?", re.ASCII)
# A plain space may be a separator between cells, so it never groups digits.
_GROUPING = "'\u2019\u00a0\u202f\u2009"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark, ".", other + _GROUPING) for mark, other in _OTHER_MARK.items()
}


def _value(cell: str, mark: str) -> int | float | None:
    """Return the number in a cell whose decimal mark is `mark`; None if there is none."""
    if mark == "." and _PLAIN_DECIMAL.fullmatch(cell):  # The usual case, and much quicker.
        return float(cell)
    cell = cell.replace("\u2212", "-")
    if not _NUMBER[mark].fullmatch(cell):
        if cell.lower() in _MISSING:
            return math.nan
        return float(cell) if _INFINITE.fullmatch(cell) else None
    plain = cell.translate(_TO_PYTHON[mark])
    if len(plain) <= 18 and _WHOLE.fullmatch(plain):
        return int(plain)
    return value if math.isfinite(value := float(plain)) else None


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return _value(cell, ".") is not None or _value(cell, ",") is not None


def to_array(path: Path, rows: list[Row], separator: str, has_record: bool) -> NDArray[Any]:
    """Return int64 if every cell is written as a whole number, and float64 otherwise.

    A file that `has_record` was written by this package, so a point in it is a decimal point.
    """
    cells = {cell for row in rows for cell in row.cells}
    values = _read_cells(path, rows, cells, separator, has_record)
    if separator == "," and not has_record:
        _refuse_split_thousands(rows, cells)
    whole = all(isinstance(value, int) for value in values.values())
    return np.array([[values[c] for c in row.cells] for row in rows], np.int64 if whole else float)


def _read_cells(
    path: Path, rows: list[Row], cells: set[str], separator: str, has_record: bool
) -> dict[str, Any]:
    point = {cell: _value(cell, ".") for cell in cells}
    point_fits = None not in point.values()
    commas = any("," in cell for cell in cells)
    if point_fits and not commas:
        settled = has_record or separator == "," or not any("." in cell for cell in cells)
        if settled or any(_value(cell, ",") is None for cell in cells):
            return point
    comma = {cell: _value(cell, ",") for cell in cells}
    comma_fits = None not in comma.values()
    if point_fits != comma_fits:
        return point if point_fits else comma
    if not point_fits:
        if any(point[cell] is None and comma[cell] is None for cell in cells):
            where = _locate(rows, lambda cell: not is_number(cell))
            raise FileError(f"{where} is not a number; correct it, or write NaN if it is missing")
        first = _locate(rows, lambda cell: point[cell] is None)
        second = _locate(rows, lambda cell: comma[cell] is None)
        raise FileError(f"{first} and {second} use different decimal marks; use one throughout")
    where = _locate(rows, lambda cell: "." in cell or "," in cell)
    if separator != ";" and all("." in cell or cell.isalpha() for cell in cells):
        # Three decimals on every number, as ImageJ and "%.3f" write them.
        if not all(cell.endswith(".000") for cell in cells if "." in cell):
            warn(path, f"{where} is read with a decimal point, not as thousands")
        return point
    raise _ambiguous(where)


def _refuse_split_thousands(rows: list[Row], cells: set[str]) -> None:
    """Refuse signs that some of the separating commas were inside numbers."""
    if all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}(\.\d+)?", ",".join(row.cells)) for row in rows):
        raise _ambiguous(f"line {rows[0].line} ({','.join(rows[0].cells)!r})")
    padded = {cell for cell in cells if re.fullmatch(r"0\d+(\.\d*)?", cell)}
    if padded and len({len(cell) for cell in cells}) > 1:
        raise FileError(
            f"{_locate(rows, padded.__contains__)} looks like the end of a number with a comma in "
            "it; export it with tabs, and without thousands separators"
        )


def _ambiguous(where: str) -> FileError:
    return FileError(
        f"{where} is ambiguous: its mark may be decimal or separate thousands; export it without "
        "thousands separators, or with another number of decimals than three"
    )


def _locate(rows: list[Row], test: Callable[[str], bool]) -> str:
    """Name the first cell that passes a test."""
    return next(
        f"line {row.line}, column {column} ({repr(cell[:40]) if cell else 'empty'})"
        for row in rows
        for column, cell in enumerate(row.cells, 1)
        if test(cell)
    )
