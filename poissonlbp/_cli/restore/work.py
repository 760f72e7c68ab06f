"""Restore one file in memory: check its outputs, read, compute, write."""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np

from poissonlbp._cli import inputs, outputs
from poissonlbp._cli.report import Facts
from poissonlbp._cli.restore import terms
from poissonlbp._cli.restore.flags import MAPS
from poissonlbp._cli.restore.plan import Job
from poissonlbp._cli.restore.terms import Maps
from poissonlbp._restore import examine, run_method
from poissonlbp.io import write
from poissonlbp.io._paths import check_paths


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
    arrays = terms.checked_arrays(job, image, args.dtype)

    arguments = terms.arguments(image, maps, args)
    seen = examine(inputs.counts_of(image), args.method, allow_empty=False, **arguments)
    result = run_method(seen, args.method, args.workers, terms.wants_bar(image, args))

    settings = terms.settings(job, image, (seen.axes, seen.spacing), maps, result, args)
    unit = terms.unit(image, maps, args.units)
    values = terms.in_units(result, args.units)
    save = partial(write, like=image, dtype=args.dtype, unit=unit)
    writers: dict[Path, outputs.Writer] = {
        path: partial(
            save, data=values[kind], settings={**settings, "quantity": terms.QUANTITY[kind]}
        )
        for kind, path in arrays.items()
    }
    if "plot" in job.outputs:
        face = terms.face(image, seen.axes)
        writers[job.outputs["plot"]] = terms.picture(
            image, maps, image.data, result, mask=seen.ignored, axes=face, title=job.source.name
        )
    outputs.write_together(writers, overwrite=args.overwrite)
    return {
        **terms.facts(job, image, settings, unit),
        "mean": float(values["output"].mean(dtype=np.float64)),
        "converged": bool(result.converged),
        "n_iter": int(result.n_iter),
        "seconds": time.perf_counter() - start,
    }
