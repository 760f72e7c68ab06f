"""Decide whether a file is restored in memory, or a tile at a time."""

import argparse
import math
import warnings
from contextlib import suppress
from pathlib import Path

from poissonlbp._cli import inputs, options
from poissonlbp._cli.restore.plan import Job
from poissonlbp.io import _formats
from poissonlbp.io._limits import available_memory
from poissonlbp.io._read import inspect, outline
from poissonlbp.io._source import Request

# Generous, in bytes a pixel: for the input, maps and results; and for the plane being worked on.
HELD, WORKING = 40, 100


def in_tiles(job: Job, args: argparse.Namespace) -> bool:
    if args.chunks or args.scheduler or args.resume:
        return True
    files = [job.source, *job.outputs.values()]
    zarr = _formats.is_zarr(job.source) or _formats.ZARR in map(_formats.by_name, files)
    # If it fits in memory, a picture shows the whole plane, and EM can tell whether it converged.
    if zarr and "plot" not in job.outputs and args.method in ("sparse", "adaptive"):
        return True
    with suppress(ValueError), warnings.catch_warnings():  # Reading it will tell of these.
        warnings.simplefilter("ignore")
        return _too_large(job.source, args)
    return False


def _too_large(path: Path, args: argparse.Namespace) -> bool:
    found = _formats.of_input(path)
    if found.name not in ("TIFF", "FITS", "NumPy", "Zarr"):
        return False
    with inspect(path, Request(args.hdu, args.key, args.max_bytes, in_parts=True)) as source:
        image = outline(path, source)
    if image.data.nbytes > args.max_bytes:
        # The default limit is against small files that claim to be huge, not against huge files.
        honest = found is _formats.ZARR or path.stat().st_size >= image.data.nbytes
        return honest and args.max_bytes == options.MAX_BYTES
    coupled = math.prod(image.data.shape[axis] for axis in inputs.coupled_axes(image, args.axes))
    return HELD * image.data.size + WORKING * coupled > available_memory()
