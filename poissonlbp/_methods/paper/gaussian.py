"""The paper's Gaussian baseline (GLBP): the same prior, on counts with one noise precision β."""

import math
from dataclasses import dataclass, field

import numpy as np

from lbpcore._api import Engine, Multigrid, row_as_column
from poissonlbp._array import Array
from poissonlbp._methods.paper.lbp import MAX_SWEEPS_PER_E_STEP
from poissonlbp._methods.paper.prior import Prior

FLAT = 1e-6  # a range below this part of the largest count is no noise; keeps β finite
MAX_RATIO = 1e6  # of α or h to β; noise on a flat image would drive it up without limit


@dataclass(frozen=True, eq=False)
class GaussianFit:
    """The result of `fit_gaussian_lbp`.

    Attributes
    ----------
    intensity : ndarray
        The posterior mean, in photons.
    alpha, beta, h : float
        The prior's coupling, the noise's precision and the prior's ridge, in photons⁻².
    converged : bool
        Whether the stopping rule was met.
    n_iter : int
    """

    intensity: Array = field(repr=False)
    alpha: float
    beta: float
    h: float
    converged: bool
    n_iter: int


def fit(image: Array, tol: float, max_iter: int, workers: int) -> GaussianFit:
    """EM step by step, until Σ|Δm| / Σm < `tol`.

    It is not accelerated, because its limit is often useless: on a detailed image the likelihood
    rises all the way to β = ∞, where the result is the counts.
    """
    unit = max(float(image.max()), 1.0)
    z = image.reshape(row_as_column(image.shape)) / unit
    if np.ptp(z) < FLAT:
        beta = (FLAT * unit) ** -2
        h = 1 / (float(np.sum(z**2) + FLAT**2) * unit**2)
        return GaussianFit(image.copy(), MAX_RATIO * beta, beta, h, True, 0)

    # The posterior's precision is divided by β, so that messages stay valid when β changes.
    engine = Engine(z.shape, np.float64, workers)
    engine.information[0] = z
    solver, prior = Multigrid(engine), Prior(z.shape)
    mean, variance, before = solver.mean[0], np.empty(engine.shape), np.zeros(z.shape)
    alpha = beta = 1 / float(z.var())
    h, n_iter = beta / MAX_RATIO, 0
    while True:
        n_iter += 1
        engine.precision[...] = 1 + h / beta
        engine.set_coupling(alpha / beta)
        solver.cycle()
        converged = bool(np.abs(mean - before).sum() < tol * mean.sum())
        if converged or n_iter == max_iter:
            break
        before[...] = mean
        engine.marginals(variance=variance)
        edge_sum, square_sum = engine.moments(math.sqrt(beta) * solver.mean, variance, "paper")
        alpha, h = prior.best_alpha_and_h(edge_sum / beta, square_sum / beta)
        beta = z.size / float(np.sum((z - mean) ** 2) + variance.sum() / beta)
        alpha, h = min(alpha, MAX_RATIO * beta), min(h, MAX_RATIO * beta)

    solver.solve(0.01 * tol, MAX_SWEEPS_PER_E_STEP)
    intensity = unit * np.maximum(mean, 0).reshape(image.shape)
    return GaussianFit(intensity, alpha / unit**2, beta / unit**2, h / unit**2, converged, n_iter)
