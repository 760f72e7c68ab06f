"""How near a restoration is to the truth, or to photons that it has not seen."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kl_div

from poissonlbp import _checks
from poissonlbp._array import Array
from poissonlbp._checks import finite_array

__all__ = ["isnr", "poisson_deviance", "psnr"]


def psnr(estimate: ArrayLike, truth: ArrayLike, *, peak: float | None = None) -> float:
    """Peak signal-to-noise ratio: 10 log₁₀(peak² / mean squared error).

    Parameters
    ----------
    estimate, truth : array_like of one shape
    peak : float, optional
        By default the range of `truth`, its maximum less its minimum, as in the paper.

    Returns
    -------
    float
        In dB; infinite if `estimate` is exact.

    Examples
    --------
    >>> psnr([3, 11], [2, 12])
    20.0
    """
    estimate, truth = _alike(estimate=estimate, truth=truth)
    if peak is None:
        peak = float(np.ptp(truth))
        if peak == 0:
            raise ValueError("truth is flat, so its range cannot serve as the peak; give peak")
    return 20 * math.log10(_checks.positive("peak", peak)) - _error_in_db(estimate, truth)


def isnr(before: ArrayLike, after: ArrayLike, truth: ArrayLike) -> float:
    """Improvement in PSNR from one estimate to another.

    Parameters
    ----------
    before, after, truth : array_like of one shape
        The paper's λ₁, λ₂ and λ*.

    Returns
    -------
    float
        In dB; positive if `after` is the nearer to `truth`.

    Examples
    --------
    >>> isnr([12, 22], [3, 13], truth=[2, 12])
    20.0
    """
    before, after, truth = _alike(before=before, after=after, truth=truth)
    first, second = _error_in_db(before, truth), _error_in_db(after, truth)
    return 0.0 if first == second else first - second


def poisson_deviance(intensity: ArrayLike, counts: ArrayLike, *, floor: float = 0.01) -> float:
    """Mean Poisson deviance, 2 (z ln(z / λ) − z + λ) a pixel. Lower is better.

    It needs no truth: restore one half from `simulation.split_photons` and give the other here.

    Parameters
    ----------
    intensity : array_like
        The predicted photons (λ).
    counts : array_like of the same shape
        Photons that had no part in the prediction (z).
    floor : float
        `intensity` is raised to this fraction of the mean count. With 0, one photon where none
        was predicted makes the deviance infinite.

    Returns
    -------
    float

    Examples
    --------
    >>> poisson_deviance([1, 3], [0, 3])
    1.0
    """
    intensity, counts = _alike(intensity=intensity, counts=counts)
    if counts.min() < 0:
        raise ValueError(f"counts has negative values, down to {counts.min():g}; give raw counts")
    if _checks.number("floor", floor) < 0:
        raise ValueError(f"floor must be at least 0, not {floor}")
    return 2 * float(kl_div(counts, np.maximum(intensity, floor * counts.mean())).mean())


def _alike(**named: ArrayLike) -> list[Array]:
    arrays = {name: finite_array(name, values) for name, values in named.items()}
    if len({array.shape for array in arrays.values()}) > 1:
        shapes = ", ".join(f"{name} is {array.shape}" for name, array in arrays.items())
        raise ValueError(f"the arrays must have one shape, but {shapes}")
    return list(arrays.values())


def _error_in_db(estimate: Array, truth: Array) -> float:
    error = float(np.mean((estimate - truth) ** 2))
    return 10 * math.log10(error) if error else -math.inf
