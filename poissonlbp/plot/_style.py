"""What the plots share: the figure, literal text, and the stretch."""

from typing import Any

import numpy as np
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.figure import Figure

from poissonlbp._array import Array
from poissonlbp.io._internal import printable

DPI = 120
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
BRIGHTEST = 99.9  # the percentile at which a colour scale ends, so that no hot pixel sets it


def prepare_figure(figure: Figure | None, size: tuple[float, float], title: str | None) -> Figure:
    """Lay out the caller's figure, or a new one of `size` inches."""
    if figure is None:
        figure = Figure(figsize=size, dpi=DPI)
    figure.figure.set_layout_engine("constrained")  # the whole, if `figure` is a subfigure
    if title:
        figure.suptitle(literal(title), **LITERAL)
    return figure


def literal(text: str) -> str:
    """The user's text, with the characters that cannot be drawn spelled out."""
    return "\n".join(map(printable, str(text).split("\n")))


def stretch(values: Array) -> Normalize:
    """A scale from zero that is linear up to about the mean, and logarithmic beyond."""
    finite = values[np.isfinite(values)].astype(np.float64)
    if not finite.size or finite.max() <= 0:
        return Normalize(0, 1)
    low, high = map(float, np.percentile(finite, (100 - BRIGHTEST, BRIGHTEST)))
    if high / 3 < low < 0.999 * high:  # Little contrast, far above zero.
        return Normalize(low, high)
    if high <= 0:
        high = float(finite.max())
    return AsinhNorm(max(float(finite.clip(0, high).mean()), high / 1000), vmin=0, vmax=high)
