"""From the flags to regions over all of an image's axes, and the columns that describe them."""

import argparse
import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._cli import image_axes, inputs
from poissonlbp._cli.grids import check_grid
from poissonlbp._cli.measure.annuli import annuli
from poissonlbp._measure import Regions, from_labels
from poissonlbp.io import FileError, Image

DS9_SUFFIXES = ".reg", ".ds9"
DS9_SIGNATURE = b"# Region file"


class Selection(NamedTuple):
    regions: Regions
    columns: dict[str, Array]  # with an entry for each region


def select(image: Image, args: argparse.Namespace) -> Selection:
    if args.annuli:
        edges = np.array(args.annuli.edges)
        regions = _through_planes(annuli(image, args), image)
        columns = {"inner_radius": edges[:-1], "outer_radius": edges[1:]}
    else:
        regions, columns = _from_file(args.regions, image, args)
    if args.exclude:
        allowed = np.ones(image.data.shape, bool)
        allowed[_from_file(args.exclude, image, args, to_exclude=True).regions.pixels] = False
        regions = regions.only(allowed[regions.pixels])
    if not regions.members.size:
        raise ValueError("no region holds a pixel of the image; check the regions' coordinates")
    selection = Selection(regions, {"label": regions.labels, **columns})
    return _per_plane(selection, image, args) if args.per_plane else selection


def _from_file(
    name: Path, image: Image, args: argparse.Namespace, to_exclude: bool = False
) -> Selection:
    if _is_ds9(name):
        from poissonlbp._cli.measure import ds9  # It needs Astropy's regions.

        regions, names = ds9.read_regions(name, image, to_exclude)
        columns = {"name": np.array(names)} if any(names) else {}
        return Selection(_through_planes(regions, image), columns)
    labels = inputs.read_map(name, args.max_bytes)
    check_grid(name, labels, image)
    try:
        return Selection(from_labels(image_axes.aligned(labels, image.axes), image.data.shape), {})
    except ValueError as error:
        raise FileError(f"{name}: {error}") from error


def _is_ds9(path: Path) -> bool:
    if path.suffix.lower() in DS9_SUFFIXES:
        return True
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(DS9_SIGNATURE)) == DS9_SIGNATURE
    return False


def _through_planes(regions: Regions, image: Image) -> Regions:
    """Repeat regions over (Y, X) along the image's other axes."""
    others = [k for k, letter in enumerate(image.axes) if letter not in "YX"]
    lengths = [image.data.shape[k] for k in others]
    n_planes = math.prod(lengths)
    pixels = {
        image.axes.index(letter): np.tile(index, n_planes)
        for letter, index in zip("YX", regions.pixels, strict=True)
    }
    for axis, index in zip(others, np.indices(lengths), strict=True):
        pixels[axis] = np.repeat(index, len(regions.members))
    in_order = tuple(pixels[axis] for axis in sorted(pixels))
    return Regions(regions.labels, in_order, np.tile(regions.members, n_planes))


def _per_plane(selection: Selection, image: Image, args: argparse.Namespace) -> Selection:
    """Split each region along the axes that are not coupled."""
    regions, shape = selection.regions, image.data.shape
    coupled = {axis % len(shape) for axis in image_axes.coupled_axes(image, args.axes)}
    planes, n_planes = np.zeros_like(regions.members), 1
    for axis in sorted(set(range(len(shape))) - coupled):
        planes, n_planes = planes * shape[axis] + regions.pixels[axis], n_planes * shape[axis]
    columns = {name: np.repeat(values, n_planes) for name, values in selection.columns.items()}
    columns["plane"] = np.tile(np.arange(n_planes), len(regions.labels))
    members = regions.members * n_planes + planes
    return Selection(Regions(columns["label"], regions.pixels, members), columns)
