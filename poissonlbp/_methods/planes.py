"""Run a method over all the planes or volumes of an observation, on all the threads."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lbpcore._fields import Fields
from lbpcore._threads import share_out
from poissonlbp._array import Array
from poissonlbp._methods.level import LEAST_EXPOSURE, Level
from poissonlbp._methods.solve import solve
from poissonlbp._observation.arguments import MOST_PHOTONS, Observation, value_range

PIXELS_PER_BATCH = 2**17  # small planes are solved several at once, to spare the calls' overhead
PIXELS_FOR_ALL_THREADS = 2**21  # larger planes are solved one at a time, to spare memory
THIN = 16  # a volume's axis shorter than this is taken as its depth
FLOAT32_EXPOSURES = 1e-20, 1e20  # beyond these the intensity needs float64's range


def restore_planes(
    seen: Observation, method: str, with_std: bool, workers: int, advance: Callable[[int], object]
) -> list[Array]:
    """The intensity, and its standard deviation if wanted. `advance` is told of pixels done."""
    n_axes = len(seen.axes)
    shape = seen.planes(seen.counts).shape
    outer, pixels = shape[:-n_axes], math.prod(shape[-n_axes:])
    n_planes = math.prod(outer)
    per_batch = max(PIXELS_PER_BATCH // pixels, 1) if n_axes == 2 else 1
    starts = range(0, n_planes, per_batch)
    threads = min(workers, len(starts)) if pixels < PIXELS_FOR_ALL_THREADS else 1
    dtype = output_type(seen)
    outputs: list[Array] = [np.empty(seen.counts.shape, dtype) for _ in range(1 + with_std)]

    def run_batch(start: int) -> None:
        chosen = range(start, min(start + per_batch, n_planes))
        index = np.unravel_index(chosen if len(chosen) > 1 else start, outer) if outer else ()
        batch = _Batch(seen, index)
        level, scale = batch.level(workers // threads)
        results = solve(level, method, with_std)
        unseen = scale == 0
        scale[unseen] = 1
        for output, result, blank in zip(outputs, results, (0, MOST_PHOTONS), strict=False):
            if unseen.any():
                np.copyto(result, blank, where=unseen)
            batch.put(output, result if (scale == 1).all() else result / scale)
        advance(len(chosen) * pixels)

    share_out(run_batch, starts, threads)
    return outputs


def output_type(seen: Observation) -> type:
    if seen.exposure is None:
        return np.float32
    greatest = value_range(seen.exposure, seen.ignored)[1] or 1.0
    return np.float32 if FLOAT32_EXPOSURES[0] < greatest < FLOAT32_EXPOSURES[1] else np.float64


def arrange(
    shape: tuple[int, ...], axes: tuple[int, ...], spacing: tuple[float, ...]
) -> tuple[list[int], tuple[float, ...]]:
    """The coupled axes in a field's order, and the spacing along a field's three axes.

    Blocks take any depth, so a volume's thin axis goes first.
    """
    order = list(axes)
    shortest = min(axes, key=shape.__getitem__)
    if len(axes) == 3 and shape[shortest] < THIN:
        order.insert(0, order.pop(axes.index(shortest)))
    steps = (min(spacing[axes.index(axis)] / min(spacing), 1e6) for axis in order)
    return order, (1.0, *steps)[-3:]


class _Batch:
    """Some planes, or one volume, of an observation, seen as fields."""

    def __init__(self, seen: Observation, index: Any) -> None:
        self._seen, self._index = seen, index
        self._deep = len(seen.axes) == 3
        order, self._spacing = arrange(seen.counts.shape, seen.axes, seen.spacing)
        self._thin = seen.axes.index(order[0])

    def take(self, array: Array) -> Array:
        picked: Array = self._seen.planes(array)[self._index]
        return picked[None] if picked.ndim == 2 else np.moveaxis(picked, self._thin, 0)

    def put(self, array: Array, field: Array) -> None:
        self._seen.planes(array)[self._index] = np.moveaxis(field, 0, self._thin)

    def level(self, workers: int) -> tuple[Level, Array]:
        """The photons; and each plane's unit of exposure, which is 0 if nothing was seen."""
        seen = self._seen
        ignored = None if seen.ignored is None else self.take(seen.ignored)

        def known(values: Array | None, default: float) -> Any:
            if values is None:
                return default
            if values.size == 1:
                return float(np.nan_to_num(values.item(), nan=default))
            field = self.take(values).astype(np.float64)
            if ignored is not None:
                field[ignored] = default
            return field

        exposure = known(seen.exposure, 1.0)
        if isinstance(exposure, float) and ignored is None:
            exposure, scale = 1.0, np.full((1, 1, 1), exposure)
        else:
            exposure = np.broadcast_to(exposure, self.take(seen.counts).shape)
            exposure = exposure if ignored is None else np.where(ignored, 0, exposure)
            scale = exposure.max(axis=None if self._deep else (1, 2), keepdims=True)
            exposure = (exposure / np.where(scale > 0, scale, 1)).astype(np.float32, "C")
            ignored = exposure < LEAST_EXPOSURE
            exposure[ignored] = 0
            if (exposure == 1).all():
                exposure, ignored = 1.0, None

        background = np.maximum(known(seen.background, 0.0), 0)
        if not seen.has_detector:
            photons = self.take(seen.counts)
        else:
            # Read noise of variance r² has the first two moments of r² more background photons.
            gain = known(seen.gain, 1.0)
            shift = (known(seen.read_noise, 0.0) / gain) ** 2
            photons = (known(seen.counts, 0.0) - known(seen.offset, 0.0)) / gain + shift
            photons = np.broadcast_to(photons, self.take(seen.counts).shape)
            background = background + shift
        level = Level(
            Fields(workers, self._spacing, self._deep), _field(photons, ignored), exposure
        )
        if np.any(background):
            level.background = _field(np.broadcast_to(background, level.shape), ignored)
        return level, scale


def _field(values: Array, ignored: Array | None) -> Array:
    values = values if ignored is None else np.where(ignored, 0, values)
    if values.dtype.kind == "f" and max(float(values.max()), -float(values.min())) > MOST_PHOTONS:
        raise ValueError(
            f"the counts or the background come to more than {MOST_PHOTONS:g} photons in a pixel; "
            "check gain, read_noise and background"
        )
    return np.require(values, np.float32, ["C", "A", "E"])
