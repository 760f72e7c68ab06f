"""The flags of `restore`."""

import argparse
from pathlib import Path

from poissonlbp._cli import events, options
from poissonlbp._methods.names import METHODS

MAPS = ("mask", "exposure", "background", "gain", "offset", "read_noise", "saturation")
SWITCHES = ("hot_pixels", "joint", "blank_unobserved")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s IN... -o OUT [--std PATH] [--plot PNG] [options]"
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="IN",
        help="image files, event lists, or a folder or quoted pattern of numbered frames",
    )
    _add_outputs(parser)
    add_model(parser)
    events.add_event_flags(parser)
    _add_tiles(parser)
    options.add_reading(parser)
    options.add_running(parser)
    add_progress(parser)


def add_progress(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: for large images, at a terminal)",
    )


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "outputs", "A name's ending chooses the format. With several inputs, each names a folder."
    )
    # These stay strings, because a Path would drop the slash that marks a folder.
    group.add_argument("-o", "--output", required=True, metavar="OUT", help="the restored image")
    group.add_argument("--std", metavar="PATH", help="its standard deviation")
    group.add_argument("--plot", metavar="PNG", help="counts, result, error bar and residual")
    group.add_argument(
        "--units",
        choices=("photons", "input"),
        default="photons",
        help="photons per unit exposure (default), or the expected value of the input, "
        "with exposure, background, gain and offset in it",
    )
    group.add_argument(
        "--dtype",
        choices=options.DTYPES,
        default="float32",
        metavar="TYPE",
        help="float32 (default), float64, uint8, uint16, uint32, int16 or int32",
    )


def _add_tiles(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "large images",
        "Files too large for memory, and as a rule Zarr, are restored in tiles through Dask. "
        "Each of these flags asks for that too.",
    )
    group.add_argument(
        "--chunks",
        type=options.chunks,
        metavar="SIZES",
        help="a tile's side, or its size along each of the file's axes (default: 2048; 192 in 3-D)",
    )
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="of a Dask cluster whose workers see the same files (default: this machine)",
    )
    group.add_argument(
        "--resume", action="store_true", help="keep the tiles that an interrupted run finished"
    )


def add_model(parser: argparse.ArgumentParser) -> None:
    """The flags that stand for the arguments of `poissonlbp.restore`."""
    group = parser.add_argument_group("model")
    group.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="auto (default) is learned for planes and sparse for volumes; sparse has no learned "
        "part; adaptive is quicker; lbp and exact are Shouno's",
    )
    group.add_argument(
        "--axes",
        type=options.axes,
        help="the two or three axes to couple, as letters (ZYX) or numbers (0,1,2); "
        "default: the file's Y and X, so that each plane is restored separately",
    )
    group.add_argument(
        "--spacing",
        type=options.spacing,
        metavar="SIZES",
        help="pixel size along each of --axes, such as 2,0.5,0.5 (default: from the file)",
    )
    group.add_argument(
        "--channel-axis",
        type=options.axis,
        metavar="AXIS",
        help="a letter or number; each channel gets its own detector under --gain auto "
        "(default: the file's C or S)",
    )
    group.add_argument(
        "--joint", action="store_true", help="let the channels share their structure"
    )
    group.add_argument(
        "--blank-unobserved", action="store_true", help="write NaN far from any observed pixel"
    )
    _add_observation(parser)


def _add_observation(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "observation",
        "input = gain * Poisson(blurred(exposure * intensity) + background) + offset + read noise. "
        "A MAP is a number or a file; FILE[PART] picks an extension, array or series.",
    )
    meanings = {
        "mask": "nonzero where pixels are to be ignored and filled in",
        "exposure": "in any unit; zero means unobserved",
        "background": "expected photons per pixel that are not signal",
        "gain": "input units per photon, or 'auto' to estimate the detector from the image",
        "offset": "the input's mean in the dark",
        "read_noise": "the input's standard deviation in the dark",
        "saturation": "values from here up are lower bounds (default: found from a pile-up)",
    }
    parsers = {"gain": options.gain, "saturation": options.saturation}
    for name in MAPS:
        group.add_argument(
            f"--{name.replace('_', '-')}",
            type=parsers.get(name, options.number_or_file),
            metavar="MAP",
            help=meanings[name],
        )
    group.add_argument("--hot-pixels", action="store_true", help="find and fill lone hot pixels")
    blur = group.add_mutually_exclusive_group()
    blur.add_argument(
        "--psf", type=Path, metavar="FILE", help="remove this blur, given on the image's pixels"
    )
    blur.add_argument(
        "--psf-fwhm",
        type=options.spacing,
        metavar="PIXELS",
        help="remove a Gaussian blur of this full width at half maximum, or one for each of --axes",
    )
