"""What a format is asked for, and what it knows of an image before decoding it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Window = tuple[slice, ...]


@dataclass(frozen=True)
class Request:
    """The options of `read`."""

    hdu: int | str | None
    key: int | str | None
    max_bytes: float
    in_parts: bool = False  # The image will not be decoded all at once, if that can be helped.


@dataclass(frozen=True)
class Windows:
    """Reads part of an image, in any process, and decodes up to `scratch` bytes more to do so."""

    read: Callable[[Window], Any]
    scratch: int = 0


@dataclass(frozen=True)
class Source:
    """An image in an open file. Only `decode` touches the pixels.

    `shape` and `axes` describe the image as stored, with any alpha sample. `dtype` is the widest
    type that `decode` may return. `scratch` counts the bytes that decoding needs on the side.
    `windows` returns None if the image can only be decoded whole.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: str
    decode: Callable[[], NDArray[Any]]
    spacing: dict[str, Any] = field(default_factory=dict)
    metadata: dict[str, Any] = field(default_factory=dict)
    colour: bool = False
    alpha: bool = False
    scratch: int = 0
    windows: Callable[[], Windows | None] = field(default=lambda: None)


def listing(names: Iterable[str], most: int = 8) -> str:
    """Join the names of a file's parts for a message."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
