"""Stage 1: the Poisson likelihood under a total-variation prior on ln λ, solved by LBP.

The paper's device, a latent variable that bounds a heavy-tailed factor by a Gaussian, is used on
the prior's edges. So each edge has its own coupling, which is weak where the image has a step.
"""

import numpy as np

from lbpcore import _kernels
from lbpcore._buffers import Array
from lbpcore._engine import Engine
from poissonlbp._pyramid.level import Level

COUPLING = 0.5  # the prior's strength, in standard deviations of a pixel's noise
FLATTEST = 1e-4  # a squared step, in noise variances, below which an edge counts as flat
FAINTEST = 1e-6  # photons; keeps the logarithm finite
ROUNDS, NEWTON_STEPS, SWEEPS = 3, 2, 1  # more of any gains nothing measurable
N_ITER = ROUNDS * NEWTON_STEPS
WIDE = 4.0  # pixels, of the blur that the coarsest level starts from
START = 1.0
# The sweeps stop short of convergence, so where their bands lie shows in the result. Fixed bands
# on the two finest levels, and none beyond, make a tile agree with the whole image.
BAND_ROWS, BANDED_LEVELS = 16, 2
# Messages take 48 bytes a pixel, so a large image is solved in overlapping slabs of rows.
SLAB_ROWS, SLAB_OVERLAP, MOST_PIXELS_AT_ONCE = 512, 2 * BAND_ROWS, 2**21


def estimate(level: Level) -> tuple[Array, Array]:
    """The intensity, and the density: its posterior variance over that of one pixel's data."""
    intensity, of_log = smooth(level, estimate(level.coarser)[0] if level.coarser else None)
    return intensity, np.minimum(of_log * intensity * (intensity / level.noise(intensity)), 1)


def smooth(level: Level, coarse: Array | None) -> tuple[Array, Array]:
    """The intensity, and the variance of its logarithm, given the next coarser level's result."""
    fields, pixels = level.fields, _kernels.pixels
    if coarse is None:
        wide = level.per_exposure(level.photons - level.background, WIDE)
    else:
        wide = fields.enlarge(coarse, level.shape)
    near = fields.blur(level.data(wide), START)
    rate, log_rate = fields.apply(
        pixels.start, near, wide, level.typical, constants=(FAINTEST,), out=(near, wide)
    )
    variance, height = np.zeros(level.shape, np.float32), level.shape[1]
    if rate.size <= MOST_PIXELS_AT_ONCE:
        _relax(level, rate, log_rate, variance)
        return rate, variance

    result = np.empty_like(rate)
    for top in range(0, height, SLAB_ROWS):
        rows = slice(max(top - SLAB_OVERLAP, 0), top + SLAB_ROWS + SLAB_OVERLAP)
        slab = rate[:, rows].copy(), log_rate[:, rows].copy(), np.zeros_like(rate[:, rows])
        _relax(level.rows(rows), *slab)
        for whole, part in (result, slab[0]), (variance, slab[2]):
            whole[:, top : top + SLAB_ROWS] = part[:, top - rows.start :][:, :SLAB_ROWS]
    return result, variance


def _relax(level: Level, rate: Array, log_rate: Array, variance: Array) -> None:
    """Set the couplings from the intensity, take Newton steps under them, and repeat; in place."""
    fields, pixels = level.fields, _kernels.pixels
    engine = Engine(
        level.shape,
        np.float32,
        fields.workers,
        per_edge=True,
        deep=fields.deep,
        band_rows=BAND_ROWS if level.binnings < BANDED_LEVELS else level.shape[1],
    )
    proposed = log_rate.copy()
    seen = level.photons, level.exposure, level.background
    terms = log_rate, rate, engine.precision, engine.information
    fields.apply(pixels.newton, log_rate, proposed, variance, *seen, out=terms)
    for _ in range(ROUNDS):
        _couple(level, engine, rate)
        for _ in range(NEWTON_STEPS):
            engine.sweep(SWEEPS)
            engine.marginals(proposed, variance)
            fields.apply(pixels.newton, log_rate, proposed, variance, *seen, out=terms)


def _couple(level: Level, engine: Engine, rate: Array) -> None:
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
            constants=(COUPLING / length, FLATTEST * length**2),
            out=(engine.coupling[k][this],),
        )
