"""What a DICOM file says of its frames: their order, spacing and scale."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from pydicom.datadict import keyword_for_tag

from poissonlbp.io._formats.shared.axes import Axis, even_step

# Nuclear medicine numbers its frames along each of these.
_VECTORS = {
    "EnergyWindowVector": "C",
    "TimeSliceVector": "T",
    "TimeSlotVector": "T",
    "SliceVector": "Z",
    "AngularViewVector": "A",
    **dict.fromkeys(["DetectorVector", "PhaseVector", "RotationVector", "RRIntervalVector"], "Q"),
}


class Leading(NamedTuple):
    """The axes before the rows and columns."""

    shape: tuple[int, ...]
    axes: list[Axis]


def frame_count(dataset: Any) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def frame_value(dataset: Any, frame: int, sequence: str, keyword: str) -> Any:
    """Look in the frame's own functional group, then in the shared one, then at the top."""
    own = dataset.get("PerFrameFunctionalGroupsSequence") or []
    groups = [*own[frame : frame + 1], *(dataset.get("SharedFunctionalGroupsSequence") or [])]
    items = [item for group in groups for item in group.get(sequence) or []]
    return next((i.get(keyword) for i in (*items, dataset) if i.get(keyword) is not None), None)


def plane_axes(dataset: Any) -> list[Axis]:
    """Return Y and X. DICOM gives the distance between rows first."""
    sizes = frame_value(dataset, 0, "PixelMeasuresSequence", "PixelSpacing")
    sizes = _values(sizes or dataset.get("ImagerPixelSpacing"))
    if len(sizes) != 2:
        return [Axis("Y"), Axis("X")]
    return [Axis("Y", sizes[0], "mm"), Axis("X", sizes[1], "mm")]


def depth(dataset: Any, frame: int = 0) -> float | None:
    """Return a frame's position along its normal, in millimetres."""
    corner = frame_value(dataset, frame, "PlanePositionSequence", "ImagePositionPatient")
    sides = frame_value(dataset, frame, "PlaneOrientationSequence", "ImageOrientationPatient")
    if len(_values(corner)) != 3 or len(_values(sides)) != 6:
        return None
    return float(np.cross(*np.array(sides, float).reshape(2, 3)) @ np.array(corner, float))


def leading_axes(dataset: Any) -> Leading:
    """Return the axes that the frames span."""
    count = frame_count(dataset)
    if count == 1:
        return Leading((), [])
    pointers = [keyword_for_tag(tag) for tag in _values(dataset.get("FrameIncrementPointer"))]
    if pointers and set(pointers) <= _VECTORS.keys():
        vectors = [_values(dataset.get(name)) for name in pointers]
        along = [sorted(set(vector)) for vector in vectors]
        grid = list(itertools.islice(itertools.product(*along), count + 1))
        if len(grid) == count and grid == list(zip(*vectors, strict=False)):
            sizes = {name: len(v) for name, v in zip(pointers, along, strict=True) if len(v) > 1}
            return Leading(tuple(sizes.values()), [_vector_axis(dataset, name) for name in sizes])
    return Leading((count,), [_single_axis(dataset, count)])


def _vector_axis(dataset: Any, name: str) -> Axis:
    if name == "SliceVector" and (step := dataset.get("SpacingBetweenSlices")):
        return Axis("Z", abs(step), "mm")
    return Axis(_VECTORS[name])


def _single_axis(dataset: Any, count: int) -> Axis:
    if milliseconds := dataset.get("FrameTime"):
        return Axis("T", milliseconds / 1000, "s")
    if "FrameTimeVector" in dataset:
        return Axis("T")
    depths = _values(dataset.get("GridFrameOffsetVector"))
    if len(dataset.get("PerFrameFunctionalGroupsSequence") or []) == count:
        depths = [depth(dataset, frame) for frame in range(count)]
    step = even_step(depths)
    return Axis("Z", step, "mm") if step else Axis("I")


def _values(value: Any) -> list[Any]:
    """pydicom gives None for no value, and a bare number for one."""
    if value is None:
        return []
    return [value] if isinstance(value, int | float | str) else list(value)
