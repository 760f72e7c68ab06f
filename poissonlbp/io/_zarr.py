"""Zarr arrays in a folder, through zarr-python, with the axes and scales of OME-Zarr."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from . import _record
from ._errors import FileError, warn
from ._image import Image, names_axes
from ._source import Request, Source, Windows, listing

CHUNK_SIDE = 1024
_OME_UNITS = {"nanometer": "nm", "millimeter": "mm", "second": "s", "millisecond": "ms"}
_LAYOUT_ATTRIBUTES = (_record.NAME, "_ARRAY_DIMENSIONS")


@contextmanager
def inspect(path: Path, request: Request) -> Iterator[Source]:
    """Describe the folder's array; in a group, the one that `request.key` names."""
    node: Any = zarr.open(str(path.absolute()), mode="r")
    array = node if isinstance(node, zarr.Array) else _choose(node, request.key)
    if array is node and request.key is not None:
        raise FileError("is one array and no group, so key does not apply; leave it out")
    stored: Any = array.metadata.to_dict()
    if "pickle" in str([stored.get(name) for name in ("filters", "compressor", "codecs")]):
        raise FileError("is encoded with pickle, which is never loaded; save it without that codec")
    if array.size and not any(_chunk_files(path / array.path)):
        warn(path, f"has no stored chunks, so every value is {array.fill_value}")
    attributes: dict[str, Any] = dict(array.attrs)
    metadata: dict[str, Any] = _record.decode(json.dumps(attributes.get(_record.NAME)))
    axes, spacing = _record.layout(metadata, array.ndim)
    if not metadata:
        names, steps = _ome_layout(node, array.path)
        names = names or stored.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS", [])
        if names_axes(letters := "".join(map(_letter, names)), array.ndim):
            axes, spacing = letters, dict(zip(letters, steps, strict=False))
    metadata["attributes"] = {k: v for k, v in attributes.items() if k not in _LAYOUT_ATTRIBUTES}
    chunk_bytes = math.prod(array.chunks) * array.dtype.itemsize
    yield Source(
        array.shape,
        array.dtype,
        axes,
        lambda: np.asarray(array[...]),
        spacing,
        metadata,
        scratch=chunk_bytes,
        windows=lambda: Windows(array.__getitem__, chunk_bytes),
    )


def _chunk_files(folder: Path) -> Iterator[Path]:
    return (p for p in folder.iterdir() if p.name != "zarr.json" and not p.name.startswith("."))


def _choose(group: Any, key: int | str | None) -> Any:
    arrays = {
        name: member
        for name, member in sorted(group.members(max_depth=None), key=lambda item: item[0])
        if isinstance(member, zarr.Array) and member.ndim >= 2
    }
    if key is None and (levels := _multiscale(group).get("datasets")):
        key = levels[0]["path"]  # OME-Zarr lists the full resolution first.
    if not arrays:
        raise FileError("holds no array with rows and columns; save an image in it")
    if key is None and len(arrays) == 1:
        return next(iter(arrays.values()))
    if key is None or str(key) not in arrays:
        problem = "holds several images" if key is None else f"has no array {key!r}"
        raise FileError(f"{problem}; choose key from: {listing(arrays)}")
    return arrays[str(key)]


def _multiscale(node: Any) -> Any:
    return (node.attrs.get("ome", node.attrs).get("multiscales") or [{}])[0]


def _ome_layout(node: Any, name: str) -> tuple[list[str], list[tuple[float, str]]]:
    """Return the names and the steps of the axes, if OME-Zarr metadata describe this array."""
    scales = _multiscale(node)
    level = next((d for d in scales.get("datasets", ()) if d["path"] == name), None)
    if level is None:
        return [], []
    axes = [a if isinstance(a, dict) else {"name": a} for a in scales.get("axes", "tczyx")]
    moves = [m for part in (level, scales) for m in part.get("coordinateTransformations", ())]
    factors = zip(*(move["scale"] for move in moves if "scale" in move), strict=True)
    units = [str(_OME_UNITS.get(a.get("unit", ""), a.get("unit", ""))) for a in axes]
    return [a["name"] for a in axes], list(zip(map(math.prod, factors), units, strict=False))


def _letter(name: object) -> str:
    text = {"time": "t", "channel": "c", "energy": "e"}.get(str(name).lower(), str(name))
    return text.upper() if len(text) == 1 else "Q"


def check(path: Path, axes: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Accept every image."""


def create(
    folder: Path, image: Image, record: _record.Record, chunks: tuple[int, ...] | None = None
) -> Any:
    """Make an empty array with the shape, type and description of `image`."""
    shape = image.data.shape
    planes = (
        min(n, CHUNK_SIDE) if a in "YX" else 1 for a, n in zip(image.axes, shape, strict=True)
    )
    own = json.loads(_record.encode(_record.with_layout(record, image)))
    return zarr.create_array(
        str(folder.absolute()),
        shape=shape,
        dtype=image.data.dtype,
        chunks=chunks or tuple(planes),
        fill_value=np.nan if image.data.dtype.kind == "f" else 0,
        attributes={**image.metadata.get("attributes", {}), _record.NAME: own},
        dimension_names=[a.lower() if image.axes.count(a) == 1 else None for a in image.axes],
        config={"write_empty_chunks": True},
    )
