"""Where an image lies on the sky."""

import warnings
from contextlib import suppress
from typing import Any

from poissonlbp.io import Image


def sky_wcs(image: Image, needed_by: str) -> Any:
    """The WCS of the image's X and Y."""
    if "header" in image.metadata:
        from astropy.wcs import WCS
        from astropy.wcs.utils import wcs_to_celestial_frame

        axes = [len(image.axes) - image.axes.index(letter) for letter in "XY"]
        # Archives bend the standard, and wcslib reports some faults as a MemoryError.
        with warnings.catch_warnings(), suppress(ValueError, KeyError, MemoryError):
            warnings.simplefilter("ignore")
            wcs = WCS(image.metadata["header"], naxis=axes)
            if wcs.has_celestial and wcs_to_celestial_frame(wcs) is not None:
                return wcs
    raise ValueError(f"has no usable sky coordinates (WCS) for {needed_by}; work in pixels instead")


def sky_position(text: str) -> Any:
    from astropy.coordinates import SkyCoord

    with warnings.catch_warnings(), suppress(ValueError, Warning):
        warnings.simplefilter("error")
        ra, dec = text.split(",")
        in_hours = ":" in ra or " " in ra.strip()
        return SkyCoord(ra, dec, unit=("hourangle" if in_hours else "deg", "deg"))
    raise ValueError(
        f"--sky-centre must be RA,DEC, as in 149.59,-11.06 or 9:58:22,-11:03:40, not {text!r}"
    )
