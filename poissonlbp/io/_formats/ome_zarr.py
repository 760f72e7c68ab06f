"""The axes and scales in the "multiscales" metadata of OME-Zarr, versions 0.1 to 0.6."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

_UNITS = {
    **{"picometer": "pm", "nanometer": "nm", "millimeter": "mm", "centimeter": "cm"},
    **{"meter": "m", "kilometer": "km", "inch": "in"},
    **{"picosecond": "ps", "nanosecond": "ns", "microsecond": "µs", "millisecond": "ms"},
    **{"second": "s", "minute": "min", "hour": "h"},
}


class Level(NamedTuple):
    """The axes of one level of a pyramid."""

    names: list[str]
    steps: list[tuple[float, str]] | None  # each with its unit; None if they are no plain scale


def multiscale(attributes: Any) -> Any:
    """Return the description of a group's pyramid, which is empty if it has none."""
    return (attributes.get("ome", attributes).get("multiscales") or [{}])[0]


def describe_level(pyramid: Any, dataset: Any) -> Level:
    """Describe one of the pyramid's "datasets"."""
    transforms = list(dataset.get("coordinateTransformations", ()))
    if "coordinateSystems" in pyramid:
        # From 0.6 on, the pyramid's own transformations lead on to further coordinate systems.
        axes = _axes_of_output(pyramid["coordinateSystems"], transforms)
    else:
        axes = [a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", "tczyx")]
        transforms += pyramid.get("coordinateTransformations", ())
    names = [a["type"] if a.get("type") in ("time", "channel") else a["name"] for a in axes]
    scales = list(_scales(transforms, len(axes)))
    if any(len(scale) != len(axes) for scale in scales):
        return Level(names, None)
    units = [str(_UNITS.get(a.get("unit") or "", a.get("unit") or "")) for a in axes]
    return Level(names, list(zip(map(math.prod, zip(*scales, strict=True)), units, strict=False)))


def _axes_of_output(systems: Any, transforms: list[Any]) -> Any:
    output = transforms[-1].get("output") if transforms else None
    name = output.get("name") if isinstance(output, dict) else output  # Drafts have a bare name.
    return next((system["axes"] for system in systems if name in (system.get("name"), None)), [])


def _scales(transforms: Any, ndim: int) -> Iterator[list[float]]:
    """Yield the factors of each transformation; none for one that is not a scale or a shift."""
    for transform in transforms:
        if transform.get("type") == "sequence":
            yield from _scales(transform.get("transformations", ()), ndim)
        elif transform.get("type") in ("identity", "translation"):
            yield [1] * ndim
        else:
            yield transform.get("scale", [])
