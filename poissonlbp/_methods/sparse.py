"""Stage 2: a sparse prior x = As, where A is a frame of overlapping cosine blocks.

Thresholding the data's coefficients gives a guide. The guide's coefficients then stand for the
prior's variances, which makes the posterior mean a Wiener filter. A block is filtered together
with the seven most like it; in a volume, with those in the next seven planes.
"""

from collections.abc import Iterable

from lbpcore import _blocks, _kernels
from poissonlbp._array import Array
from poissonlbp._methods import adaptive
from poissonlbp._methods.level import Level

# Stage 1 as a guide is better left rough: what it smooths away, stage 2 cannot bring back.
GUIDE_COUPLING, GUIDE_ROUNDS = 0.5, 2
STAGE_1_SHARE = 0.28  # of the guide
# Floors against ringing, as parts of stage 1. The intensity's is the first far below a photon a
# pixel, where stage 1 makes spots of single photons, and the second far above.
LEAST_NOISE, LEAST_INTENSITY = 0.2, (0.02, 0.3)

# By block side, in standard deviations: the more coefficients, the more exceed a level by chance.
THRESHOLDS = {8: 2.8, 32: 3.3}
DEEP_THRESHOLDS = {8: 3.0, 16: 3.6}
GROUP_STRIDE = 2  # sites between groups; single blocks, with an eighth of the work, are at each
STRAY_PHOTONS = 2.0  # added to a block's variance, for the long tail of a nearly empty one

SEARCH = {16: 6, 8: 7}  # by block side: how far matches are sought, in quarters of a block
MATCHED_LEVELS = 3  # matching on coarser ones gains nothing, and would double the tiles' overlap
# The noise counts half, as the guide's coefficients are shrunk already. On binned levels it counts
# more, because their results are used only where the image is smooth.
WIENER, BINNED_WIENER = 0.5, 0.75
SMOOTH_DENSITY = 0.015  # coefficients kept per pixel, below which the coarser level knows better
MATCH_BLUR, GUIDE_BLUR, MERGE_BLUR, DENSITY_BLUR = 1.0, 1.0, 0.5, 2.0


def estimate(level: Level) -> tuple[Array, Array]:
    """The intensity, and the density: its posterior variance over that of one pixel's data."""
    fields, pixels = level.fields, _kernels.pixels
    coarse = level.from_coarser(estimate)
    smooth = adaptive.smooth(level, coarse, GUIDE_COUPLING, GUIDE_ROUNDS)[0]
    guide, noise, even = _guide(level, smooth, coarse)

    total, norm, count = _filtered(level, guide, noise, even)
    del guide, even
    intensity, risk, least = fields.apply(
        pixels.conclude,
        *(total, norm, smooth, level.typical),
        constants=(*LEAST_INTENSITY, count),
        out=(total, norm, smooth),
    )
    correction = _correction(level, coarse, intensity, MERGE_BLUR)
    variances = (fields.blur(variance, DENSITY_BLUR) for variance in (risk, noise))
    fields.apply(
        pixels.merge,
        intensity,
        correction,
        *variances,
        least,
        constants=(SMOOTH_DENSITY,),
        out=(intensity, risk),
    )
    return intensity, risk


def _guide(level: Level, smooth: Array, coarse: Array | None) -> tuple[Array, Array, Array]:
    """The guide, the data's variance by it, and the image on which blocks are matched."""
    fields, pixels = level.fields, _kernels.pixels
    total, norm, _ = _thresholded(level, smooth)
    (guide,) = fields.apply(pixels.guide, total, norm, smooth, constants=(STAGE_1_SHARE,))
    correction = _correction(level, coarse, guide, GUIDE_BLUR)
    guide, noise, even = fields.apply(
        pixels.stabilise,
        *(guide, correction, smooth, level.typical, level.pedestal),
        constants=(LEAST_NOISE,),
        out=(guide, total, norm),
    )
    return guide, noise, even if _planes(level) > 1 else fields.blur(even, MATCH_BLUR)


def _thresholded(level: Level, smooth: Array) -> _blocks.Blend:
    data, planes, workers = level.data(smooth), _planes(level), level.fields.workers
    thresholds, stride = (DEEP_THRESHOLDS, GROUP_STRIDE) if planes > 1 else (THRESHOLDS, 1)
    groups, blend = _blocks.Groups(None, planes, stride), None
    for side in _sides(level, thresholds):
        noise, strength = level.noise(smooth, STRAY_PHOTONS / (planes * side**2)), thresholds[side]
        blend = _blocks.shrink(data, noise, side, strength**2, workers, groups, None, blend)
    assert blend
    return blend


def _filtered(level: Level, guide: Array, noise: Array, even: Array) -> _blocks.Blend:
    data, planes, workers = level.data(guide), _planes(level), level.fields.workers
    strength, blend = BINNED_WIENER if level.binnings else WIENER, None
    for side in _sides(level, SEARCH):
        matches = _matches(level, even, side) if planes == 1 else None
        stride = GROUP_STRIDE if matches or planes > 1 else 1
        groups = _blocks.Groups(matches, planes, stride)
        blend = _blocks.shrink(data, noise, side, strength, workers, groups, guide, blend)
    assert blend
    return blend


def _matches(level: Level, even: Array, side: int) -> _blocks.Matches | None:
    depth, height, width = level.shape
    if level.binnings >= MATCHED_LEVELS or min(height, width) < 2 * side:  # too few to choose from
        return None
    if side == 16:
        even = level.fields.shrink(even, (depth, (height + 1) // 2, (width + 1) // 2))
    return _blocks.match(even, SEARCH[side], level.fields.workers)


def _correction(level: Level, coarse: Array | None, fine: Array, width: float) -> Array | float:
    """What `fine` lacks of the coarser level's low frequencies."""
    if coarse is None or level.coarser is None:
        return 0.0
    binned = level.fields.shrink(fine, coarse.shape)
    level.fields.apply(_kernels.pixels.mix, coarse, binned, constants=(1, -1), out=(binned,))
    return level.fields.enlarge(level.coarser.fields.blur(binned, width), level.shape)


def _sides(level: Level, wanted: Iterable[int]) -> list[int]:
    return [side for side in wanted if side <= min(level.shape[1:])]


def _planes(level: Level) -> int:
    return max(n for n in (1, 2, 4, 8) if n <= level.shape[0]) if level.fields.deep else 1
