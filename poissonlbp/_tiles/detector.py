"""The one global estimate: the detector, for ``gain="auto"``, from a sample of the array."""

import math
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute

from poissonlbp._observation import calibration
from poissonlbp._tiles.inputs import DaskArray, Inputs

SAMPLE = 2**22  # pixels; an array no larger is used whole, and gives what `restore` gives
WINDOW, MOST_WINDOWS = 256, 512


def estimate(inputs: Inputs) -> Inputs:
    """Replace "auto", and the missing offset or read noise, by numbers."""
    if inputs.counts.size <= SAMPLE:
        (values,) = compute(inputs.arrays)
    else:
        values = _sample_windows(inputs) | {"axes": (1, 2), "spacing": None}
    observation = calibration.estimate_detector(inputs.observe(**values))
    estimated = {
        name: getattr(observation, name).item()
        for name in ("gain", "offset", "read_noise")
        if name not in inputs.arrays and getattr(observation, name) is not None
    }
    return replace(inputs, constants=inputs.constants | estimated)


def _sample_windows(inputs: Inputs) -> dict[str, Any]:
    """Compute a stack of windows from each array, spread evenly over the planes."""
    shape, plane_axes = inputs.counts.shape, inputs.axes[-2:]
    sides = [min(n, WINDOW) if axis in plane_axes else 1 for axis, n in enumerate(shape)]
    grid = [n // side for n, side in zip(shape, sides, strict=True)]
    n_windows = min(SAMPLE // math.prod(sides), MOST_WINDOWS)
    chosen = np.unique(calibration.spread(n_windows, math.prod(grid)))
    windows = [
        [slice(i * side, (i + 1) * side) for i, side in zip(position, sides, strict=True)]
        for position in zip(*np.unravel_index(chosen, grid), strict=True)
    ]

    def cut(array: DaskArray, window: list[slice]) -> DaskArray:
        """One window, in two dimensions. An axis along which a map broadcasts stays whole."""
        parts = zip(window, array.shape, strict=True)
        subscript = tuple(part if n > 1 else slice(None) for part, n in parts)
        return array[subscript].reshape([min(array.shape[a], sides[a]) for a in plane_axes])

    stacks = {
        name: da.stack([cut(array, window) for window in windows])
        for name, array in inputs.arrays.items()
    }
    values: dict[str, Any] = compute(stacks)[0]
    return values
