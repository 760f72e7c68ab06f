"""Axes and spacing from a FITS header, and the header of an output."""

import math
import re
import string
from contextlib import suppress
from typing import Any

from astropy.io import fits

from poissonlbp.io._common import provenance
from poissonlbp.io._image import AxisInfo, Image

RECORD = "PLBPINFO"

# Cards that describe how the old values were stored, or what they were.
_STALE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|NEXTEND|[PG]COUNT|GROUPS|INHERIT|BSCALE|BZERO|Z?BLANK"
    rf"|CHECKSUM|DATASUM|ZHECKSUM|ZDATASUM|DATAMIN|DATAMAX|{RECORD}"
)
# Cards that make sense only together. A last letter names an alternative WCS.
_MATRIX = r"(?:(?:CD|PC)\d+_\d+|PC\d{6}|CDELT\d+|CROTA\d+)"
_FRAME = r"(?:RADESYS|RADECSYS|EQUINOX|EPOCH)"
_PROJECTION = (
    r"(?:(?:CTYPE|CUNIT|CRVAL|CRPIX|CNAME|CRDER|CSYER)\d+|P[VS]\d+_\d+|WCSAXES|WCSNAME|L(?:ON|AT)POLE"
    r"|[AB]P?_(?:ORDER|DMAX|\d+_\d+)|(?:C[PQ]|D2IM)(?:DIS|ERR)\d+|(?:D[PQ]|D2IM)\d+(?:\..*)?)"
)
_LONGITUDE = re.compile(r"RA(-|$)|.LON|..LN")
_LATITUDE = re.compile(r"DEC(-|$)|.LAT|..LT")
_LETTERS = {
    "E": re.compile(r"ENER|FREQ|WAV|AWAV|LAMBDA|VRAD|VOPT|VELO|ZOPT"),
    "T": re.compile(r"TIME|UTC|TAI|TT$|MJD"),
    "C": re.compile(r"CHANNEL|STOKES"),
    "Z": re.compile(r"Z$"),
}
_TYPES = {"X": "X", "Y": "Y", "Z": "Z", "T": "TIME", "C": "CHANNEL", "S": "CHANNEL", "E": "ENERGY"}
_UNITS = {"µm": "um", "µs": "us", "Å": "Angstrom"}


def inherit(header: Any, primary: Any) -> Any:
    """Return the valid cards of `header`, and those that it inherits from an empty primary."""
    cards = list(header.cards)
    if header is not primary and not primary.get("NAXIS") and header.get("INHERIT") is not False:
        replaced = _replaced_by(header)
        cards += [
            card
            for card in primary.cards
            if not (_STALE.fullmatch(card.keyword) or replaced.fullmatch(card.keyword))
            and (card.keyword in ("HISTORY", "COMMENT") or card.keyword not in header)
        ]
    return _repaired(cards)


def _replaced_by(header: Any) -> re.Pattern[str]:
    """Match the cards that would change the coordinates which a header gives, if added to it."""

    def has(pattern: str) -> bool:
        return any(map(re.compile(pattern).fullmatch, header))

    patterns = []
    for wcs in ("", *string.ascii_uppercase):
        patterns += [group + wcs for group in (_MATRIX, _FRAME) if has(group + wcs)]
        if _MATRIX + wcs in patterns and has(rf"CTYPE\d+{wcs}") and has(rf"CRVAL\d+{wcs}"):
            patterns.append(_PROJECTION + wcs)
    return re.compile("|".join(patterns) or "(?!)")


def _repaired(cards: list[Any]) -> Any:
    """Return a header of copies of the cards, less those that Astropy cannot mend."""
    header = fits.Header()
    for card in cards:
        with suppress(fits.VerifyError, ValueError):
            card.verify("silentfix")
            header.append(fits.Card.fromstring(card.image), end=True)
    return header


def axes_from(header: Any, ndim: int) -> AxisInfo:
    """Return the letters of the axes, slowest first, and their spacing."""
    types = {n: str(header.get(f"CTYPE{n}", "")).upper() for n in range(1, ndim + 1)}
    sky = [n for n, name in types.items() if _LONGITUDE.match(name) or _LATITUDE.match(name)]
    letters = dict(zip(sky if len(sky) == 2 else (1, 2), "XY", strict=True))
    spacing = {}
    for n, name in types.items():
        known = (a for a, pattern in _LETTERS.items() if pattern.match(name))
        letter = letters.setdefault(n, next(known, "Q"))
        if letter != "Q":
            unit = header.get(f"CUNIT{n}") or ("deg" if n in sky else "")
            with suppress(TypeError, ValueError):
                spacing[letter] = (_step(header, n, ndim), unit)
    return AxisInfo("".join(letters[n] for n in reversed(types)), spacing)


def _step(header: Any, n: int, ndim: int) -> float:
    """Return the length of one pixel along axis `n`, under any rotation; 0 if none is given."""
    world = range(1, ndim + 1)
    if any(f"CD{i}_{n}" in header for i in world):
        return math.hypot(*(header.get(f"CD{i}_{n}", 0) for i in world))
    if f"CDELT{n}" not in header and f"PC{n}_{n}" not in header:
        return 0.0
    return math.hypot(
        *(header.get(f"CDELT{i}", 1) * header.get(f"PC{i}_{n}", int(i == n)) for i in world)
    )


def for_output(image: Image, order: tuple[int, ...], record: provenance.Record) -> Any:
    """Return the input's header without stale cards, or a new one, with the record added.

    `order` lists the image's axes as they are stored, slowest first.
    """
    if "header" in image.metadata:
        cards = image.metadata["header"].copy().cards
        header = _repaired([card for card in cards if not _STALE.fullmatch(card.keyword)])
    else:
        header = _linear_wcs(image, "".join(image.axes[axis] for axis in order))
    if record["unit"] is not None:
        header["BUNIT"] = (_card_text(record["unit"]), "")
    header["LONGSTRN"] = ("OGIP 1.0", "long strings go on in CONTINUE cards")
    header[RECORD] = provenance.encode(record)
    header.add_history(f"Written by {provenance.SOFTWARE}; the settings are in {RECORD}.")
    return header


def _linear_wcs(image: Image, axes: str) -> Any:
    header = fits.Header()
    for n, letter in enumerate(reversed(axes), 1):
        if letter in _TYPES and (n > 2 or letter in image.spacing):
            header[f"CTYPE{n}"] = _TYPES[letter]
        if letter in image.spacing:
            step, unit = image.spacing[letter]
            header[f"CRPIX{n}"], header[f"CRVAL{n}"], header[f"CDELT{n}"] = 1.0, 0.0, step
            header[f"CUNIT{n}"] = _card_text(_UNITS.get(unit, unit))
    return header


def _card_text(text: str) -> str:
    """Escape what a card cannot hold, and what Astropy would read as a record or continuation."""
    return re.sub(r"[^ -~]|[:&']", lambda found: f"\\u{ord(found[0]):04x}", text)
