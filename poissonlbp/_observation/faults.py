"""Calibrate the detector of a checked observation, and find its faults, in the right order."""

from dataclasses import replace
from typing import Any

from poissonlbp._observation import calibration, clipping, defects, diagnosis, scan_noise
from poissonlbp._observation.arguments import as_map
from poissonlbp._observation.observation import Observation


def calibrated(observation: Observation, fit_detector: calibration.Fit) -> Observation:
    """With the detector estimated, and its faults found."""
    noise = calibration.measure_noise(observation)
    maps = calibration.detector_maps(observation, fit_detector(noise))
    return _with_bad_pixels_found(replace(observation, smear=noise[0].smear, **maps))


def check_hidden_photons(observation: Observation, mask: Any) -> None:
    if mask is not None:
        hidden = as_map("mask", mask, observation.counts.shape) != 0
        diagnosis.check_hidden_photons(observation, hidden, "mask")
    if observation.exposure is not None and observation.ignored is not None:
        diagnosis.check_hidden_photons(observation, observation.exposure == 0, "zero exposure")


def with_faults_found(observation: Observation, may_mask: bool) -> Observation:
    """Mask dead and hot pixels, and note saturation and correlated noise. All this is local.

    Without `may_mask`, the method takes every count as it is.
    """
    if not may_mask and clipping.saturated(observation) is not None:
        raise ValueError("the paper's methods cannot honour saturation; use method='auto'")
    observation = _with_bad_pixels_found(observation, may_mask)
    if observation.has_detector:
        observation = replace(observation, smear=scan_noise.measure(observation))
    return observation


def _with_bad_pixels_found(observation: Observation, may_mask: bool = True) -> Observation:
    if may_mask:
        observation = defects.without_dead_pixels(observation)
        if observation.hot_pixels:
            observation = defects.without_hot_pixels(observation)
    if observation.saturation is None:
        observation = clipping.with_saturation(observation)
        clipping.warn_of_saturation(observation)
    return observation
