"""One image's problem, and the quantities that the solvers exchange."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from lbpcore._api import as_field
from poissonlbp._array import Array
from poissonlbp._methods.paper import bound_kernels, logit_kernels
from poissonlbp._methods.paper.prior import Hyperparameters, Prior, prior_of

# A flat image drives α up without limit. At this multiple of K it is flat for every purpose.
MAX_ALPHA_PER_TRIAL = 1e4
# Below this many photons a pixel's relative error counts for less, or zeros would never settle.
FAINT = 1e-4


class Posterior(NamedTuple):
    """An E-step's result. The arrays may be the solver's own, which its next step overwrites."""

    mean: Array  # m − centre
    variance: Array  # σ²
    moments: Callable[[], tuple[float, float]]  # Σ⟨(x_i − x_j)²⟩ and Σ⟨x_i²⟩
    covariances: Callable[[], tuple[Array, Array]]  # s_ij down the rows, and along them
    centre: float = 0.0
    bound: float = math.nan  # on ln p(z); the exact solver alone knows it
    n_sweeps: int = 0  # so far


class Nodes(NamedTuple):
    """The arrays that `Problem.update_nodes` writes."""

    mean: Array  # m − centre
    precision: Array  # the bound's β + h
    curvature: Array  # the precision of a Newton step for the mean
    information: Array  # and its information


class Iterate(NamedTuple):
    posterior: Posterior
    alpha: float
    h: float
    error: float  # estimated relative distance of the intensities, α and h from the fixed point


@dataclass(frozen=True)
class Problem:
    counts: Array  # z: 2-D, contiguous, in the working precision
    trials: float  # K
    guess_alpha: bool  # whether a solver may start from another α than it is given
    estimate_h: bool
    correlation: str
    tol: float
    workers: int

    @cached_property
    def prior(self) -> Prior:
        return prior_of(self.counts.shape)

    @property
    def max_alpha(self) -> float:
        return MAX_ALPHA_PER_TRIAL * self.trials

    def m_step(self, posterior: Posterior, alpha: float, h: float) -> Hyperparameters:
        """The α and h that maximise the Q-function."""
        edge_sum, square_sum = posterior.moments()
        if self.counts.size == 1:  # no edge says anything of α
            return Hyperparameters(alpha, 1 / square_sum if self.estimate_h else h)
        edge_sum = max(edge_sum, 0.1 / self.max_alpha)  # against rounding
        if self.estimate_h:
            return self.prior.best_alpha_and_h(edge_sum, square_sum)
        return Hyperparameters(self.prior.best_alpha(edge_sum, h), h)

    def flat_mean(self) -> float:
        """The m of a flat image with these counts, kept finite by half a photon."""
        total = float(self.counts.sum(dtype=np.float64))
        return 0.5 * math.log((total + 0.5) / (self.trials * self.counts.size - total + 0.5))

    def update_nodes(
        self,
        h: float,
        centre: float,
        proposed: Array,
        variance: Array,
        nodes: Nodes,
        counts: Array | None = None,
    ) -> float:
        """Move the mean towards `proposed`; return the largest relative change in intensity."""
        return bound_kernels.update_nodes(
            self.workers,
            counts=as_field(self.counts if counts is None else counts),
            proposed=as_field(proposed),
            variance=as_field(variance),
            trials=self.trials,
            h=h,
            centre=centre,
            faint=FAINT,
            mean=as_field(nodes.mean),
            precision=as_field(nodes.precision),
            curvature=as_field(nodes.curvature),
            information=as_field(nodes.information),
        )


def bound_precision(xi: Array, trials: float) -> Array:
    """β = K tanh ξ / ξ."""
    return np.asarray(trials * np.divide(np.tanh(xi), xi, out=np.ones_like(xi), where=xi > 0))


def latent(mean: Array, variance: Array) -> Array:
    """ξ = √(m² + σ²)."""
    return np.asarray(np.sqrt(mean * mean + variance))


def intensity_of(mean: Array, problem: Problem) -> Array:
    """λ = K ρ(m), the inverse logit."""
    if mean.dtype != np.float32:
        return np.asarray(problem.trials * expit(2 * mean))
    field = logit_kernels.intensity(problem.workers, mean=as_field(mean), trials=problem.trials)
    return field.reshape(mean.shape)


def log_change(*pairs: tuple[float, float]) -> float:
    return max(abs(math.log(new / old)) for new, old in pairs)
