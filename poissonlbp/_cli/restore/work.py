"""Restore one file: check its outputs, read, compute, write."""

import argparse
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lbpcore._buffers import Array
from poissonlbp._cli import inputs, outputs
from poissonlbp._cli.report import Facts
from poissonlbp._cli.restore.flags import MAPS
from poissonlbp._cli.restore.plan import Job
from poissonlbp._restore import examine, run_method
from poissonlbp._result import Restoration
from poissonlbp.io import Image, write
from poissonlbp.io._paths import check_paths
from poissonlbp.io._write import check_format

Maps = dict[str, Any]  # by argument: a number, an Image, "auto" or None

DETECTOR = ("gain", "offset", "read_noise")
QUANTITY = {"output": "restored value", "std": "standard deviation"}
PIXELS_FOR_A_BAR = 2**21


def read_maps(args: argparse.Namespace) -> Maps:
    given = {name: getattr(args, name) for name in MAPS}
    return {
        name: inputs.read_map(value, args.max_bytes) if isinstance(value, Path) else value
        for name, value in given.items()
    }


def restore_file(job: Job, maps: Maps, args: argparse.Namespace) -> Facts:
    start = time.perf_counter()
    check_paths(job.outputs.values(), overwrite=args.overwrite)
    image = inputs.read_input(job.source, args)
    arrays = {kind: path for kind, path in job.outputs.items() if kind != "plot"}
    for path in arrays.values():
        check_format(path, args.dtype, image.axes, image.data.shape)

    seen = examine(image.data, args.method, **_arguments(image, maps, args))
    if seen.ignored is not None and seen.ignored.all():
        raise ValueError("every pixel is NaN, masked or unexposed, so nothing can be restored")
    # A result that was made without error bars lacks its detector and maps too.
    bare = len(job.outputs) == 1 and args.units == "photons" and not _has_detector(maps)
    result = run_method(seen, args.method, args.workers, _wants_bar(image, args), with_std=not bare)

    settings = {
        "input": job.source.name,
        "method": args.method,
        "axes": seen.axes,
        "spacing": seen.spacing if args.spacing or image.spacing_along(seen.axes) else None,
        "units": args.units,
        **{name: _recorded(getattr(args, name)) for name in ("hdu", "key", *MAPS)},
        "detector": _detector(result) if _has_detector(maps) else {},
    }
    unit = _input_unit(image, maps) if args.units == "input" else _photon_unit(maps)
    values = _in_units(result, args.units)
    save = partial(write, like=image, dtype=args.dtype, unit=unit)
    writers: dict[Path, outputs.Writer] = {
        path: partial(save, data=values[kind], settings={**settings, "quantity": QUANTITY[kind]})
        for kind, path in arrays.items()
    }
    if "plot" in job.outputs:
        from poissonlbp import plot

        rows, columns = seen.axes if len(seen.axes) == 2 else _face(image, seen.axes)
        figure = plot.overview(
            image.data,
            result,
            mask=seen.ignored,
            axes=(rows, columns),
            title=job.source.name,
            unit=None if maps["exposure"] is None else _photon_unit(maps),
            origin=inputs.origin_of(image),
        )
        writers[job.outputs["plot"]] = outputs.picture(figure)
    outputs.write_together(writers, overwrite=args.overwrite)
    return {
        **settings,
        "input": str(job.source),
        "outputs": job.outputs,
        "shape": image.data.shape,
        "file_axes": image.axes,
        "unit": unit,
        "mean": float(values["output"].mean(dtype=np.float64)),
        "converged": bool(result.converged),
        "n_iter": int(result.n_iter),
        "seconds": time.perf_counter() - start,
    }


def _arguments(image: Image, maps: Maps, args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `poissonlbp.restore` that describe the observation."""
    axes = inputs.coupled_axes(image, args.axes)
    fitted = {
        k: inputs.aligned(v, image.axes) if isinstance(v, Image) else v for k, v in maps.items()
    }
    return {"axes": axes, "spacing": args.spacing or inputs.spacing_from(image, axes), **fitted}


def _wants_bar(image: Image, args: argparse.Namespace) -> bool:
    if args.progress is not None:
        return bool(args.progress)
    return sys.stderr.isatty() and (image.data.size >= PIXELS_FOR_A_BAR or args.method == "exact")


def _face(image: Image, coupled: tuple[int, ...]) -> tuple[int, ...]:
    """The two axes of a volume that a picture shows."""
    return image.spatial_axes() if set(image.spatial_axes()) <= set(coupled) else coupled[-2:]


def _in_units(result: Restoration, units: str) -> dict[str, Array]:
    if units == "photons":
        return {"output": result.intensity, "std": result.std}
    return {"output": result.fitted, "std": result.std * (result.gain * result._exposure)}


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
