"""The provenance record that an output carries: the version, the unit and the settings.

It is JSON in printable ASCII, without the characters that XML or FITS cards give a meaning to.
So no file name or other user text in it can break out of its place in any format.
"""

import json
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from poissonlbp._version import __version__
from poissonlbp.io._image import AxisInfo, Image, default_axes, valid_axes

NAME = "poissonlbp"
SOFTWARE = f"{NAME} {__version__}"
Record = dict[str, Any]

_LINE = re.compile(rf"^(?:# )?{NAME} = (\{{.*\}})\r?$\n?", re.MULTILINE)


def make(settings: Mapping[str, Any] | None, unit: str | None) -> Record:
    """Return the record of one output."""
    return {"version": __version__, "unit": unit, "settings": _plain(settings or {})}


def encode(record: Record) -> str:
    """Return the record as one line of text."""
    return re.sub(r"[<>&'\x7f]", lambda found: f"\\u{ord(found[0]):04x}", json.dumps(record))


def decode(text: object) -> dict[str, Record]:
    """Return the entry for `Image.metadata`; none if `text` is no record."""
    try:
        record = json.loads(str(text))
    except (ValueError, RecursionError):
        return {}
    return {NAME: record} if isinstance(record, dict) else {}


def append(text: str, record: Record) -> str:
    """Add the record to free text as a last line, in place of an earlier record."""
    return f"{_LINE.sub('', text).rstrip()}\n{NAME} = {encode(record)}".lstrip()


def find(text: str) -> dict[str, Record]:
    """Return the entry for `Image.metadata` from text that `append` may have made."""
    found = _LINE.search(text)
    return decode(found[1]) if found else {}


def with_axes(record: Record, image: Image) -> Record:
    """Add axes and spacing, for a format that has no place of its own for them."""
    return {**record, "axes": image.axes, "spacing": image.spacing}


def axes_from(metadata: dict[str, Any], ndim: int) -> AxisInfo:
    """Return the axes and spacing that `with_axes` stored, or else the defaults."""
    record = metadata.get(NAME, {})
    if valid_axes(record.get("axes"), ndim):
        return AxisInfo(record["axes"], record.get("spacing", {}))
    return AxisInfo(default_axes(ndim), {})


def _plain(value: Any) -> Any:
    """Convert a setting to what JSON holds. An array is described, not copied."""
    if isinstance(value, np.generic | np.ndarray):
        if value.ndim > 1:
            return f"array of shape {value.shape}"
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    return value if isinstance(value, str | int | float | None) else str(value)
