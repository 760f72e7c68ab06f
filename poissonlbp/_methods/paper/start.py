"""First guesses for the accelerated LBP solver. They save iterations, and move no fixed point."""

import math
from typing import NamedTuple

import numpy as np

from lbpcore._api import as_field, v_cycle
from poissonlbp._array import Array
from poissonlbp._methods.paper import logit_kernels
from poissonlbp._methods.paper.model import Nodes, Problem
from poissonlbp._methods.paper.search import AlphaSearch
from poissonlbp._methods.shared.filters import Filters

# The prior smooths over about K / 4 photons, so it hardly sees what happens in a bin of far fewer.
PHOTONS_PER_TRIAL = 1 / 16  # in the brightest bin
FEWEST_BINNINGS = 2  # smaller bins save too little
FEWEST_BINS = 16  # along a side
MAX_STEPS = 12
CLOSE = 0.01  # relative change in the intensities and α, at which the bins have told what they can


class Start(NamedTuple):
    mean: Array  # m − centre
    alpha: float
    variance: float  # σ², the same at every pixel
    message_precision: float  # γ, the same on every edge
    search: AlphaSearch


def first_guess(problem: Problem, centre: float, alpha: float, h: float) -> Start:
    counts = as_field(problem.counts.astype(np.float32, copy=False))
    flat = problem.trials / (1 + math.exp(-2 * centre))  # the intensity where m is `centre`
    if problem.guess_alpha and problem.correlation == "paper" and not problem.estimate_h:
        levels = _binned(problem, counts, flat)
        if len(levels) > FEWEST_BINNINGS:
            return _from_bins(problem, levels, centre, alpha, h)
    variance = 1 / (problem.trials + 4 * alpha)
    return Start(
        _from_blur(problem, counts, flat), alpha, variance, 0.0, AlphaSearch(problem.max_alpha)
    )


def _from_blur(problem: Problem, counts: Array, flat: float) -> Array:
    """m − centre from a blur of the counts, drawn towards the flat image where they are few."""
    blurred = Filters(problem.workers).blur(counts, 2.0)
    return logit_kernels.rough_difference(problem.workers, counts=blurred, flat=flat, out=blurred)


def _binned(problem: Problem, counts: Array, flat: float) -> list[Array]:
    """The counts, and their means over bins of 2×2, 4×4, … for as long as all bins are dim."""
    levels, most = [counts], PHOTONS_PER_TRIAL * problem.trials
    if flat * 4**FEWEST_BINNINGS > most:
        return levels
    while min(levels[-1].shape[1:]) >= 2 * FEWEST_BINS:
        shape = 1, *((n + 1) // 2 for n in levels[-1].shape[1:])
        bins = Filters(problem.workers).downsample(levels[-1], shape, mean=True)
        if bins.max() * 4 ** len(levels) > most:
            break
        levels.append(bins)
    return levels


class _Uniform(NamedTuple):
    """LBP's fixed point on an endless lattice with one β."""

    message_precision: float
    variance: float
    covariance: float  # the paper's s_ij


def _uniform(alpha: float, beta: float) -> _Uniform:
    """γ solves γ = αc / (α + c), with the cavity precision c = β + 3γ."""
    message = (2 * alpha - beta + math.sqrt((2 * alpha - beta) ** 2 + 12 * alpha * beta)) / 6
    return _Uniform(message, 1 / (beta + 4 * message), (alpha - message) ** 2 / alpha**3)


def _from_bins(
    problem: Problem, levels: list[Array], centre: float, alpha: float, h: float
) -> Start:
    """Solve a dim image's problem on bins, with the σ² and s_ij of a uniform lattice."""
    counts, area = levels[-1].astype(problem.counts.dtype), 4 ** (len(levels) - 1)
    proposed, variance, *fields = np.zeros((6, *counts.shape), counts.dtype)
    nodes, search = Nodes(*fields), AlphaSearch(problem.max_alpha)
    uniform = _uniform(alpha, problem.trials)
    variance[...] = uniform.variance
    problem.update_nodes(h, centre, proposed, variance, nodes, counts)
    for _ in range(MAX_STEPS):
        v_cycle(1, nodes.curvature, nodes.information, alpha / area, nodes.mean, proposed)
        moved = problem.update_nodes(h, centre, proposed, variance, nodes, counts)
        beta = float(nodes.precision.mean())
        uniform = _uniform(alpha, beta)
        # A smooth image's sum of squared steps is the same on bins as on pixels.
        edge_sum = sum(float(np.sum(np.diff(nodes.mean, axis=axis) ** 2)) for axis in (1, 2))
        edge_sum += 4 * problem.counts.size * (uniform.variance - uniform.covariance)
        earlier, alpha = alpha, search.propose(alpha, problem.prior.best_alpha(edge_sum, h))
        uniform = _uniform(alpha, beta)
        variance[...] = uniform.variance
        if max(moved, abs(math.log(alpha / earlier))) < CLOSE:
            break
    mean = nodes.mean.astype(np.float32)
    for level in reversed(levels[:-1]):
        mean = Filters(problem.workers).upsample(mean, level.shape, mean=True)
    search.forget_point()
    return Start(mean, alpha, uniform.variance, uniform.message_precision, search)
