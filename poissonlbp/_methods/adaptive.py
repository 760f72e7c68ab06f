"""Stage 1: the Poisson likelihood under a total-variation prior on ln λ, solved by LBP.

The paper's device, a latent variable that bounds a heavy-tailed factor by a Gaussian, is used on
the prior's edges. So each edge has its own coupling, which is weak where the image has a step.
"""

import numpy as np

from lbpcore import _kernels
from lbpcore._engine import Engine
from poissonlbp._array import Array
from poissonlbp._methods.level import Level

COUPLING = 0.7  # the prior's strength, in standard deviations of a pixel's noise
FLATTEST = 1e-4  # a squared step, in noise variances, below which an edge counts as flat
UNSEEN_STEP = 0.03  # added in holes, which look flat only for want of data
FAINTEST = 1e-6  # photons; keeps the logarithm finite
ROUNDS, SWEEPS = 4, 2  # Newton steps, and sweeps for each; more gain nothing measurable
CREDIBLE = 4.0  # how far √(expected photons) may be from a pixel's own: eight standard deviations
HOLD = 0.1  # the precision that holds an unseen pixel, as a part of a seen one's
# The start is half the data blurred a little, and half the coarser level or else a wide blur.
START, WIDE = 1.0, 4.0
# The sweeps stop short of convergence, so where their bands lie shows in the result. Fixed bands
# on the two finest levels, and none beyond, make a tile agree with the whole image.
BAND_ROWS, BANDED_LEVELS = 16, 2
# Messages take 48 bytes a pixel, so a large image is solved in overlapping slabs of rows.
SLAB_ROWS, SLAB_OVERLAP, MOST_PIXELS_AT_ONCE = 512, 2 * BAND_ROWS, 2**21


def estimate(level: Level) -> tuple[Array, Array]:
    """The intensity, and the density: its posterior variance over that of one pixel's data."""
    coarse = level.from_coarser(estimate)
    # Couplings in depth smooth too, so each is weaker: by half where the voxels are cubes.
    in_depth = 1 / max(level.fields.spacing) if level.fields.deep and min(level.shape) > 1 else 0
    intensity, of_log = smooth(level, coarse, COUPLING / (1 + in_depth), ROUNDS)
    return intensity, np.minimum(of_log * intensity * (intensity / level.noise(intensity)), 1)


def smooth(level: Level, coarse: Array | None, strength: float, rounds: int) -> tuple[Array, Array]:
    """The intensity, and the variance of its logarithm, given the next coarser level's result."""
    fields, pixels = level.fields, _kernels.pixels
    if coarse is None:
        wide = level.per_exposure(level.photons - level.background, WIDE, level.typical)
    else:
        wide = fields.enlarge(coarse, level.shape)
    near = fields.blur(level.data(wide), START)
    rate, log_rate = fields.apply(
        pixels.start,
        near,
        wide,
        level.typical,
        level.photons,
        level.exposure,
        level.background,
        constants=(FAINTEST, CREDIBLE),
        out=(near, wide),
    )
    variance, height = np.zeros(level.shape, np.float32), level.shape[1]
    if rate.size <= MOST_PIXELS_AT_ONCE:
        _relax(level, strength, rounds, rate, log_rate, variance)
        return rate, variance

    result = np.empty_like(rate)
    for top in range(0, height, SLAB_ROWS):
        rows = slice(max(top - SLAB_OVERLAP, 0), top + SLAB_ROWS + SLAB_OVERLAP)
        slab = rate[:, rows].copy(), log_rate[:, rows].copy(), np.zeros_like(rate[:, rows])
        _relax(level.rows(rows), strength, rounds, *slab)
        for whole, part in (result, slab[0]), (variance, slab[2]):
            whole[:, top : top + SLAB_ROWS] = part[:, top - rows.start :][:, :SLAB_ROWS]
    return result, variance


def _relax(
    level: Level, strength: float, rounds: int, rate: Array, log_rate: Array, variance: Array
) -> None:
    """Set the couplings from the intensity, take Newton steps under them, and repeat; in place."""
    fields, pixels = level.fields, _kernels.pixels
    engine = Engine(
        level.shape,
        np.float32,
        fields.workers,
        per_edge=True,
        deep=fields.deep,
        band_rows=BAND_ROWS if level.binnings < BANDED_LEVELS else level.shape[1],
        spare=1,
    )
    (proposed,) = engine.spare
    maps = level.photons, level.exposure, level.background, level.typical, level.pedestal
    terms = log_rate, rate, engine.precision, engine.information
    fields.apply(pixels.newton, log_rate, log_rate, 0.0, *maps, constants=(HOLD,), out=terms)
    part_seen = level.part_seen()
    for _ in range(rounds):
        _couple(level, strength, engine, rate, part_seen)
        engine.sweep(SWEEPS)
        engine.marginals(proposed, variance)
        fields.apply(
            pixels.newton, log_rate, proposed, variance, *maps, constants=(HOLD,), out=terms
        )


def _couple(
    level: Level, strength: float, engine: Engine, rate: Array, seen: Array | float
) -> None:
    fields, noise = level.fields, level.noise(rate)
    for k in range(engine.n_axes):
        axis = 2 - k
        if level.shape[axis] == 1:
            continue
        this, following = ((slice(None),) * axis + (s,) for s in (slice(-1), slice(1, None)))
        ends = rate[this], rate[following], noise[this], noise[following]
        step = fields.blur(fields.apply(_kernels.pixels.step, *ends)[0], 1.0)
        length = fields.spacing[axis]
        fields.apply(
            _kernels.pixels.coupling,
            *ends,
            step,
            *((seen, seen) if isinstance(seen, float) else (seen[this], seen[following])),
            constants=(strength / length, FLATTEST * length**2, UNSEEN_STEP),
            out=(engine.coupling[k][this],),
        )
