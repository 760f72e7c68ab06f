"""`poissonlbp demo`: restore a made-up scene, and draw the result."""

import argparse
from pathlib import Path

from poissonlbp._cli import options, report

DESCRIPTION = "Restore a made-up scene of about one photon a pixel, and draw the result."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("poissonlbp-demo.png"),
        metavar="PNG",
        help="the picture (default: %(default)s)",
    )
    parser.add_argument("--counts", type=Path, metavar="PATH", help="save the counts too")
    parser.add_argument("--truth", type=Path, metavar="PATH", help="save the true intensity too")
    options.add_seed(parser, default=0)
    options.add_running(parser)


def run(args: argparse.Namespace) -> int:
    from poissonlbp._cli.demo.picture import demonstrate

    return report.show(report.attempt(None, lambda: demonstrate(args)), describe, args.json)


def describe(summary: report.Summary) -> list[str]:
    return [
        f"Restored {report.dimensions(summary['shape'])} pixels, of {summary['mean']:.2f} photons "
        f"each, in {summary['seconds']:.2f} s.",
        f"PSNR rose from {summary['psnr_counts']:.1f} to {summary['psnr']:.1f} dB, and the 95% "
        f"intervals hold the truth at {summary['coverage']:.0%} of the pixels.",
        *(f"{kind.capitalize()}: {path.absolute()}" for kind, path in summary["outputs"].items()),
    ]
