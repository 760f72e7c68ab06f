"""From an observation to a result: what comes before the method, and what after it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods.planes import restore_planes
from poissonlbp._observation import clipping, diagnosis, scan_noise
from poissonlbp._observation.observation import Observation

BLANK_DISTANCE = 8.0  # pixels: gaps between chips are narrower than twice this, and are filled


class Result(NamedTuple):
    intensity: Array
    std: Array | None  # if it was asked for
    blurred: Array | None  # psf ∗ (exposure × intensity), if there is a PSF


def run(
    observation: Observation,
    method: str,
    with_std: bool,
    workers: int,
    advance: Callable[[int], object],
) -> Result:
    """`advance` is called with each number of pixels that is done."""
    unclipped = clipping.undone(observation)
    ideal = scan_noise.undone(unclipped)  # its noise is independent, and Poisson's
    restore = restore_planes
    if observation.joint:
        from poissonlbp._methods.joint.channels import restore_channels as restore
    if observation.psf is not None:
        from poissonlbp._methods.deconvolution import planes as deconvolution  # it loads SciPy

        with_std = True  # the steps stop by it
        source_exposure = deconvolution.source_exposure(ideal)
        ideal = deconvolution.as_blurred(ideal, source_exposure, workers)

    intensity, std = restore(ideal, method, with_std, workers, advance)
    if observation.smear:
        intensity = scan_noise.smeared(intensity, observation.smear)
        std = None if std is None else scan_noise.smeared(std, observation.smear)
    diagnosis.check_result(observation, unclipped.counts, intensity, ideal.map("exposure"))
    if std is not None:
        clipping.widen(observation, intensity, std)
    blurred = None
    if observation.psf is not None and std is not None:
        blurred = deconvolution.deconvolve(ideal, source_exposure, intensity, std, workers)
    if observation.blank_unobserved:
        _blank(observation, [a for a in (intensity, std, blurred) if a is not None])
    return Result(intensity, std, blurred)


def _blank(observation: Observation, arrays: list[Array]) -> None:
    if observation.ignored is None:
        return
    from scipy import ndimage

    ignored = observation.planes(observation.ignored)
    steps = np.divide(observation.spacing, min(observation.spacing))
    for index in np.ndindex(ignored.shape[: -len(steps)]):
        far = ignored[index]
        if far.any() and not far.all():
            far = ndimage.distance_transform_edt(far, steps) > BLANK_DISTANCE
        for array in arrays:
            observation.planes(array)[index][far] = np.nan
