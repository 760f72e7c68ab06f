"""The one global estimate: the detector, for ``gain="auto"``, from a sample of the array."""

import math
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute

from poissonlbp._observation import calibration
from poissonlbp._tiles.inputs import Inputs

SAMPLE = 2**22  # pixels; an array no larger is used whole, and gives what `restore` gives
WINDOW, MOST_WINDOWS = 256, 512


def estimate(inputs: Inputs) -> Inputs:
    """Replace "auto", and the missing offset or read noise, by numbers."""
    if inputs.counts.size <= SAMPLE:
        (values,) = compute(inputs.arrays)
    else:
        values = _windows(inputs) | {"axes": (1, 2), "spacing": None}
    seen = calibration.estimate_detector(inputs.observe(**values))
    found = {
        name: getattr(seen, name).item()
        for name in ("gain", "offset", "read_noise")
        if name not in inputs.arrays and getattr(seen, name) is not None
    }
    return replace(inputs, constants=inputs.constants | found)


def _windows(inputs: Inputs) -> dict[str, Any]:
    """A stack of windows, spread evenly over the planes, from each array."""
    shape = inputs.counts.shape
    sides = [min(n, WINDOW) if a in inputs.axes[-2:] else 1 for a, n in enumerate(shape)]
    grid = [n // side for n, side in zip(shape, sides, strict=True)]
    total = math.prod(grid)
    wanted = min(SAMPLE // math.prod(sides), MOST_WINDOWS)
    corners = zip(
        *np.unravel_index(np.unique(calibration.spread(wanted, total)), grid), strict=True
    )
    places = [
        tuple(slice(i * s, (i + 1) * s) for i, s in zip(c, sides, strict=True)) for c in corners
    ]
    plane = [sides[axis] for axis in inputs.axes[-2:]]

    def stack(array: Any) -> Any:
        windows = (
            array[tuple(p if n > 1 else slice(None) for p, n in zip(at, array.shape, strict=True))]
            for at in places
        )
        own = [min(array.shape[a], side) for a, side in zip(inputs.axes[-2:], plane, strict=True)]
        return da.stack([window.reshape(own) for window in windows])

    values: dict[str, Any] = compute({k: stack(v) for k, v in inputs.arrays.items()})[0]
    return values
