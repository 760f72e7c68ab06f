"""The extensions that describe an image's axes: its energy bands, and the tables of its WCS.

They are handed from input to output as they are stored, so their checksums stay right.
"""

import re
from pathlib import Path
from typing import Any, BinaryIO

from poissonlbp.io._common.limits import check_size
from poissonlbp.io._errors import warn
from poissonlbp.io._formats.fits import hdus
from poissonlbp.io._image import Image

_BANDS = ("EBOUNDS", "ENERGIES", "BANDS")
_DISTORTIONS = {"CPDIS": "WCSDVARR", "CQDIS": "WCSDVARR", "D2IMDIS": "D2IMARR"}


def read(
    file: BinaryIO, infos: list[hdus.HDUInfo], header: Any, max_bytes: float
) -> dict[str, bytes]:
    """Return the extensions that go with an image's header, by "NAME,VERSION"."""
    own_bands = (header.get("BANDSHDU", "BANDS"), f"{header.get('EXTNAME', 'PRIMARY')}_BANDS")
    names = {*_BANDS, *(str(name).upper() for name in own_bands), *_needed_by_wcs(header)}
    wanted = [info for info in infos[1:] if info.name in names and not info.is_picture]
    check_size(sum(info.stored_bytes for info in wanted), max_bytes)
    return {f"{info.name},{info.version}": hdus.stored_unit(file, info) for info in wanted}


def for_output(path: Path, image: Image) -> bytes:
    """Return the extensions to write after an image."""
    tables = image.metadata.get("tables", {})
    present = {name.rpartition(",")[0] for name in tables}
    if not _needed_by_wcs(image.metadata.get("header", {})) <= present:
        warn(path, "the WCS refers to lookup tables that did not come with the image")
    return b"".join(tables.values())


def _needed_by_wcs(header: Any) -> set[str]:
    names = set()
    for keyword, value in header.items():
        if (axis := re.fullmatch(r"CTYPE(\d+)([A-Z]?)", keyword)) and str(value).endswith("-TAB"):
            names.add(str(header.get(f"PS{axis[1]}_0{axis[2]}", "WCS-TAB")).upper())
        names.update(name for start, name in _DISTORTIONS.items() if keyword.startswith(start))
    return names
