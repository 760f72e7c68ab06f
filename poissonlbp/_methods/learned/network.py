"""Run the network down an image in bands of rows, so that its memory grows with the width alone.

Each layer keeps only its newest rows, in a ring. At every step it computes one more band, as far
ahead of the output as the layers after it need. No row is computed twice.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lbpcore._api import aligned_arrays
from poissonlbp._array import Array
from poissonlbp._methods.learned import first_layer_kernels, strided_kernels, winograd_kernels
from poissonlbp._methods.learned.layers import (
    FEATURES,
    LAYERS,
    N_FEATURES,
    N_HALVINGS,
    N_OUTPUTS,
    Layer,
    shipped_parameters,
)

PERIOD = 2**N_HALVINGS  # pixels across the coarsest site; an image is padded to a multiple of it
# Rows of pixels in a band. 64 are one row of Winograd's tiles on the coarsest level. More are
# quicker, but take too much memory in a wide image.
BAND_ROWS, WIDE_BAND_ROWS, WIDE = 128, 64, 1024
MARGIN = 16  # zeros around a row of features: one before it, and the rest after it


class Band(NamedTuple):
    rows: slice
    planes: Array  # (features or outputs, depth, rows, width); good until the next band


def run(
    shape: tuple[int, ...], write_features: Callable[[Band], None], workers: int
) -> Iterator[Band]:
    """The outputs, from the top down. `write_features` must fill each band that it is given."""
    depth, height, width = shape
    padded_height, padded_width = (n + -n % PERIOD for n in (height, width))
    band_rows = WIDE_BAND_ROWS if depth * width > WIDE else BAND_ROWS
    rings = _rings(depth, padded_height, padded_width, band_rows)
    features, outputs = rings[FEATURES], rings[LAYERS[-1].name]
    features[..., 0], features[..., width + 1 :] = 0, 0
    needed = rows_needed(band_rows)

    def band(ring: Array, top: int) -> Band:
        n_rows, first = min(band_rows, height - top), top % ring.shape[1]
        planes = ring[:, first : first + n_rows, :, :width].transpose(2, 0, 1, 3)
        return Band(slice(top, top + n_rows), planes)

    lead = _round_up(
        needed[FEATURES].stop - band_rows, band_rows
    )  # of the features, ahead of the output
    for top in range(-lead, height, band_rows):
        if top + lead < height:
            write_features(band(features[..., 1:], top + lead))
        for layer in LAYERS:
            stop = top // layer.scale + needed[layer.name].stop
            start = max(stop - band_rows // layer.scale, 0)
            stop = min(stop, padded_height // layer.scale)
            if start < stop:
                _compute(layer, rings, range(start, stop), height, workers)
        if top >= 0:
            yield band(outputs, top)


@cache
def rows_needed(band_rows: int) -> dict[str, range]:
    """The rows of each layer that must be at hand while the output's first band is computed."""
    needed = {LAYERS[-1].name: range(band_rows)}
    for layer in reversed(LAYERS):
        stop = needed[layer.name].stop
        new = range(stop - band_rows // layer.scale, stop)
        for name, rows in (layer.source, layer.rows_read(new.start, stop)), (layer.addend, new):
            if name:
                others = needed.get(name, rows)
                needed[name] = range(min(rows.start, others.start), max(rows.stop, others.stop))
    return needed


def _rings(depth: int, height: int, width: int, band_rows: int) -> dict[str, Array]:
    needed, parameters = rows_needed(band_rows), shipped_parameters()
    feature_rows = _round_up(needed[FEATURES].stop, band_rows) - needed[FEATURES].start
    feature_rows = _round_up(feature_rows, band_rows)  # they are written in whole bands
    shapes = {FEATURES: (depth, min(feature_rows, height), N_FEATURES, width + MARGIN)}
    for layer in LAYERS[:-1]:
        rows = min(len(needed[layer.name]), height // layer.scale)
        shapes[layer.name] = depth, rows, width // layer.scale, parameters[layer.name].channels
    shapes[LAYERS[-1].name] = depth, min(band_rows, height), N_OUTPUTS, width
    return dict(zip(shapes, aligned_arrays(shapes.values(), np.float32), strict=True))


def _round_up(rows: int, band_rows: int) -> int:
    return math.ceil(rows / band_rows) * band_rows


def _compute(layer: Layer, rings: dict[str, Array], rows: range, height: int, workers: int) -> None:
    weights, bias, _ = shipped_parameters()[layer.name]
    operands: dict[str, Any] = {"source": rings[layer.source], "weights": weights, "bias": bias}
    operands |= {"start": rows.start, "stop": rows.stop, "out": rings[layer.name]}
    if layer.kind == "3x3":
        winograd_kernels.convolve_3x3(
            workers,
            addend=rings[layer.addend] if layer.addend else None,
            rectify_input=layer.rectify_input,
            rectify_output=layer.rectify_output,
            height=(height + -height % PERIOD) // layer.scale,
            **operands,
        )
    elif layer.kind == "first":
        first_layer_kernels.convolve_4x4(workers, height=height, **operands)
    elif layer.kind == "down":
        strided_kernels.down(workers, **operands)
    elif layer.kind == "up":
        assert layer.addend
        strided_kernels.up(workers, addend=rings[layer.addend], **operands)
    else:
        strided_kernels.last(workers, **operands)
