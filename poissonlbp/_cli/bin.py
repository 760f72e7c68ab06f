"""`poissonlbp bin`: count the photons of an event list in the pixels of an image."""

import argparse
from pathlib import Path

from poissonlbp._cli import events, options, report

DESCRIPTION = "Make an image of photon counts from a FITS event list."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="EVENTS", help="a FITS event list")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="IMAGE", help="counts")
    events.add_event_flags(parser)
    options.add_reading(parser)
    options.add_running(parser, workers=False)


def run(args: argparse.Namespace) -> int:
    return report.show(report.attempt(args.input, lambda: _bin(args)), describe, args.json)


def describe(summary: report.Summary) -> str:
    grid = f"{report.dimensions(summary['shape'])} {summary['file_axes']}"
    if summary["pixel_size"] is not None:
        grid += f", pixels of {summary['pixel_size'] * 3600:.4g} arcsec"
    return (
        f"{summary['input']} -> {summary['outputs']['output']} "
        f"({grid}, {events.describe_events(summary['events'])})"
    )


def _bin(args: argparse.Namespace) -> report.Summary:
    from poissonlbp._cli import inputs, outputs

    sources = [inputs.split_part(name).path for name in (args.input, args.like) if name]
    with outputs.claimed([args.output], sources, overwrite=args.overwrite):
        return _write_counts(args)


def _write_counts(args: argparse.Namespace) -> report.Summary:
    from poissonlbp._cli import inputs
    from poissonlbp.io import write
    from poissonlbp.io._internal import check_format

    check_format(args.output, "int32")
    image = events.bin_file(args.input, args, like=args.like)
    settings: report.Summary = {"input": inputs.short_name(args.input), "hdu": args.hdu}
    settings |= events.recorded(image, args)
    write(
        args.output,
        image.data,
        like=image,
        dtype="int32",
        overwrite=args.overwrite,
        settings=settings,
        unit="count",
    )
    step, unit = image.spacing.get("X", (None, ""))
    return {
        **settings,
        "input": str(args.input),
        "outputs": {"output": args.output},
        "shape": image.data.shape,
        "file_axes": image.axes,
        "pixel_size": step if unit == "deg" else None,
        "photons": int(image.data.sum(dtype="int64")),
    }
