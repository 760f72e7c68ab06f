"""NumPy's ``.npz`` archives."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

import numpy as np

from . import _npy, _record
from ._errors import FileError
from ._image import Image
from ._npy import check
from ._source import Request, Source, listing

__all__ = ["check", "inspect", "save"]

_LONGEST_RECORD = 2**22


@contextmanager
def inspect(path: Path, request: Request) -> Iterator[Source]:
    """Describe the array named by `request.key`, or else the only image."""
    with ZipFile(path) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        # Other methods unpack a whole block at once, however large it turns out.
        if any(m.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for m in members.values()):
            raise FileError("is not compressed as NumPy does it; save it again with numpy.savez")
        member = members[_choose(archive, members, request.key)]
        metadata = _read_record(archive, members.get(_record.NAME))
        with archive.open(member) as file:
            source = _npy.describe(file, member.file_size)
            axes, spacing = _record.layout(metadata, len(source.shape))
            yield replace(source, axes=axes, spacing=spacing, metadata=metadata)


def _choose(archive: ZipFile, members: dict[str, ZipInfo], key: int | str | None) -> str:
    if key is not None:
        if str(key) not in members:
            raise FileError(f"has no array {key!r}; choose key from: {listing(members)}")
        return str(key)
    images = []
    for name, member in members.items():
        with archive.open(member) as file:
            if len(_npy.read_header(file)[0]) >= 2:
                images.append(name)
    if not images:
        raise FileError("holds no array with rows and columns; save an image in it")
    if len(images) > 1:
        raise FileError(f"holds several images; choose key from: {listing(images)}")
    return images[0]


def _read_record(archive: ZipFile, member: ZipInfo | None) -> dict[str, Any]:
    if member is None or member.file_size > _LONGEST_RECORD:
        return {}
    with archive.open(member) as file:
        return _record.decode(_npy.describe(file, member.file_size).decode())


def save(file: BinaryIO, path: Path, image: Image, record: _record.Record) -> None:
    """Write the array as ``data``, and the record as the string ``poissonlbp``."""
    text = _record.encode(_record.with_layout(record, image))
    np.savez_compressed(file, data=image.data, poissonlbp=np.array(text))
