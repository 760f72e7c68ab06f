"""Restore one file in memory: read, compute, write."""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np

from poissonlbp._cli import inputs, outputs
from poissonlbp._cli.report import Summary
from poissonlbp._cli.restore import results
from poissonlbp._cli.restore.arguments import Maps, observation_arguments, wants_progress_bar
from poissonlbp._cli.restore.flags import MAPS
from poissonlbp._cli.restore.jobs import Job
from poissonlbp._restore import checked_observation, restore_observation
from poissonlbp.io import write


def read_maps(args: argparse.Namespace) -> Maps:
    given = {name: getattr(args, name) for name in MAPS}
    return {
        name: inputs.read_map(value, args.max_bytes) if isinstance(value, Path) else value
        for name, value in given.items()
    }


def restore_file(job: Job, maps: Maps, args: argparse.Namespace) -> Summary:
    start = time.perf_counter()
    image = inputs.read_input(job.source, args)
    results.check_formats(job, image, args.dtype)

    arguments = observation_arguments(image, maps, args)
    observation = checked_observation(
        inputs.counts_of(image), args.method, allow_empty=False, **arguments
    )
    result = restore_observation(
        observation, args.method, args.workers, wants_progress_bar(image, args)
    )

    axes, spacing = observation.axes, observation.spacing
    settings = results.settings(job, image, axes, spacing, maps, result, args)
    unit = results.unit(image, maps, args.units)
    arrays = results.output_arrays(job, result, settings, args.units)
    save = partial(write, like=image, dtype=args.dtype)
    writers: dict[Path, outputs.Writer] = {
        a.path: partial(save, data=a.values, settings=a.settings, unit=unit.for_file(a.path))
        for a in arrays
    }
    if "plot" in job.outputs:
        writers[job.outputs["plot"]] = results.plot_writer(
            image,
            maps,
            image.data,
            result,
            mask=observation.ignored,
            axes=results.shown_axes(image, axes),
            title=inputs.short_name(job.source),
        )
    outputs.write_together(writers, overwrite=args.overwrite)
    return {
        **results.summary(job, image, settings, unit),
        "mean": float(arrays[0].values.mean(dtype=np.float64)),
        "converged": bool(result.converged),
        "n_iter": int(result.n_iter),
        "seconds": time.perf_counter() - start,
    }
