"""What `variational_em` returns."""

from dataclasses import dataclass
from typing import NamedTuple

from poissonlbp._array import Array
from poissonlbp._methods.paper.model import latent


class Step(NamedTuple):
    """One iteration in the history of a fit."""

    alpha: float
    h: float
    error: float  # estimated relative distance from the fixed point; compared with `tol`
    bound: float  # the lower bound on ln p(counts); NaN unless the solver is "exact"
    n_sweeps: int  # LBP sweeps so far


@dataclass(frozen=True, repr=False, eq=False)
class VariationalFit:
    """The paper's quantities at the end of a run.

    Attributes
    ----------
    intensity : ndarray
        λ, the restored image in photons.
    mean, variance : ndarray
        m and σ², of the logit x = ½ ln(λ / (K − λ)).
    covariance : (ndarray, ndarray)
        s_ij between each pixel and the one below it, and the one to its right.
    alpha, h, K : float
        The prior's coupling and ridge, and the number of binomial trials.
    history : tuple of Step
        For each iteration: ``alpha``, ``h``, ``error``, ``bound`` and ``n_sweeps``.
    converged : bool
    """

    intensity: Array
    mean: Array
    variance: Array
    covariance: tuple[Array, Array]
    alpha: float
    h: float
    K: float
    history: tuple[Step, ...]
    converged: bool

    @property
    def xi(self) -> Array:
        """ξ, the latent parameter of each pixel's bound."""
        return latent(self.mean, self.variance)

    @property
    def n_iter(self) -> int:
        return len(self.history)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return (
            f"<VariationalFit {'×'.join(map(str, self.intensity.shape))}: alpha={self.alpha:.4g}, "
            f"h={self.h:.3g}, K={self.K:g}, {state} after {self.n_iter} iterations>"
        )
