"""What the plots share: the figure, literal text, and the stretch."""

from typing import Any

import numpy as np
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.figure import Figure

from lbpcore._buffers import Array
from poissonlbp.io._errors import one_line

DPI = 120
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
BRIGHTEST = 99.9  # the percentile at which a colour scale ends, so that no hot pixel sets it


def start(figure: Figure | None, size: tuple[float, float], title: str | None) -> Figure:
    """Lay out the caller's figure, or a new one of `size` inches."""
    if figure is None:
        figure = Figure(figsize=size, dpi=DPI)
    figure.set_layout_engine("constrained")
    if title:
        figure.suptitle(literal(title), **LITERAL)
    return figure


def literal(text: str) -> str:
    """The user's text, with the characters that cannot be drawn spelled out."""
    return "\n".join(map(one_line, str(text).split("\n")))


def stretch(values: Array, floor: float | None = 0.0) -> Normalize:
    """A scale from `floor` (None: the dimmest values), linear up to the mean and then logarithmic."""
    finite = values[np.isfinite(values)].astype(np.float64)
    if not finite.size:
        return Normalize(0, 1)
    low = float(np.percentile(finite, 100 - BRIGHTEST)) if floor is None else floor
    high = float(np.percentile(finite, BRIGHTEST))
    if high <= low:
        high = float(finite.max()) if finite.max() > low else low + 1
    if floor is None:
        return Normalize(low, high)
    return AsinhNorm(max(float(finite.clip(low, high).mean()), high / 1000), vmin=low, vmax=high)
