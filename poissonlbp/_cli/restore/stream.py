"""Restore one file a tile at a time, through Dask."""

import argparse
import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lbpcore._api import thread_count
from poissonlbp._cli import inputs, options, outputs
from poissonlbp._cli.report import Facts
from poissonlbp._cli.restore import terms
from poissonlbp._cli.restore.flags import MAPS
from poissonlbp._cli.restore.plan import Job
from poissonlbp._cli.restore.route import WORKING
from poissonlbp._observation.arguments import check_axes
from poissonlbp._restore import PAPER_METHODS
from poissonlbp._tiles.geometry import Margin, margins
from poissonlbp._tiles.restore import restore_lazy
from poissonlbp.io import Image
from poissonlbp.io._errors import blame
from poissonlbp.io._limits import available_memory, check_limit
from poissonlbp.io._paths import check_paths
from poissonlbp.io._source import Request

try:
    from poissonlbp._cli.restore import preview, survey
    from poissonlbp._stream.drafts import Output
    from poissonlbp._stream.save import save
    from poissonlbp._stream.tasks import scheduler
    from poissonlbp._tiles.inputs import lifted
    from poissonlbp.io._read_lazy import fingerprint, read_lazy
except ImportError as error:
    raise ImportError(
        'work in tiles needs a package that is missing; run: pip install "poissonlbp[dask]"'
    ) from error

TILE_SIDE = {2: 2048, 3: 128}  # by the number of coupled axes; each task then needs about 1 GB
PIXELS_PER_TASK = 2**22  # small planes are put together up to this


def restore_file(job: Job, args: argparse.Namespace) -> Facts:
    start = time.perf_counter()
    check_paths(job.outputs.values(), overwrite=args.overwrite)
    request = Request(args.hdu, args.key, args.max_bytes)
    image = read_lazy(job.source, request, lambda outline: _chunks(outline, args))
    if args.max_bytes != options.MAX_BYTES:  # A limit that the user states holds for the whole.
        with blame(job.source, "{}"):
            check_limit(image.data.nbytes, args.max_bytes)
    arrays = terms.checked_arrays(job, image, args.dtype)

    counts = inputs.counts_of(image)
    axes, steps, reach = _geometry(image, args)
    counts = counts.rechunk(tuple(m.tiles(c) for m, c in zip(reach, counts.chunks, strict=True)))
    maps = {name: _read_map(getattr(args, name), image, args) for name in MAPS}
    tasks, threads = _parallelism(counts, reach, args)
    with scheduler(args.scheduler, tasks) as run:
        arguments = terms.arguments(image, maps, args)
        if isinstance(maps["background"], Image):
            arguments["background"] = lifted(arguments["background"])
        ignored = survey.ignored_pixels(counts, arguments)
        survey.refuse_empty(ignored, args.method)
        result = restore_lazy(counts, method=args.method, workers=threads, **arguments)
        settings = terms.settings(job, image, (axes, steps), maps, result, args)
        values, unit = terms.in_units(result, args.units), terms.unit(image, maps, args.units)
        wanted = [
            Output(
                path,
                replace(image, data=values[kind]),
                np.dtype(args.dtype),
                {**settings, "quantity": terms.QUANTITY[kind]},
                unit,
            )
            for kind, path in arrays.items()
        ]

        def draw() -> None:
            if "plot" in job.outputs:
                where, region = preview.middle_tile(counts, image.axes, terms.face(image, axes))
                seen, part, mask = preview.cut(where, counts, result, ignored)
                title = job.source.name + region
                writer = terms.picture(image, maps, seen, part, mask=mask, title=title)
                outputs.write_together({job.outputs["plot"]: writer}, overwrite=args.overwrite)

        files = [i.path for i in (image, *maps.values()) if isinstance(i, Image) and i.path]
        done = save(
            wanted,
            list(map(fingerprint, files)),
            run,
            resume=args.resume,
            overwrite=args.overwrite,
            progress=terms.wants_bar(image, args),
            before_naming=draw,
        )
    known = isinstance(result.converged, bool)  # Else it would take all the tiles again to tell.
    return {
        **terms.facts(job, image, settings, unit),
        **done,
        "converged": result.converged if known else None,
        "n_iter": result.n_iter if known else None,
        "seconds": time.perf_counter() - start,
    }


def _geometry(
    image: Image, args: argparse.Namespace
) -> tuple[tuple[int, ...], tuple[float, ...], list[Margin]]:
    shape, given = image.data.shape, terms.arguments(image, {}, args)
    axes, steps = check_axes(shape, given["axes"], given["spacing"])
    return axes, steps, margins(shape, axes, steps, args.method)


def _chunks(image: Image, args: argparse.Namespace) -> tuple[int, ...]:
    """One size for each axis, aligned already, so that all tiles but the last are equal."""
    shape = image.data.shape
    axes, _, reach = _geometry(image, args)
    if args.chunks and len(args.chunks) not in (1, len(shape)):
        raise ValueError(f"--chunks needs one size, or one for each of its axes, {image.axes}")
    if args.chunks and len(args.chunks) > 1:
        sizes = list(args.chunks)
    else:
        side = args.chunks[0] if args.chunks else TILE_SIDE[len(axes)]
        sizes = [min(side, n) if axis in axes else 1 for axis, n in enumerate(shape)]
    for axis in axes:
        aligned = reach[axis].round_up(max(sizes[axis], reach[axis].overlap))
        sizes[axis] = shape[axis] if args.method in PAPER_METHODS else min(aligned, shape[axis])
    if len(args.chunks or ()) <= 1:
        for axis in reversed([axis for axis in range(len(shape)) if axis not in axes]):
            sizes[axis] = min(max(PIXELS_PER_TASK // math.prod(sizes), 1), shape[axis])
    return tuple(sizes)


def _read_map(value: Any, image: Image, args: argparse.Namespace) -> Any:
    if not isinstance(value, Path):
        return value
    sizes = dict(zip(image.axes, image.data.chunksize, strict=True))  # type: ignore[attr-defined]
    path, request = inputs.map_request(value, args.max_bytes)
    return read_lazy(path, request, lambda map_: tuple(sizes.get(a, 1) for a in map_.axes))


def _parallelism(counts: Any, reach: list[Margin], args: argparse.Namespace) -> tuple[int, int]:
    """How many tiles this machine takes at once, and the threads for each."""
    if args.scheduler:
        return 1, args.workers or 1
    sides = zip(counts.shape, counts.chunksize, reach, strict=True)
    pixels = math.prod(min(n, side + 2 * margin.overlap) for n, side, margin in sides)
    cores = thread_count(args.workers)
    tasks = max(int(min(cores, counts.npartitions, available_memory() / (WORKING * pixels))), 1)
    return tasks, cores // tasks
