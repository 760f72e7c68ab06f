"""How significantly the counts around each pixel differ from the model.

Below one photon a pixel, the residual of a single pixel says little more than whether a photon fell
on it. So the counts n and their expected values μ are summed with Gaussian weights w:

    N = c Σ w n,    M = c Σ w μ,    c = Σ w μ / Σ w² μ.

The factor c gives N the variance M, like a Poisson count of mean M. The significance is the signed
root of the Poisson deviance,

    z = sign(N − M) √(2 (N ln(N / M) − N + M)),

which is close to standard normal at far smaller M than (N − M) / √M is.
"""

import numpy as np
from scipy import ndimage, special

from poissonlbp._array import Array

WIDTHS = (1, 2, 4)  # standard deviations of the weights, in pixels
TRUNCATE = 4  # the weights end at this many widths
# Below this M, z overrates one or two photons, so a sum is not used unless it is the widest.
LEAST_EXPECTED = 0.3
# The sums overlap, so the best of the three is as extreme as that of this many independent ones.
INDEPENDENT_TRIALS = 2.1


def significance(photons: Array, expected: Array, read_variance: Array) -> Array:
    """z at the most significant of `WIDTHS`, corrected for that choice.

    All three arrays are in photons. Pixels that are NaN in `photons` are left out of the sums, and
    are NaN in the result. Read noise is treated as further photons, of the same variance.
    """
    observed = np.isfinite(photons)
    counts = np.where(observed, photons + read_variance, 0)
    means = np.where(observed, np.maximum(expected, 0) + read_variance, 0)
    best = np.zeros(photons.shape)
    for width in WIDTHS:
        z = _signed_root_deviance(counts, means, width)
        best = np.where(np.abs(z) > np.abs(best), z, best)
    return np.where(observed, _correct_for_trials(best), np.nan)


def _signed_root_deviance(counts: Array, means: Array, width: int) -> Array:
    offsets = np.arange(-TRUNCATE * width, TRUNCATE * width + 1)
    weights = np.exp(-0.5 * (offsets / width) ** 2)
    count, mean = _weighted_sum(counts, weights), _weighted_sum(means, weights)
    variance = _weighted_sum(means, weights**2)
    scale = np.divide(mean, variance, out=np.ones(mean.shape), where=variance > 0)
    count, mean = scale * np.maximum(count, 0), scale * mean
    deviance = 2 * np.maximum(special.kl_div(count, mean), 0)  # Rounding can make it negative.
    z: Array = np.sign(count - mean) * np.sqrt(deviance)
    return z if width == max(WIDTHS) else np.where(mean < LEAST_EXPECTED, 0, z)


def _weighted_sum(values: Array, weights: Array) -> Array:
    for axis in (0, 1):
        values = ndimage.correlate1d(values, weights, axis, mode="constant")
    return values


def _correct_for_trials(z: Array) -> Array:
    """Šidák's correction of the two-sided p-value, p → 1 − (1 − p)^trials, as a z again.

    Beyond a z of about 8, p is lost in rounding and the result is infinite.
    """
    central_probability = special.erf(np.abs(z) / np.sqrt(2)) ** INDEPENDENT_TRIALS
    corrected: Array = np.sqrt(2) * special.erfinv(central_probability)
    return np.copysign(corrected, z)
