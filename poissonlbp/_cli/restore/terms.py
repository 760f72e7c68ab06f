"""What restoring in memory and in tiles share: the arguments, units, record and picture."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

from poissonlbp._array import Array
from poissonlbp._cli import inputs, outputs
from poissonlbp._cli.report import Facts
from poissonlbp._cli.restore.flags import MAPS
from poissonlbp._cli.restore.plan import Job
from poissonlbp._result import Restoration
from poissonlbp.io import Image
from poissonlbp.io._write import check_format

Maps = dict[str, Any]  # by argument: a number, an Image, "auto" or None

DETECTOR = ("gain", "offset", "read_noise")
QUANTITY = {"output": "restored value", "std": "standard deviation"}
PIXELS_FOR_A_BAR = 2**21


def checked_arrays(job: Job, image: Image, dtype: str) -> dict[str, Path]:
    """The outputs that are no picture, by kind, once their formats are known to hold the image."""
    arrays = {kind: path for kind, path in job.outputs.items() if kind != "plot"}
    for path in arrays.values():
        check_format(path, dtype, image.axes, image.data.shape)
    return arrays


def settings(
    job: Job,
    image: Image,
    layout: tuple[tuple[int, ...], tuple[float, ...]],
    maps: Maps,
    result: Restoration,
    args: argparse.Namespace,
) -> dict[str, Any]:
    """What an output records. `layout` is the coupled axes and their spacing."""
    axes, spacing = layout
    return {
        "input": job.source.name,
        "method": args.method,
        "axes": axes,
        "spacing": spacing if args.spacing or image.spacing_along(axes) else None,
        "units": args.units,
        **{name: _recorded(getattr(args, name)) for name in ("hdu", "key", *MAPS)},
        "detector": _detector(result) if _has_detector(maps) else {},
    }


def facts(job: Job, image: Image, settings: dict[str, Any], unit: str) -> Facts:
    return {
        **settings,
        "input": str(job.source),
        "outputs": job.outputs,
        "shape": image.data.shape,
        "file_axes": image.axes,
        "unit": unit,
    }


def unit(image: Image, maps: Maps, units: str) -> str:
    return _input_unit(image, maps) if units == "input" else _photon_unit(maps)


def arguments(image: Image, maps: Maps, args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `poissonlbp.restore` that describe the observation."""
    axes = inputs.coupled_axes(image, args.axes)
    fitted = {
        k: inputs.aligned(v, image.axes) if isinstance(v, Image) else v for k, v in maps.items()
    }
    return {"axes": axes, "spacing": args.spacing or inputs.spacing_from(image, axes), **fitted}


def wants_bar(image: Image, args: argparse.Namespace) -> bool:
    if args.progress is not None:
        return bool(args.progress)
    return sys.stderr.isatty() and (image.data.size >= PIXELS_FOR_A_BAR or args.method == "exact")


def in_units(result: Restoration, units: str) -> dict[str, Array]:
    if units == "photons":
        return {"output": result.intensity, "std": result.std}
    return {"output": result.fitted, "std": result.std * (result.gain * result._exposure)}


def face(image: Image, coupled: tuple[int, ...]) -> tuple[int, ...]:
    """The two axes that a picture shows."""
    return image.spatial_axes() if set(image.spatial_axes()) <= set(coupled) else coupled[-2:]


def picture(
    image: Image, maps: Maps, counts: Array, result: Restoration, **options: Any
) -> outputs.Writer:
    """`counts` are the image's, or a part of them. `options` are for `plot.overview`."""
    from poissonlbp import plot

    per = None if maps["exposure"] is None else _photon_unit(maps)
    origin = inputs.origin_of(image)
    return outputs.picture(plot.overview(counts, result, unit=per, origin=origin, **options))


def _photon_unit(maps: Maps) -> str:
    exposure = maps["exposure"]
    if exposure is None:
        return "photon"
    per = inputs.unit_of(exposure) if isinstance(exposure, Image) else None
    return f"photon / ({per})" if per else "photon / exposure"


def _input_unit(image: Image, maps: Maps) -> str:
    return inputs.unit_of(image) or ("adu" if _has_detector(maps) else "count")


def _has_detector(maps: Maps) -> bool:
    return any(maps[name] is not None for name in DETECTOR)


def _detector(result: Restoration) -> dict[str, float | None]:
    """The detector as given or estimated, with None for a map."""
    values = {name: getattr(result, name) for name in DETECTOR}
    return {name: None if np.ndim(value) else float(value) for name, value in values.items()}


def _recorded(value: object) -> object:
    """A file is recorded by its name alone, since outputs are passed on to other people."""
    return value.name if isinstance(value, Path) else value
