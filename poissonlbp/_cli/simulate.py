"""`poissonlbp simulate`: draw photon counts from a clean image."""

import argparse
import secrets
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from poissonlbp._cli import options, report

if TYPE_CHECKING:
    from poissonlbp._array import Array

DESCRIPTION = "Make an image of photon counts from a clean one."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="a clean image, stack or volume")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="counts")
    parser.add_argument("--truth", type=Path, metavar="PATH", help="the intensity, for compare")
    parser.add_argument(
        "--dtype",
        choices=options.DTYPES,
        metavar="TYPE",
        help="of the counts (default: uint16, or a wider type if they need one)",
    )
    options.add_seed(parser, default=None)
    group = parser.add_argument_group("brightness", "By default, the values are taken as photons.")
    scale = group.add_mutually_exclusive_group()
    scale.add_argument("--mean", type=options.amount, metavar="N", help="scale to this mean")
    scale.add_argument(
        "--peak", type=options.amount, metavar="N", help="map the range onto --low to this"
    )
    group.add_argument("--low", type=options.amount, metavar="N", help="with --peak (default: 0)")
    options.add_reading(parser)
    options.add_running(parser, workers=False)


def run(args: argparse.Namespace) -> int:
    return report.show(report.attempt(args.input, lambda: _simulate(args)), describe, args.json)


def describe(summary: report.Summary) -> str:
    return (
        f"{summary['input']} -> {', '.join(map(str, summary['outputs'].values()))} "
        f"({report.dimensions(summary['shape'])}, {summary['photons']:,} photons, "
        f"{summary['mean']:.3g} a pixel, seed {summary['seed']})"
    )


def _simulate(args: argparse.Namespace) -> report.Summary:
    from poissonlbp._cli import inputs, outputs

    paths = {"output": args.output} | ({"truth": args.truth} if args.truth else {})
    source = inputs.split_part(args.input).path
    with outputs.claimed(paths.values(), [source], overwrite=args.overwrite):
        return _write_counts(paths, args)


def _write_counts(paths: dict[str, Path], args: argparse.Namespace) -> report.Summary:
    from poissonlbp._cli import inputs, outputs
    from poissonlbp.io import write
    from poissonlbp.io._internal import check_format
    from poissonlbp.simulation import draw_counts

    image = inputs.read_input(args.input, args)
    check_format(args.output, args.dtype or "uint16", image.axes, image.data.shape)
    if args.truth:
        check_format(args.truth, "float32", image.axes, image.data.shape)
    seed = secrets.randbits(32) if args.seed is None else args.seed
    intensity = _intensity(image.data, args)
    counts = draw_counts(intensity, seed)

    most = counts.max()
    dtype = args.dtype or ("uint16" if most < 2**16 else "uint32" if most < 2**32 else "float64")
    scale = {name: getattr(args, name) for name in ("mean", "peak", "low")}
    settings = {"input": inputs.short_name(args.input), "seed": seed, **scale}
    save = partial(write, like=image, unit="photon", settings=settings)
    writers = {args.output: partial(save, data=counts, dtype=dtype)}
    if args.truth:
        writers[args.truth] = partial(save, data=intensity)
    outputs.write_together(writers, overwrite=args.overwrite)
    return {
        "input": str(args.input),
        "outputs": paths,
        "shape": counts.shape,
        "photons": int(counts.sum(dtype=float)),
        "mean": float(counts.mean()),
        "seed": seed,
    }


def _intensity(clean: "Array", args: argparse.Namespace) -> "Array":
    from poissonlbp._checks import finite_array
    from poissonlbp.simulation import scale_contrast

    values = finite_array("the image", clean)
    if args.peak is not None:
        if (args.low or 0) > args.peak:
            raise ValueError("--low is above --peak; give a smaller one")
        if values.min() == values.max():
            raise ValueError("is flat, so it has no range to map; use --mean")
        return scale_contrast(values, args.peak, args.low or 0.0)
    if args.low is not None:
        raise ValueError("--low goes with --peak; give both")
    if values.min() < 0:
        raise ValueError("has negative values, which no intensity has; use --peak to rescale it")
    if args.mean is None:
        return values
    if not values.any():
        raise ValueError("is black, so --mean cannot scale it; give an image with some light")
    factor: float = args.mean / values.mean()
    return values * factor
