"""Event lists in the manner of each mission, written by Astropy."""

import numpy as np
from astropy.io import fits

FORMATS = {"u1": "B", "i2": "I", "i4": "J", "i8": "K", "f4": "E", "f8": "D"}
ARCSEC = 1 / 3600


def write_events(path, columns, *, before=(), **cards):
    """`columns` maps a name to values, or to (values, arguments of `fits.Column`)."""
    made = []
    for name, column in columns.items():
        values, extra = column if isinstance(column, tuple) else (column, {})
        values = np.asarray(values)
        extra = {"format": FORMATS.get(values.dtype.str[1:])} | extra
        made.append(fits.Column(name, array=values, **extra))
    table = fits.BinTableHDU.from_columns(made, name="EVENTS")
    table.header.update(cards)
    fits.HDUList([fits.PrimaryHDU(), *before, table]).writeto(path)
    return path


def pixel_cards(low, high, middle):
    """For X and Y in the first two columns, with pixels of an arcsecond."""
    cards = {"TCTYP1": "RA---TAN", "TCTYP2": "DEC--TAN", "TCRVL1": 150.0, "TCRVL2": -11.0}
    cards |= {"TCDLT1": -ARCSEC, "TCDLT2": ARCSEC, "TCRPX1": middle, "TCRPX2": middle}
    return cards | {"TLMIN1": low, "TLMIN2": low, "TLMAX1": high, "TLMAX2": high}


def write_map(path, shape, types, centre, step, **cards):
    header = fits.Header()
    for n, sign in ((1, -1), (2, 1)):
        header[f"CTYPE{n}"], header[f"CRVAL{n}"] = types[n - 1], centre[n - 1]
        header[f"CRPIX{n}"], header[f"CDELT{n}"] = (shape[-n] + 1) / 2, sign * step
    header.update(cards)
    fits.writeto(path, np.ones(shape, np.float32), header)
    return path
