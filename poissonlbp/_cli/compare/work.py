"""Run each method on one plane, and score it against the truth or against photons held back."""

import argparse
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from tqdm import tqdm

from poissonlbp import baselines, metrics, simulation
from poissonlbp._array import Array
from poissonlbp._cli import inputs, outputs
from poissonlbp._cli.compare import METHODS
from poissonlbp._cli.report import Facts
from poissonlbp._methods.paper.compare import compare_solvers
from poissonlbp._plane_index import locate
from poissonlbp._restore import denoise, examine
from poissonlbp._warnings import DataWarning, warn
from poissonlbp.io._paths import check_paths

Method = Callable[[Array], Array]

# Loaded before the clock starts, so that no method's time includes an import.
_LOADED_LATE = {
    "lbp": "poissonlbp._methods.paper.planes",
    "bm3d-raw": "bm3d",
    "bm3d-anscombe": "bm3d",
}


def compare_file(args: argparse.Namespace) -> Facts:
    if args.plot:
        sources = [args.input, *([inputs.split_part(args.truth)[0]] if args.truth else [])]
        check_paths([args.plot], sources, overwrite=args.overwrite)
        outputs.check_picture(args.plot)
    image = inputs.read_input(args.input, args)
    where = locate(image.data.shape, inputs.coupled_axes(image, None), args.plane)
    crop = args.crop or ()
    counts = image.data[where][crop]
    _check(counts)
    truth = None if args.truth is None else _read_truth(args, image.data.shape, where)[crop]
    given, score = _trial(counts, truth, args.seed)

    chosen = args.methods or METHODS
    results, seconds, skipped = _run(given, [n for n in chosen if n != "exact"], args.workers)
    rows = [{"method": n, **score(values), "seconds": seconds[n]} for n, values in results.items()]
    rows.sort(key=lambda row: row["deviance"] if truth is None else -row["psnr"])
    solvers = None
    if "exact" in chosen:
        try:
            solvers = _solvers(counts, args.workers)
        except ValueError as error:
            skipped["exact"] = str(error)
    if args.plot:
        from poissonlbp import plot

        panels = {} if truth is None else {"truth": truth}
        panels |= {_caption(row): results[row["method"]] for row in rows}
        title = args.input.name + (", half of the photons" if truth is None else "")
        figure = plot.gallery(panels, title=title, origin=inputs.origin_of(image))
        outputs.write_together({args.plot: outputs.picture(figure)}, overwrite=args.overwrite)
    return {
        "input": str(args.input),
        "outputs": {"plot": args.plot} if args.plot else {},
        "truth": args.truth,
        "seed": args.seed,
        "plane": [place for place in where if not isinstance(place, slice)],
        "shape": counts.shape,
        "mean": float(counts.mean()),
        "methods": rows,
        "skipped": skipped,
        "solvers": solvers,
    }


def _check(counts: Array) -> None:
    if counts.size == 0:
        raise ValueError("--crop leaves no pixels; give rows and columns within the image")
    if not (np.isfinite(counts) & (counts >= 0)).all():
        raise ValueError(
            "has negative or undefined pixels, which the baselines cannot ignore; "
            "give raw counts, or choose a part without them with --crop"
        )
    if not counts.any():
        raise ValueError("has no photons, so there is nothing to compare; choose another part")
    with warnings.catch_warnings(record=True) as doubts:
        examine(counts, "sparse", axes=(0, 1), gain=None)
    if doubts:
        warn(
            "the noise is not Poisson, which the methods and the splitting of photons assume, so "
            "the ranking may mislead; compare raw photon counts",
            DataWarning,
        )


def _read_truth(args: argparse.Namespace, shape: tuple[int, ...], where: tuple[Any, ...]) -> Array:
    """The truth of the chosen plane, from a file of the input's shape or of the plane's."""
    truth = inputs.read_map(args.truth, args.max_bytes).data
    plane = tuple(n for n, place in zip(shape, where, strict=True) if isinstance(place, slice))
    if truth.shape not in (shape, plane):
        raise ValueError(f"--truth has the shape {truth.shape}, and must have the input's, {shape}")
    return truth[where] if truth.shape == shape else truth


def _trial(counts: Array, truth: Array | None, seed: int) -> tuple[Array, Callable[[Array], Facts]]:
    """What the methods get to see, and how to score what they make of it."""
    if truth is None:
        given, held_back = simulation.split_photons(counts, seed)
        return given, lambda values: {"deviance": metrics.poisson_deviance(values, held_back)}
    expected, found = truth.sum(dtype=np.float64), counts.sum(dtype=np.float64)
    if abs(expected - found) > 0.1 * found + 5 * np.sqrt(found):  # beyond chance and drift
        warn(
            f"--truth sums to {expected:.4g} and the counts to {found:.4g}; "
            "give the truth in photons, as simulate --truth writes it",
            DataWarning,
        )
    peak = float(truth.max()) - float(truth.min()) or float(truth.max()) or 1.0

    def score(values: Array) -> Facts:
        psnr = metrics.psnr(values, truth, peak=peak)
        return {"psnr": psnr, "isnr": metrics.isnr(counts, values, truth)}

    score(counts)  # A truth that cannot serve is refused before the long work.
    return counts, score


def _methods(workers: int | None) -> dict[str, Method]:
    return {
        "sparse": partial(denoise, method="sparse", workers=workers),
        "adaptive": partial(denoise, method="adaptive", workers=workers),
        "lbp": partial(denoise, method="lbp", workers=workers),
        "median": baselines.median,
        "glbp": partial(baselines.gaussian_lbp, workers=workers),
        "bm3d-raw": partial(baselines.bm3d_raw, workers=workers),
        "bm3d-anscombe": partial(baselines.bm3d_anscombe, workers=workers),
    }


def _run(
    counts: Array, names: list[str], workers: int | None
) -> tuple[dict[str, Array], dict[str, float], dict[str, str]]:
    """By method: the result and the time that it took, or else why it could not run."""
    results, seconds, skipped = {"counts": counts}, {"counts": 0.0}, {}
    methods = _methods(workers)
    for name in tqdm(names, "comparing", unit="method", leave=False, disable=None):
        with suppress(ImportError):  # The method itself says what to install.
            import_module(_LOADED_LATE.get(name, "poissonlbp"))
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("ignore", DataWarning)  # `_check` has spoken of the data.
                start = time.perf_counter()
                results[name] = methods[name](counts)
                seconds[name] = time.perf_counter() - start
        except (ImportError, ValueError) as error:
            skipped[name] = str(error)
            continue
        for warning in caught:
            warnings.warn(f"{name}: {warning.message}", warning.category, stacklevel=1)
    return results, seconds, skipped


def _solvers(counts: Array, workers: int | None) -> Facts:
    comparison = compare_solvers(counts, workers=workers)
    return {
        "region": [(part.start, part.stop) for part in comparison.region],
        "differences": comparison.differences,
        "exact_seconds": comparison.exact_seconds,
        "lbp_seconds": comparison.lbp_seconds,
        "table": repr(comparison).splitlines(),
    }


def _caption(row: Facts) -> str:
    score = f"{row['psnr']:.2f} dB" if "psnr" in row else f"deviance {row['deviance']:.4f}"
    took = "" if row["method"] == "counts" else f", {row['seconds']:.2g} s"
    return f"{row['method']}\n{score}{took}"
