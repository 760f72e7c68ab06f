"""Nikon ND2 files, through nd2."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import nd2
import numpy as np
from numpy.typing import NDArray

from poissonlbp.io._contract import ReadOptions, StoredImage, WindowReader
from poissonlbp.io._errors import warn
from poissonlbp.io._formats.shared.axes import Axis, describe_axes
from poissonlbp.io._formats.shared.choice import choose
from poissonlbp.io._formats.shared.library_log import quiet
from poissonlbp.io._formats.shared.planes import gather
from poissonlbp.io._image import Window

_POSITION = "P"
_LETTERS = {**{letter: letter for letter in "TZCYXS"}, _POSITION: "R"}
_IN_A_FRAME = "CYXS"  # The other axes are the loops of the experiment.


@contextmanager
def open_image(path: Path, options: ReadOptions) -> Iterator[StoredImage]:
    """Describe the stage position that `options.key` names, or else all of them."""
    with quiet("nd2"), nd2.ND2File(path) as file:
        position = None if options.key is None else choose(path, _positions(file), options.key)
        sizes = _sizes(file, position)
        planned = math.prod(n for name, n in file.sizes.items() if name not in _IN_A_FRAME)
        if (recorded := file.attributes.sequenceCount) < planned:
            warn(path, f"only {recorded} of its {planned} frames were recorded; the rest read as 0")
        steps = _steps(file)
        axes, spacing = describe_axes([steps.get(a, Axis(_LETTERS.get(a, "Q"))) for a in sizes])
        channels = [] if file.is_legacy else file.metadata.channels or []
        frame_bytes = file.nbytes // planned
        yield StoredImage(
            tuple(sizes.values()),
            file.dtype,
            axes,
            partial(_read, file, position),
            spacing,
            {"channels": [each.channel.name for each in channels]} if channels else {},
            colour="S" in axes,
            scratch=frame_bytes,
            window_reader=lambda: WindowReader(
                partial(_reopen, path.absolute(), position), frame_bytes
            ),
        )


def _positions(file: Any) -> list[str]:
    loops = [loop for loop in file.experiment if loop.type == "XYPosLoop"]
    stated = dict(enumerate(point.name for loop in loops for point in loop.parameters.points))
    return [stated.get(i) or f"position {i}" for i in range(file.sizes.get(_POSITION, 1))]


def _sizes(file: Any, position: int | None) -> dict[str, int]:
    return {name: n for name, n in file.sizes.items() if name != _POSITION or position is None}


def _steps(file: Any) -> dict[str, Axis]:
    """nd2 gives a size of 1 µm to an axis that is not calibrated."""
    sizes = file.voxel_size()
    if file.is_legacy or not file.metadata.channels:
        calibrated = [size != 1 for size in sizes]
    else:
        calibrated = file.metadata.channels[0].volume.axesCalibrated
    along = zip("XYZ", sizes, calibrated, strict=True)
    steps = {letter: Axis(letter, size, "µm") for letter, size, known in along if known}
    for loop in file.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            phases = getattr(loop.parameters, "periods", [loop.parameters])
            if len(phases) == 1:  # The measured interval, or else the planned one.
                milliseconds = phases[0].periodDiff.avg or phases[0].periodMs
                steps["T"] = Axis("T", milliseconds / 1000, "s")
    return steps


def _reopen(path: Path, position: int | None, window: Window) -> NDArray[Any]:
    with nd2.ND2File(path) as file:
        return _read(file, position, window)


def _read(file: Any, position: int | None, window: Window | None = None) -> NDArray[Any]:
    sizes = _sizes(file, position)
    leading = [name for name in sizes if name not in _IN_A_FRAME]

    def read_frame(index: tuple[int, ...], part: Window) -> NDArray[Any]:
        place = {_POSITION: position or 0} | dict(zip(leading, index, strict=True))
        number = 0
        for name, size in file.sizes.items():
            if name not in _IN_A_FRAME:
                number = number * size + place[name]
        return np.array(file.read_frame(number)[part])  # A view would outlive the mapped file.

    return gather(read_frame, tuple(sizes.values()), file.dtype, len(leading), window)
