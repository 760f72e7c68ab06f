"""From what a file says of each axis to the letters and spacing of an `Image`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from poissonlbp.io._image import METRES, AxisInfo

EVEN = 1e-2  # Coordinates are evenly spaced if no step is further than this from their mean step.

_BY_UNIT = {
    **dict.fromkeys(["meV", "eV", "keV", "MeV"], "E"),
    **dict.fromkeys(["ps", "ns", "us", "µs", "ms", "s", "min", "h"], "T"),
}
_BY_NAME = {
    **{letter.lower(): letter for letter in "XYZTCE"},
    **{"width": "X", "height": "Y", "depth": "Z", "time": "T"},
    **{"channel": "C", "channels": "C", "energy": "E", "energy loss": "E", "wavelength": "E"},
}


class Axis(NamedTuple):
    """One axis. Its letter is Q if the file does not explain it."""

    letter: str
    step: float | None = None
    unit: str = ""


def named_axis(name: str, step: float | None = None, unit: str = "") -> Axis:
    """Tell an axis by its unit, and failing that by its name."""
    return Axis(_BY_UNIT.get(unit) or _BY_NAME.get(name.lower(), "Q"), step, unit)


def even_step(coordinates: ArrayLike) -> float | None:
    """Return the distance between coordinates, if it is the same throughout."""
    steps = np.diff(np.asarray(coordinates, float))
    if steps.size == 0 or not np.isfinite(steps).all():
        return None
    step = float(steps.mean())
    return abs(step) if step and np.allclose(steps, step, rtol=EVEN, atol=0) else None


def describe_axes(axes: Sequence[Axis]) -> AxisInfo:
    """Return letters with one Y and one X. Where these are not named, the likeliest axes serve."""
    letters: list[str] = []
    for axis in axes:
        letters.append("Q" if axis.letter in letters else axis.letter)
    for wanted in "XY":
        free = [i for i, letter in enumerate(letters) if letter not in "XY"]
        if wanted not in letters and free:
            letters[max(free, key=lambda i: (*_suitability(letters[i], axes, i), i))] = wanted
    spacing: dict[str, Any] = {
        letter: (axis.step, axis.unit)
        for letter, axis in zip(letters, axes, strict=True)
        if axis.step is not None and letters.count(letter) == 1
    }
    return AxisInfo("".join(letters), spacing)


def _suitability(letter: str, axes: Sequence[Axis], index: int) -> tuple[bool, ...]:
    """Rank an axis as rows or columns. Of four axes, the first two may be a scan's positions."""
    return letter == "Q", letter not in "CS", len(axes) == 3 and axes[index].unit in METRES
