"""Restore files by the command line of a plain install, without extras, and check the results.

The one optional argument is the instruction set that must be in use.
"""

import contextlib
import io
import sys
import tempfile
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

import lbpcore
import poissonlbp


def command(line: str) -> tuple[int, str]:
    """Run the installed entry point in this process, which may be an emulated one."""
    main = entry_points(group="console_scripts")["poissonlbp"].load()
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        return main(line.split()), errors.getvalue()


def check() -> None:
    assert Path(poissonlbp.__file__).is_relative_to(sys.prefix), poissonlbp.__file__
    assert sys.argv[1:] in ([], [lbpcore.instruction_set()]), lbpcore.instruction_set()
    truth = np.tile(np.linspace(1, 8, 96), (80, 1))
    counts = np.random.default_rng(0).poisson(truth).astype(np.uint8)
    tifffile.imwrite("in.tif", counts, compression="lzw")
    Image.fromarray(counts).save("in.png")
    np.save("in.npy", counts)

    for suffix, method in ("tif", "sparse"), ("png", "adaptive"), ("npy", "lbp"):
        status, errors = command(f"restore in.{suffix} -o {method}.tif --method {method}")
        assert status == 0, errors
        assert np.std(tifffile.imread(f"{method}.tif") - truth) < np.std(counts - truth) / 2

    for extra, output in ("fits", "a.fits"), ("dask", "a.zarr"), ("plot", "a.npy --plot a.png"):
        status, errors = command(f"restore in.npy -o {output}")
        assert status != 0 and f"poissonlbp[{extra}]" in errors, errors
    print(f"The main job runs with {lbpcore.instruction_set()} and NumPy {np.__version__}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        check()
