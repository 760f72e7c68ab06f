"""The checked arguments of `restore`, and what was found out about the detector."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from poissonlbp._array import Array


class Smear(NamedTuple):
    """What slow electronics do along a scan line: y_i = (1 − Σφ) x_i + Σ_k φ_k y_(i − k)."""

    axis: int
    coefficients: tuple[float, ...]  # φ
    backwards: bool = False


@dataclass(frozen=True)
class Observation:
    """counts = gain × Poisson(psf ∗ (exposure × intensity) + background) + offset + read noise.

    Each map is None or broadcasts against `counts`, with as many dimensions.
    """

    counts: Array
    axes: tuple[int, ...]  # the coupled ones, ascending
    spacing: tuple[float, ...]  # along `axes`
    ignored: Array | None = None  # of the shape of `counts`
    exposure: Array | None = None
    background: Array | None = None
    gain: Array | None = None
    offset: Array | None = None
    read_noise: Array | None = None
    saturation: Array | None = None
    smear: Smear | None = None
    psf: Array | None = None  # over `axes`; its sides are odd, and its sum is 1
    channel_axis: int | None = None
    joint: bool = False
    hot_pixels: bool = False
    blank_unobserved: bool = False

    @property
    def has_detector(self) -> bool:
        return any(value is not None for value in (self.gain, self.offset, self.read_noise))

    def planes(self, array: Array) -> Array:
        """A view of `array`, broadcast like `counts`, with the coupled axes last."""
        if array.shape != self.counts.shape:
            array = np.broadcast_to(array, self.counts.shape)
        if self.axes[0] == array.ndim - len(self.axes):  # they are last already
            return array[...]
        return np.moveaxis(array, self.axes, range(-len(self.axes), 0))

    def map(self, name: str) -> Any:
        """A map, or the number that stands for it if it was not given."""
        values = getattr(self, name)
        return values if values is not None else 1.0 if name in ("exposure", "gain") else 0.0

    def at(self, name: str, where: Any) -> Array:
        """A map's values at some pixels, in float64."""
        return np.asarray(np.broadcast_to(self.map(name), self.counts.shape)[where], np.float64)

    def observed(self) -> Any:
        """For the argument `where` of NumPy's reductions."""
        return True if self.ignored is None else ~self.ignored

    def ignoring(self, more: Any) -> "Observation":
        if not np.any(more):
            return self
        more = np.broadcast_to(more, self.counts.shape)
        return replace(self, ignored=more if self.ignored is None else self.ignored | more)

    def window(self, slices: tuple[slice, ...]) -> "Observation":
        """A view of a rectangular part."""
        parts: dict[str, Any] = {}
        for field in fields(self):
            values = getattr(self, field.name)
            if isinstance(values, np.ndarray) and field.name != "psf":
                own = zip(slices, values.shape, strict=False)
                parts[field.name] = values[tuple(s if n > 1 else slice(None) for s, n in own)]
        return replace(self, **parts)

    def channels(self) -> list["Observation"]:
        """Each channel, with all the axes; or the whole, if there is no channel axis."""
        if self.channel_axis is None:
            return [self]
        before = (slice(None),) * self.channel_axis
        n_channels = self.counts.shape[self.channel_axis]
        return [self.window((*before, slice(i, i + 1))) for i in range(n_channels)]

    def by_channel(self, values: Any) -> Array:
        """A map, from one value for each channel."""
        shape = [-1 if axis == self.channel_axis else 1 for axis in range(self.counts.ndim)]
        return np.reshape(values, shape)


def value_range(values: Array, ignored: Array | None) -> tuple[float, float]:
    """The least and the greatest value among the pixels that are not ignored."""
    if ignored is not None and (values.size > 1 or ignored.all()):
        values = np.broadcast_to(values, ignored.shape)[~ignored]
    return (float(values.min()), float(values.max())) if values.size else (1.0, 1.0)
