"""The unit of the restored values: in words, and as the FITS standard spells it."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from poissonlbp._cli import inputs
from poissonlbp._warnings import DataWarning, warn
from poissonlbp.io import Image
from poissonlbp.io._internal import format_from_name

# What archives write, in either case, for the standard's names.
_STANDARD_NAMES = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["ks", "ksec"], "ks"),
    **dict.fromkeys(["min", "minutes"], "min"),
    **dict.fromkeys(["hour", "hours"], "h"),
    **dict.fromkeys(["ct", "cts", "count", "counts"], "count"),
    **dict.fromkeys(["photon", "photons"], "photon"),
    **dict.fromkeys(["pixel", "pixels"], "pixel"),
    **{"cm": "cm", "m": "m", "sr": "sr", "adu": "adu", "msec": "ms"},
}
_PER_SECOND = re.compile(r"/[ (]*k?s(ec\w*)?\b|\bk?s(ec)?[*^(]*-1", re.IGNORECASE)


class Unit(NamedTuple):
    """A unit, perhaps divided by that of an exposure, which is empty if it is not known."""

    name: str
    per: str | None = None

    def __str__(self) -> str:
        if self.per is None:
            return self.name
        return f"{self.name} / ({self.per})" if self.per else f"{self.name} / exposure"

    def for_file(self, path: Path) -> str:
        """FITS gets the standard's spelling. Lacking one, a rate gets none, not a wrong one."""
        file_format = format_from_name(path)
        if file_format is None or file_format.name != "FITS":
            return str(self)
        return _in_fits(self) or (self.name if self.per is None else "")


def photon_unit(exposure: object) -> Unit:
    """The unit of the intensity. `exposure` is a map, a number or None."""
    if exposure is None:
        return Unit("photon")
    return Unit("photon", (inputs.unit_of(exposure) or "") if isinstance(exposure, Image) else "")


def warn_of_rate(name: object, background: Image) -> None:
    if _PER_SECOND.search(unit := inputs.unit_of(background) or ""):
        warn(
            f"{name}: its unit, {unit}, is a rate, and a background is taken as photons in each "
            "pixel; multiply it by the exposure",
            DataWarning,
        )


def _in_fits(unit: Unit) -> str | None:
    from astropy import units

    if unit.per == "":
        return None
    with warnings.catch_warnings(), suppress(ValueError, TypeError):
        warnings.simplefilter("ignore")
        meant = _parse(unit.name)
        if unit.per:
            per = _parse(unit.per)
            # Chandra's exposures are in cm² s count / photon, and the counts here are photons.
            meant = (units.count if units.count in per.bases else meant) / per
        for text in (str(unit), meant.to_string("fits")):
            if text.isascii() and units.Unit(text, format="fits", parse_strict="silent") == meant:
                return text
    return None


def _parse(text: str) -> Any:
    from astropy import units

    text = re.sub(r"[^\W\d²³]+", lambda word: _STANDARD_NAMES.get(word[0].lower(), word[0]), text)
    unit = units.Unit(text)
    if not isinstance(unit, units.UnitBase):
        raise ValueError(f"{text} is logarithmic")
    return unit
