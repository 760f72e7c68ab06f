"""Non-local means: average each pixel with those nearby whose features are like its own."""

from typing import NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods.sparse import nonlocal_means_kernels as kernels


class Average(NamedTuple):
    """With w = max(1 − falloff × the squared distance between two pixels' features, 0)⁴."""

    means: tuple[Array, ...]  # Σw field / Σw, for each field
    noise_fraction: Array  # Σw² / (Σw)²: how much of the noise variance is left in a mean
    bimodality: Array | None  # Σw² / Σw: about 0.7 on a slope, and 1 if each w is 0 or 1


def average(
    fields: tuple[Array, ...],
    features: tuple[Array, ...],
    falloff: Array,
    radius: int,
    workers: int,
    *,
    with_bimodality: bool = False,
) -> Average:
    """Average one or two `fields` over a disc, by as many `features`. This overwrites `falloff`."""
    means = tuple(np.empty_like(falloff) for _ in fields)
    if with_bimodality:
        result = Average(means, noise_fraction=np.empty_like(falloff), bimodality=falloff)
        outputs = (*means, result.noise_fraction, falloff)
    else:
        result = Average(means, noise_fraction=falloff, bimodality=None)
        outputs = (*means, falloff)
    kernels.average(workers, fields, features, falloff, radius, outputs)
    return result


def mean(field: Array, feature: Array, falloff: Array, radius: int, workers: int) -> Array:
    """One field's mean alone, which is quicker. This overwrites `falloff`."""
    kernels.average(workers, (field,), (feature,), falloff, radius, (falloff,))
    return falloff
