"""DigitalMicrograph, EMD and Bruker BCF files, through RosettaSciIO."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from poissonlbp.io._contract import ReadOptions, StoredImage
from poissonlbp.io._errors import damaged
from poissonlbp.io._formats.hdf5.links import check_links
from poissonlbp.io._formats.rosettasciio import bcf
from poissonlbp.io._formats.shared.axes import Axis, describe_axes, named_axis
from poissonlbp.io._formats.shared.choice import choose
from poissonlbp.io._formats.shared.library_log import quiet
from poissonlbp.io._image import METRES
from poissonlbp.io._registry import input_format

_PLUGINS = {"DigitalMicrograph": "digitalmicrograph", "EMD": "emd", "BCF": "bruker"}
_NO_UNIT = ("pix", "px", "[]")


@contextmanager
def open_image(path: Path, options: ReadOptions) -> Iterator[StoredImage]:
    """Describe the signal that `options.key` names, or else the largest."""
    plugin = _PLUGINS[input_format(path).name]
    with quiet("rsciio"):
        signals = [s for s in _signals(path, plugin) if sum(n > 1 for n in s["data"].shape) >= 2]
        names = [s["metadata"].get("General", {}).get("title") or "untitled" for s in signals]
        ranks = [(s["data"].dtype.kind in "buif", s["data"].size) for s in signals]
        largest = ranks.index(max(ranks)) if ranks else 0
        chosen = choose(path, names, options.key, largest)
        signal = signals[chosen]
        data = signal["data"]
        described = sorted(signal["axes"], key=lambda axis: axis.get("index_in_array", 0))
        kept = [axis for axis, length in zip(described, data.shape, strict=True) if length > 1]
        axes, spacing = describe_axes([_axis(axis) for axis in kept])
        shape, decode = data.squeeze().shape, partial(_decode, data)
        if plugin == "bruker" and data.ndim == 3:
            maps_before = sum(s["data"].ndim == 3 for s in signals[:chosen])
            decode = partial(bcf.decode_map, path, maps_before)
        yield StoredImage(shape, data.dtype, axes, lambda: decode().squeeze(), spacing)


def _signals(path: Path, plugin: str) -> list[Any]:
    """Return the file's signals. The large ones are Dask arrays, which are not yet decoded."""
    options: dict[str, Any] = {}
    if plugin == "emd":
        check_links(path)
        options["stack_group"] = False  # It would stack data sets whose names merely look alike.
    elif plugin == "bruker":
        if not bcf.is_complete(path):
            raise damaged("it is shorter than it declares")
        options["index"] = "all"
    reader = importlib.import_module(f"rsciio.{plugin}").file_reader
    return list(reader(str(path), lazy=True, **options))


def _axis(described: dict[str, Any]) -> Axis:
    name, unit = (described.get(field) for field in ("name", "units"))
    unit = unit if isinstance(unit, str) and unit not in _NO_UNIT else ""
    if name == "z" and unit not in METRES:  # DigitalMicrograph's third axis, whatever it is
        name = None
    return named_axis(str(name), described.get("scale") if unit else None, unit)


def _decode(data: Any) -> NDArray[Any]:
    """Read here, even where a cluster is in use: its workers cannot share an open file."""
    return np.array(data if isinstance(data, np.ndarray) else data.compute(scheduler="synchronous"))
