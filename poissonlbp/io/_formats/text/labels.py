"""Tell a text matrix from the titles and labels around it, and from a table."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from poissonlbp.io._errors import FileError, join_names, warn
from poissonlbp.io._formats.text.numbers import Row, is_number

# Five counts in a row are rarely 0, 1, 2, 3, 4 by chance; nine rarely form a grid.
_SHORTEST_NUMBERING = 5
_SHORTEST_GRID = 9


def strip(path: Path, rows: list[Row]) -> list[Row]:
    """Return the rows without title lines, column labels and row labels."""
    if not rows:
        return rows
    width = len(rows[-1].cells)
    for start, row in enumerate(rows):
        below = rows[start + 1 :]
        if _labels_rows_and_columns(row, below):
            warn(path, f"line {row.line} and the first column are taken for labels, and left out")
            return [Row(other.line, other.cells[1:]) for other in below]
        filled = [cell for cell in row.cells if cell]
        numbers = sum(map(is_number, filled))
        # A row with a typing error must stay, to be reported, and not vanish as a title.
        if (
            numbers == len(filled)
            or (numbers and len(row.cells) == width)
            or _is_damaged_row(row, width)
        ):
            return rows[start:]
        if not below or not all(map(is_number, below[0].cells)):
            continue
        if _count_up(filled):
            if len(filled) != width:
                raise FileError(
                    f"line {row.line} labels {len(filled)} columns and line {rows[-1].line} has "
                    f"{width} values; fill in empty columns, or delete the labels"
                )
        elif len(filled) == width > 1:
            raise FileError(
                f"is a table with the columns {join_names(filled)}, not an image; bin it into a "
                f"matrix, or delete line {row.line} if the rest is one"
            )
    return []


def _is_damaged_row(row: Row, width: int) -> bool:
    """Tell whether a line that has the wrong number of cells is still mostly a row of numbers."""
    words = re.split(r"[\s,;|]+", " ".join(row.cells).strip())
    numbers = sum(map(is_number, words))
    return numbers > len(words) / 2 and numbers >= width / 2 and not words[0][:1].isalpha()


def _labels_rows_and_columns(top: Row, below: list[Row]) -> bool:
    """Recognise pandas, R and ImageJ: a corner without a number, and labels that count up."""
    if len(below) < 2 or is_number(top.cells[0]):
        return False
    width = len(below[0].cells)
    if len(top.cells) not in (width, width - 1):  # R leaves out the corner.
        return False
    return _count_up(top.cells[1 - width :]) and _count_up([row.cells[0] for row in below])


def _count_up(labels: list[str]) -> bool:
    """Recognise 0, 1, 2 and X1, X2, X3 and A, B, C."""
    if len(labels) < 2:
        return False
    if labels[:26] == list("ABCDEFGHIJKLMNOPQRSTUVWXYZ"[: len(labels)]):
        return True
    stem = labels[0][:-1]
    return any(
        all(label == f"{stem}{n}" for n, label in enumerate(labels, first)) for first in (0, 1)
    )


def refuse_coordinates(data: NDArray[Any]) -> None:
    """Refuse numbers that are positions and no pixels: bare labels, or a list of x, y, value."""
    for name, lines in (("row", data), ("column", data.T)):
        first, second = lines[:2].astype(float)
        count = np.arange(len(first))
        numbered = first[0] in (0, 1) and np.array_equal(first, first[0] + count)
        # In a ramp, the next line rises too.
        if numbered and len(first) >= _SHORTEST_NUMBERING and not (second[1:] > second[:-1]).all():
            raise FileError(
                f"its first {name} counts up from {first[0]:.0f}, as labels do; delete it, "
                "or save the matrix as .npy or TIFF if these are pixels"
            )
    if data.shape[1] == 3 and len(data) >= _SHORTEST_GRID:
        x, y = len(np.unique(data[:, 0])), len(np.unique(data[:, 1]))
        if min(x, y) > 1 and x * y == len(data) == len(np.unique(data[:, :2], axis=0)):
            raise FileError("is a table of x, y and value, not an image; reshape it into a matrix")
