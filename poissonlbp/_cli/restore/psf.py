"""The point spread function of --psf or --psf-fwhm."""

import argparse
import math

import numpy as np

from poissonlbp._array import Array
from poissonlbp._cli import inputs
from poissonlbp._observation.psf import gaussian_psf
from poissonlbp.io import Image
from poissonlbp.io._internal import METRES

SAME_SIZE = 0.02  # pixel sizes that differ by less than this part are equal
FACTORS = METRES, {"deg": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600, "rad": math.degrees(1)}


def psf_for(image: Image, axes: tuple[int, ...], args: argparse.Namespace) -> Array | None:
    """`axes` are the coupled ones, in the order in which --psf-fwhm gives its widths."""
    axes = tuple(axis % image.data.ndim for axis in axes)
    if args.psf_fwhm is not None:
        if np.size(args.psf_fwhm) not in (1, len(axes)):
            raise ValueError(f"--psf-fwhm needs one width, or one for each of {len(axes)} axes")
        widths = np.broadcast_to(args.psf_fwhm, len(axes))[np.argsort(axes)]
        return gaussian_psf(widths.tolist(), [image.data.shape[axis] for axis in sorted(axes)])
    if args.psf is None:
        return None
    psf = inputs.read_map(args.psf, args.max_bytes)
    letters = [image.axes[axis] for axis in sorted(axes)]
    for letter in letters:
        _check_pixel_size(letter, psf, image)
    kept = [k for k, n in enumerate(psf.data.shape) if n > 1 or psf.axes[k] in letters]
    values = psf.data.reshape([psf.data.shape[k] for k in kept])
    own = [psf.axes[k] for k in kept]
    if sorted(own) == sorted(letters) and len(set(own)) == len(own):
        return values.transpose([own.index(letter) for letter in letters])
    return values


def _check_pixel_size(letter: str, psf: Image, image: Image) -> None:
    if letter not in psf.spacing or letter not in image.spacing:
        return
    (own, own_unit), (wanted, unit) = psf.spacing[letter], image.spacing[letter]
    table = next((table for table in FACTORS if {own_unit, unit} <= table.keys()), None)
    if table:
        own *= table[own_unit] / table[unit]
    if (table or own_unit == unit != "") and not math.isclose(own, wanted, rel_tol=SAME_SIZE):
        raise ValueError(
            f"the PSF's pixels measure {own:.4g} {unit} along {letter}, and the image's "
            f"{wanted:.4g} {unit}; resample the PSF to the image's pixel size"
        )
