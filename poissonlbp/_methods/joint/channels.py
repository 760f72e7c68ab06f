"""Restore the groups of channels, and fit each channel to them.

A *pattern* is an intensity in units of its channel's or group's mean, and so is about 1.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._memory import available_memory
from poissonlbp._methods.batch import Batch
from poissonlbp._methods.joint.groups import group_channels
from poissonlbp._methods.planes import output_type, put_solution
from poissonlbp._methods.shared import error_bars
from poissonlbp._methods.shared.pyramid import MIN_EXPOSURE, Level
from poissonlbp._methods.solve import Solution, solve
from poissonlbp._observation.observation import Observation

BYTES_PER_VALUE, BYTES_PER_PIXEL = 12, 400  # for each value of the counts, and pixel of a channel
MIN_PATTERN = 0.05  # in the weights of the fit
PRIOR_PRECISION = 2.0  # of a channel's coefficients: it is taken to differ from its group by 70%
FEATURE_SIGMAS, FEATURE_SIGNIFICANCE = (1.5, 4.0), 5.0


class _Channel(NamedTuple):
    level: Level
    unit: Array  # of its exposure
    mean: float  # intensity; kept above 0, so that it can serve as a weight


class _Pattern(NamedTuple):
    value: Array
    variance: Array


class _Group(NamedTuple):
    pattern: _Pattern
    information: (
        Array  # Fisher's, for one photon, about the coefficients of all the groups' patterns
    )


def check_memory(shape: tuple[int, ...], axes: tuple[int, ...]) -> None:
    needed = BYTES_PER_VALUE * math.prod(shape) + BYTES_PER_PIXEL * math.prod(
        shape[k] for k in axes
    )
    if needed > (available := available_memory()):
        raise ValueError(
            f"joint=True needs {needed / 2**30:.3g} GiB for this array, and "
            f"{available / 2**30:.3g} GiB is available; crop it, or bin its channels"
        )


def restore_channels(
    observation: Observation,
    method: str,
    with_std: bool,
    workers: int,
    advance: Callable[[int], object],
) -> Solution:
    """Like `restore_planes`. Each place along any further axis is restored apart."""
    assert observation.channel_axis is not None
    shape = observation.counts.shape
    check_memory(shape, observation.axes)
    intensity: Array = np.empty(shape, output_type(observation))
    result = Solution(intensity, np.empty_like(intensity) if with_std else None)
    outer = [axis for axis in range(len(shape)) if axis not in observation.axes]
    k = outer.index(observation.channel_axis)
    for place in np.ndindex(*(shape[axis] for axis in outer if axis != observation.channel_axis)):
        indices = ((*place[:k], c, *place[k:]) for c in range(shape[observation.channel_axis]))
        _Cube([Batch(observation, i) for i in indices], method, workers).restore(result, advance)
    return result


@dataclass
class _Cube:
    """Channels are converted as they are needed, to spare memory."""

    batches: Sequence[Batch]
    method: str
    workers: int

    def restore(self, result: Solution, advance: Callable[[int], object]) -> None:
        labels = self._group_labels()
        # What one channel has alone would leak through its group. If there is any, start again with
        # that as the channel's background.
        features = self._fit_all(labels, {}, result, advance)
        if features:
            self._fit_all(labels, features, result, lambda _: None)

    def _channel(self, c: int, feature: _Pattern | None = None) -> _Channel:
        level, unit = self.batches[c].normalised(self.workers)
        if feature is not None:
            level.background = level.background + level.exposure * feature.value
        photons, background, exposure = (
            _sum(values, level) for values in (level.photons, level.background, level.exposure)
        )
        signal = max(photons - background, math.sqrt(background) / 2, 1e-3)
        return _Channel(level, unit, signal / exposure if unit.any() else 0.0)

    def _group_labels(self) -> Array:
        everything = range(len(self.batches))
        total = _summed(map(self._channel, everything))
        pattern = (total.photons - total.background) / np.maximum(total.exposure, 1e-30)
        residuals = np.empty((len(everything), *total.shape), np.float32)
        photons = np.empty(len(everything))
        for c in everything:
            level, _, mean = self._channel(c)
            residuals[c] = level.photons - level.background - mean * level.exposure * pattern
            photons[c] = _sum(level.photons, level)
        return group_channels(residuals, photons, total.photons)

    def _fit_all(
        self,
        labels: Array,
        known: dict[int, _Pattern],
        result: Solution,
        advance: Callable[[int], object],
    ) -> dict[int, _Pattern]:
        """Write every channel to `result`, and return the features that their groups lack."""
        members = [np.flatnonzero(labels == g).tolist() for g in range(labels.max() + 1)]
        sums = [_summed(self._channel(c, known.get(c)) for c in group) for group in members]
        groups = _restore_groups(sums, self.method)
        values = np.stack([group.pattern.value.ravel() for group in groups])
        variances = np.stack([group.pattern.variance.ravel() for group in groups])
        found = {}
        for c, g in enumerate(labels.tolist()):
            channel, alone = self._channel(c, known.get(c)), len(members[g]) == 1
            intensity, variance = _fit(channel, g, groups[g], values, variances, alone)
            if c in known:
                intensity, variance = intensity + known[c].value, variance + known[c].variance
                channel = self._channel(c)
            if not alone and (feature := _lone_feature(channel.level, intensity)) is not None:
                found[c] = _Pattern(np.maximum(feature.value, 0), feature.variance)
                intensity = np.maximum(intensity + feature.value, 0.1 * intensity)
                variance += feature.variance
            _keep_total(channel.level, intensity)
            std = None if result.std is None else np.sqrt(variance)
            put_solution(self.batches[c], Solution(intensity, std), channel.unit, result)
            advance(intensity.size)
        return found


def _sum(values: Array | float, level: Level) -> float:
    if isinstance(values, float):
        return values * level.photons.size
    return float(values.sum(dtype=np.float64))


def _summed(channels: Iterable[_Channel]) -> Level:
    """The channels' photons together. The exposure is their expected signal at a pattern of 1."""
    photons: Any = 0.0
    exposure: Any = 0.0
    background: Any = 0.0
    for level, _, mean in channels:
        photons += level.photons
        exposure += mean * level.exposure
        background += level.background
    return Level(level.filters, photons, exposure, background)


def _solve(level: Level, method: str) -> _Pattern:
    """For a level with an exposure in any unit."""
    unit = float(np.max(level.exposure)) or 1.0
    if isinstance(level.exposure, float):
        level = Level(level.filters, level.photons, 1.0, level.background)
    else:
        exposure = level.exposure / np.float32(unit)
        observed = exposure >= MIN_EXPOSURE
        background = level.background * observed if np.any(level.background) else 0.0
        level = Level(level.filters, level.photons * observed, exposure * observed, background)
    intensity, std = solve(level, method, with_std=True)
    assert std is not None
    return _Pattern(intensity / unit, np.square(np.minimum(std / unit, 1e15)))


def _restore_groups(sums: list[Level], method: str) -> list[_Group]:
    """A group's share of the total is restored with the total as its exposure."""
    total = _solve(_summed(_Channel(level, np.ones(1), 1.0) for level in sums), method)
    patterns = [total]
    if len(sums) > 1:
        guide = total.value + np.float32(1e-4)
        shares = (_solve(replace(s, exposure=s.exposure * guide), method) for s in sums)
        patterns = [_product(share, _Pattern(guide, total.variance)) for share in shares]
    values = np.stack([pattern.value.ravel() for pattern in patterns])
    groups = []
    for level, pattern in zip(sums, patterns, strict=True):
        weight = level.exposure * _weights(level, 1.0, pattern.value)
        information = (values * weight.ravel()) @ values.T / (_sum(level.exposure, level) or 1)
        groups.append(_Group(pattern, information.astype(np.float64)))
    return groups


def _product(a: _Pattern, b: _Pattern) -> _Pattern:
    with np.errstate(over="ignore"):
        variance = a.variance * b.value**2 + b.variance * a.value**2
    return _Pattern(a.value * b.value, np.minimum(variance, 1e30))


def _weights(level: Level, mean: float, pattern: Array) -> Array:
    """The slope of the expected photons by the pattern, over their variance."""
    signal = mean * level.exposure
    return np.asarray(signal / (signal * (pattern + MIN_PATTERN) + level.background + 1e-30))


def _fit(
    channel: _Channel, own: int, group: _Group, values: Array, variances: Array, alone: bool
) -> _Pattern:
    """A channel's intensity: its group's pattern, and a Newton step in the coefficients of all."""
    level, _, mean = channel
    pattern = group.pattern.value
    if alone:
        return _Pattern(mean * pattern, mean**2 * group.pattern.variance)
    residual = level.photons - level.background - mean * level.exposure * pattern
    gradient = values @ (residual * _weights(level, mean, pattern)).ravel()
    photons = mean * _sum(level.exposure, level)
    step = np.linalg.solve(
        photons * group.information + PRIOR_PRECISION * np.eye(len(values)), gradient
    )
    # James and Stein's factor: none of the step if noise explains it.
    coefficients = step * max(1 - (len(values) - 1) / (step @ gradient + 1e-300), 0)
    coefficients[own] += 1
    fitted = (coefficients.astype(np.float32) @ values).reshape(level.shape)
    fitted = np.maximum(fitted, MIN_PATTERN * pattern)
    variance = (np.square(coefficients, dtype=np.float32) @ variances).reshape(level.shape)
    # Each coefficient's own error is that of the channel's count, and of one photon if it has none.
    count_error = (_sum(level.photons, level) + 1) / (photons or 1) ** 2
    variance += np.float32(count_error) * fitted * (fitted + len(values) - 1)
    return _Pattern(mean * fitted, mean**2 * variance)


def _lone_feature(level: Level, intensity: Array) -> _Pattern | None:
    """The intensity that must be added where the counts plainly disagree, and its variance."""
    feature = None
    for sigma in FEATURE_SIGMAS:
        so_far = intensity if feature is None else np.maximum(intensity + feature.value, 0)
        misfit = error_bars.misfit(level, so_far, sigma)
        if misfit.deviance.max() < FEATURE_SIGNIFICANCE**2:
            continue
        plain = (misfit.deviance >= FEATURE_SIGNIFICANCE**2).astype(np.float32)
        gate = np.minimum(12 * level.filters.blur(plain, 1.5 * sigma), 1)  # it takes in the skirts
        exposure = level.exposure
        if not isinstance(exposure, float):
            exposure = level.filters.blur(exposure, sigma) + 0.01 * exposure.mean()
        value = gate * (misfit.photons - misfit.expected) / exposure
        noise = gate * np.maximum(misfit.photons, 0) / level.filters.pixels_averaged(sigma)
        variance = noise / exposure**2 + value**2 / 4
        if feature is not None:
            value, variance = value + feature.value, variance + feature.variance
        feature = _Pattern(value, variance)
    return feature


def _keep_total(level: Level, intensity: Array) -> None:
    wanted = _sum(level.photons, level) - _sum(level.background, level)
    intensity *= max(wanted, 0) / (_sum(level.exposure * intensity, level) or 1)
