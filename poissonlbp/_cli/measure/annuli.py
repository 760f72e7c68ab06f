"""Annuli about a point of an image's plane."""

import argparse

import numpy as np

from poissonlbp._array import Array
from poissonlbp._cli.measure.sky import sky_position, sky_wcs
from poissonlbp._measure import Regions
from poissonlbp.io import Image


def annuli(image: Image, args: argparse.Namespace) -> Regions:
    """Over (Y, X). Each holds the pixels whose centres have inner radius ≤ r < outer radius."""
    edges = args.annuli.edges
    labels = np.searchsorted(edges, _radii(image, args), side="right")  # NaN sorts last
    pixels = np.nonzero((labels > 0) & (labels < len(edges)))
    return Regions(np.arange(1, len(edges)), pixels, labels[pixels] - 1)


def _radii(image: Image, args: argparse.Namespace) -> Array:
    y, x = np.indices([image.data.shape[image.axes.index(letter)] for letter in "YX"])
    unit, centre = args.annuli.unit, args.centre
    if unit == "pixel":
        if centre is None:
            centre = sky_wcs(image, "--sky-centre").world_to_pixel(sky_position(args.sky_centre))
        return np.asarray(np.hypot(x - centre[0], y - centre[1]))
    wcs = sky_wcs(image, f"--annuli in {unit}")
    position = sky_position(args.sky_centre) if centre is None else wcs.pixel_to_world(*centre)
    return np.asarray(wcs.pixel_to_world(x, y).separation(position).to_value(unit))
