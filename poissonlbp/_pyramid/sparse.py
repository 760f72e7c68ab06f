"""Stage 2: a sparse prior x = As, where A is a frame of overlapping cosine blocks."""

from collections.abc import Iterable, Iterator

import numpy as np

from lbpcore import _blocks, _kernels
from lbpcore._buffers import Array
from lbpcore._threads import run
from poissonlbp._pyramid import adaptive
from poissonlbp._pyramid.level import Level

THRESHOLDS = {8: 3.0, 32: 3.4}  # by block side, in standard deviations
STAGE_1_SHARE = 0.25  # of the guide
WIENER = 0.5  # the guide's coefficients are shrunk already, so their squares count double
SEARCH = {16: 6, 8: 5}  # how far matches are sought, in sites, by block side
LEAST_NOISE, LEAST_INTENSITY = 0.2, 0.02  # as parts of stage 1
SMOOTH_DENSITY = 0.015  # coefficients kept per pixel, below which the coarser level knows better
RADIUS = 7
BANDWIDTH, WIDEST = 3.0, 1.0
TRUST, SELF = 1.5, 0.5
MATCH_BLUR, GUIDE_BLUR, MERGE_BLUR, DENSITY_BLUR, FEATURE_BLUR = 1.0, 1.0, 0.5, 2.0, 1.0
DEEP_STRIDE = 2

Shrunk = tuple[Array, Array, Array]


def estimate(level: Level) -> tuple[Array, Array]:
    """The intensity, and the density: its posterior variance over that of one pixel's data."""
    fields, pixels = level.fields, _kernels.pixels
    coarse = estimate(level.coarser)[0] if level.coarser else None
    smooth = adaptive.smooth(level, coarse)[0]

    data = level.data(smooth)
    total, norm, _ = _blend(level, _thresholded(level, data, level.noise(smooth)))
    (guide,) = fields.apply(pixels.guide, total, norm, smooth, constants=(STAGE_1_SHARE,))
    guide, noise, even = fields.apply(
        pixels.stabilise,
        *(
            guide,
            _correction(level, coarse, guide, GUIDE_BLUR),
            smooth,
            level.typical,
            level.pedestal,
        ),
        constants=(LEAST_NOISE,),
        out=(guide, total, norm),
    )

    data, even = level.data(guide), fields.blur(even, MATCH_BLUR)
    total, norm, count = _blend(level, _filtered(level, data, noise, guide, even))
    intensity, risk = fields.apply(
        pixels.conclude,
        total,
        norm,
        smooth,
        noise,
        constants=(LEAST_INTENSITY, count),
        out=(total, norm),
    )
    correction = _correction(level, coarse, intensity, MERGE_BLUR)
    intensity, density = fields.apply(
        pixels.merge,
        *(
            intensity,
            correction,
            fields.blur(risk, DENSITY_BLUR),
            fields.blur(noise, DENSITY_BLUR),
            smooth,
        ),
        constants=(LEAST_INTENSITY, SMOOTH_DENSITY),
        out=(intensity, risk),
    )
    return intensity, density


def _correction(level: Level, coarse: Array | None, fine: Array, width: float) -> Array | float:
    """What `fine` lacks of the coarser level's low frequencies."""
    if coarse is None or level.coarser is None:
        return 0.0
    binned = level.fields.shrink(fine, coarse.shape)
    level.fields.apply(_kernels.pixels.mix, coarse, binned, constants=(1, -1), out=(binned,))
    return level.fields.enlarge(level.coarser.fields.blur(binned, width), level.shape)


def _sides(level: Level, wanted: Iterable[int]) -> list[int]:
    """Those that fit; or else the smallest."""
    return [side for side in wanted if side <= min(level.shape[1:])] or [8]


def _planes(level: Level) -> int:
    return max(n for n in (1, 2, 4, 8) if n <= level.shape[0]) if level.fields.deep else 1


def _thresholded(level: Level, data: Array, noise: Array) -> Iterator[Shrunk]:
    planes = _planes(level)
    for side in _sides(level, THRESHOLDS):
        strength, stride = THRESHOLDS[side] ** 2, DEEP_STRIDE if planes > 1 else 1
        yield _blocks.shrink(
            data, noise, side, strength, level.fields.workers, planes=planes, stride=stride
        )


def _filtered(
    level: Level, data: Array, noise: Array, guide: Array, even: Array
) -> Iterator[Shrunk]:
    fields, planes = level.fields, _planes(level)
    depth, height, width = level.shape
    for side in _sides(level, SEARCH):
        matches = None
        if planes == 1 and min(height, width) >= 2 * side:  # else a block has too few others
            halved = depth, (height + 1) // 2, (width + 1) // 2
            image = fields.shrink(even, halved) if side == 16 else even
            matches = _blocks.match(image, SEARCH[side], fields.workers)
        stride = 2 if matches or planes > 1 else 1
        yield _blocks.shrink(
            data,
            noise,
            side,
            WIENER,
            fields.workers,
            guide=guide,
            matches=matches,
            planes=planes,
            stride=stride,
        )


def _blend(level: Level, estimates: Iterator[Shrunk]) -> tuple[Array, Array, int]:
    """Sums whose ratio is the estimates' mean, weighted by inverse variance; and their number."""
    gather, first, count = _kernels.pixels.gather, next(estimates), 1
    total, norm = level.fields.apply(gather, *first, 0.0, 0.0, out=first[:2])
    del first
    for more in estimates:
        level.fields.apply(gather, *more, total, norm, out=(total, norm))
        count += 1
    return total, norm, count


def refine(level: Level, intensity: Array, density: Array) -> None:
    """Average pixels that look alike, where blocks had to keep much noise: along edges."""
    fields, pixels = level.fields, _kernels.pixels
    even, sharpness = fields.apply(
        pixels.features,
        intensity,
        density,
        level.typical,
        level.pedestal,
        constants=(2 * BANDWIDTH, 2 * WIDEST),
        out=2,
    )
    inputs = level.data(intensity), intensity, even, fields.blur(even, FEATURE_BLUR)
    means = tuple(np.empty(level.shape, np.float32) for _ in range(3))
    average = _kernels.nonlocal_means.average
    run(average, fields.workers, 4 * intensity.size, inputs, sharpness, RADIUS, means)
    fields.apply(
        pixels.refine,
        intensity,
        density,
        *means,
        constants=(SMOOTH_DENSITY, TRUST, SELF, 0.1),
        out=(intensity,),
    )
