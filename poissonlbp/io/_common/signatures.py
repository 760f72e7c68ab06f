"""Recognise gzip files and Zarr folders, without importing a format's library."""

import json
import os
from pathlib import Path

GZIP = b"\x1f\x8b"


def is_zarr(path: Path) -> bool:
    """Tell whether `path` is the folder of a Zarr array or group."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zarray", ".zgroup"))


def is_zarr_array(path: Path) -> bool:
    """Tell whether `path` is the folder of a single Zarr array."""
    if (path / "zarr.json").is_file():
        return bool(json.loads((path / "zarr.json").read_bytes()).get("node_type") == "array")
    return (path / ".zarray").is_file()
