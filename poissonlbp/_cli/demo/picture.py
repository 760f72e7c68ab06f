"""The demonstration's restoration and picture."""

import argparse
import time
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from poissonlbp._array import Array
from poissonlbp._cli import outputs
from poissonlbp._cli.demo.scene import PROFILE_ROW, nebula
from poissonlbp._cli.report import Summary
from poissonlbp._restore import restore
from poissonlbp._result import Restoration
from poissonlbp.io import write
from poissonlbp.io._internal import check_format
from poissonlbp.metrics import psnr
from poissonlbp.simulation import draw_counts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DTYPES = {"counts": "uint16", "truth": "float32"}


def demonstrate(args: argparse.Namespace) -> Summary:
    arrays = {kind: getattr(args, kind) for kind in DTYPES if getattr(args, kind)}
    paths = {"picture": args.output, **arrays}
    outputs.check_picture(args.output)
    for kind, path in arrays.items():
        check_format(path, DTYPES[kind])
    with (
        outputs.folders(path.parent for path in paths.values()),
        outputs.claimed(paths.values(), overwrite=args.overwrite),
    ):
        truth = nebula()
        counts = draw_counts(truth, args.seed)
        start = time.perf_counter()
        result = restore(counts, workers=args.workers)
        seconds = time.perf_counter() - start
        values = {"counts": counts, "truth": truth}
        writers = {args.output: outputs.figure_writer(_draw(truth, counts, result))}
        for kind, path in arrays.items():
            writers[path] = partial(write, data=values[kind], dtype=DTYPES[kind], unit="photon")
        outputs.write_together(writers, overwrite=args.overwrite)
    low, high = result.interval(0.95)
    return {
        "outputs": paths,
        "shape": counts.shape,
        "mean": float(counts.mean()),
        "psnr_counts": psnr(counts, truth),
        "psnr": psnr(result.intensity, truth),
        "coverage": float(np.mean((low <= truth) & (truth <= high))),
        "seconds": seconds,
    }


def _draw(truth: Array, counts: Array, result: Restoration) -> "Figure":
    from matplotlib.figure import Figure

    from poissonlbp import plot

    figure = Figure(figsize=(13, 8.2), dpi=110, layout="constrained")
    halves: Any = figure.subfigures(2, 1)
    left, right = halves[1].subfigures(1, 2, width_ratios=(1, 3))
    plot.overview(counts, result, figure=halves[0])
    plot.gallery({"Truth": truth}, figure=left)
    left.axes[0].axhline(PROFILE_ROW, color="white", linewidth=0.6, linestyle=":")
    plot.profile(counts, result, row=PROFILE_ROW, truth=truth, figure=right)
    return figure
