"""The E-step by a dense inverse, O(M³): the reference that LBP is checked against."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack
from scipy.sparse.linalg import spsolve
from scipy.special import gammaln

from poissonlbp._array import Array
from poissonlbp._methods.paper.model import (
    Iterate,
    Nodes,
    Posterior,
    Problem,
    bound_precision,
    latent,
    log_change,
)
from poissonlbp._methods.paper.search import AlphaSearch
from poissonlbp._methods.paper.stepwise import EStep

MAX_PIXELS = 16_384
MAX_NEWTON_STEPS = 50


def check_size(shape: tuple[int, ...]) -> None:
    size = shape[0] * shape[1]
    if size > MAX_PIXELS:
        raise ValueError(
            f"the exact solver takes at most {MAX_PIXELS:,} pixels at once, and counts has "
            f"{size:,}: its dense matrix would need {8 * size**2 / 2**30:,.1f} GiB of memory. "
            "Use 'lbp', or a crop"
        )


@lru_cache(maxsize=1)
def laplacian(shape: tuple[int, ...]) -> Any:
    """Λ, as a sparse matrix over the pixels in row order."""
    steps = [sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n) for n in shape[::-1]]
    return sparse.kronsum(*(step.T @ step for step in steps)).tocsc()


def _posterior(problem: Problem, xi: Array, alpha: float, h: float) -> Posterior:
    z, trials, shape = problem.counts, problem.trials, problem.counts.shape
    beta = bound_precision(xi, trials)
    information = (2 * z - trials).ravel()
    matrix = (alpha * laplacian(shape) + sparse.diags(beta.ravel() + h)).toarray(order="F")
    factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if failed:
        raise ValueError(f"alpha = {alpha:g} is too large beside K and h for a dense solve")
    mean = cho_solve((factor, True), information, check_finite=False).reshape(shape)
    bound = (
        np.sum(gammaln(trials + 1) - gammaln(z + 1) - gammaln(trials - z + 1))
        + np.sum(beta * xi**2 / 2 - trials * np.logaddexp(xi, -xi))
        + information @ mean.ravel() / 2
        - np.log(np.diagonal(factor)).sum()
        + problem.prior.log_determinant(alpha, h) / 2
    )

    inverse, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    index = np.arange(z.size).reshape(shape)
    variance = inverse[index, index]
    kept = problem.correlation != "none"
    down = kept * inverse[index[1:], index[:-1]]
    along = kept * inverse[index[:, 1:], index[:, :-1]]
    edge_sum = sum(
        np.sum(np.diff(m, axis=0) ** 2 + v[1:] + v[:-1] - 2 * s)
        for m, v, s in [(mean, variance, down), (mean.T, variance.T, along.T)]
    )
    sums = float(edge_sum), float(np.sum(mean**2 + variance))
    return Posterior(
        mean, variance, lambda: sums, lambda: (down.copy(), along.copy()), bound=float(bound)
    )


def e_step(problem: Problem) -> EStep:
    return partial(_posterior, problem)


class _Latent(NamedTuple):
    xi: Array
    distance: float  # by which the intensities moved, relatively


def _solve_latent(problem: Problem, start: Posterior, alpha: float, h: float) -> _Latent:
    """Take Newton steps, with σ² fixed, until m and ξ = √(m² + σ²) are consistent."""
    mean, variance = start.mean.copy(), start.variance
    nodes = Nodes(mean, *np.empty((3, *mean.shape)))
    coupling, proposed, distance = alpha * laplacian(mean.shape), start.mean, 0.0
    for step in range(MAX_NEWTON_STEPS):
        moved = problem.update_nodes(h, 0.0, proposed, variance, nodes)
        distance += moved
        if step and moved < 0.01 * problem.tol:
            break
        matrix = coupling + sparse.diags(nodes.curvature.ravel())
        proposed = spsolve(matrix.tocsc(), nodes.information.ravel()).reshape(mean.shape)
    return _Latent(latent(mean, variance), distance)


def iterate(problem: Problem, alpha: float, h: float) -> Iterator[Iterate]:
    """Secant steps for α and Newton steps for m between inverses, while the bound keeps rising."""
    search = AlphaSearch(problem.max_alpha)
    posterior = _posterior(problem, np.zeros_like(problem.counts), alpha, h)
    posterior = _posterior(problem, _solve_latent(problem, posterior, alpha, h).xi, alpha, h)
    while True:
        after_m_step, next_h = problem.m_step(posterior, alpha, h)
        next_alpha = search.propose(alpha, after_m_step)
        xi, moved = _solve_latent(problem, posterior, next_alpha, next_h)
        error = max(moved, log_change((next_alpha, alpha), (next_h, h)))
        yield Iterate(posterior, alpha, h, error)

        trial = _posterior(problem, xi, next_alpha, next_h)
        # Without s_ij the M-step does not aim at the bound's maximum, so the bound is no guide.
        if trial.bound < posterior.bound and problem.correlation != "none":
            next_alpha = min(after_m_step, problem.max_alpha)
            xi = latent(posterior.mean, posterior.variance)
            trial = _posterior(problem, xi, next_alpha, next_h)
        posterior, alpha, h = trial, next_alpha, next_h
