"""Convert values to the output type, and say what that loses."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._errors import FileError, warn

DTYPES = ("float32", "float64", "uint8", "uint16", "uint32", "int16", "int32")

# Rounding is worth a warning once it moves over 1% of the nonzero pixels by over a tenth.
_MOVED_SHARE = 0.01
_MOVED_BY = 0.1


def output_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    """Return `dtype` if files can be written in it."""
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in DTYPES:
        raise ValueError(f"dtype must be one of {', '.join(DTYPES)}, not {dtype!r}")
    return np.dtype(name)


def convert(path: Path, data: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return `data` as `dtype`. The argument is left as it is."""
    if np.can_cast(data.dtype, dtype):
        return data.astype(dtype, copy=False)
    return _to_float(path, data, dtype) if dtype.kind == "f" else _to_integer(path, data, dtype)


def _to_float(path: Path, data: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    with np.errstate(over="ignore", under="ignore"):
        result = data.astype(dtype)
    if np.count_nonzero(np.isinf(result)) > np.count_nonzero(np.isinf(data)):
        raise FileError(f"some values are too large for {dtype}; use dtype float64")
    if not result.any() and data.any():
        warn(path, f"all values are too small for {dtype} and become 0; use dtype float64")
    return result


def _to_integer(path: Path, data: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    if not np.isfinite(data).all():
        raise FileError(f"{dtype} cannot hold NaN, infinite or masked values; use dtype float32")
    rounded = np.rint(data, dtype=np.float64)
    moved = np.count_nonzero(np.abs(rounded - data) > _MOVED_BY * np.abs(data, dtype=np.float64))
    share = moved / max(int(np.count_nonzero(data)), 1)
    if share > _MOVED_SHARE:
        warn(
            path,
            f"rounding to {dtype} changes {share:.0%} of the nonzero pixels by more than "
            f"{_MOVED_BY:.0%}; use dtype float32 to keep the faint signal",
        )
    limits = np.iinfo(dtype)
    if clipped := np.count_nonzero((rounded < limits.min) | (rounded > limits.max)):
        warn(
            path,
            f"{dtype} clips {clipped} of {data.size} pixels to the range {limits.min} to "
            f"{limits.max}; use dtype float32 to keep them",
        )
    result: NDArray[Any] = rounded.clip(limits.min, limits.max).astype(dtype)
    return result
