"""Choose one plane of a stack, to draw it or to compare methods on it."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from poissonlbp._observation.arguments import check_axes


def plane_subscript(
    shape: tuple[int, ...], axes: Sequence[int], index: Sequence[int] | int | None
) -> tuple[Any, ...]:
    """The subscript of the plane along `axes` at `index`; by default the middle one."""
    shown = check_axes(shape, axes, None).axes
    if len(shown) != 2:
        raise ValueError(f"axes must name the two axes of the picture, not {len(shown)}")
    sizes = [n for axis, n in enumerate(shape) if axis not in shown]
    places = [n // 2 for n in sizes] if index is None else np.atleast_1d(index).tolist()
    if len(places) != len(sizes) or not all(
        -n <= operator.index(i) < n for i, n in zip(places, sizes, strict=True)
    ):
        raise ValueError(
            f"the plane's index must give a place along each other axis, of sizes {sizes}, "
            f"not {places}"
        )
    remaining = iter(places)
    return tuple(slice(None) if axis in shown else next(remaining) for axis in range(len(shape)))
