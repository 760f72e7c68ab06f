"""The prior exp(−½ xᵀ(αΛ + hI)x), and the M-step for α and h.

Λ is the lattice's Laplacian with free borders. Its eigenvalues η are sums of those of two chains,
and sums over one chain have a closed form, so nothing here costs more than an image's side.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from poissonlbp._array import Array

# Bounds on ln(h / α). They keep α and h positive where the data would drive one to zero.
LOG_RATIO_RANGE = (-70.0, 20.0)


class Hyperparameters(NamedTuple):
    alpha: float
    h: float


class Prior:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.size = math.prod(shape)
        short, self._long = sorted(shape)
        self._eta = 4 * np.sin(np.pi * np.arange(short) / (2 * short)) ** 2
        self._least_eta = 4 * math.sin(math.pi / (2 * self._long)) ** 2
        # Σ 1 / η over all modes but the flat one. For a chain of n it is (n² − 1) / 6.
        self._inverse_sum = (self._long**2 - 1) / 6 + self._resolvent(self._angles(0.0)[1:])

    def _angles(self, ratio: float) -> Array:
        """θ, where 2 cosh θ − 2 = s. A chain of n has det(Λ + s) = 2 tanh(θ/2) sinh nθ."""
        return np.asarray(2 * np.arcsinh(np.sqrt(self._eta + ratio) / 2))

    def log_determinant(self, alpha: float, h: float) -> float:
        """ln|αΛ + hI|."""
        theta, n = self._angles(h / alpha), self._long
        chains = np.log(np.tanh(theta / 2)) + n * theta + np.log(-np.expm1(-2 * n * theta))
        return self.size * math.log(alpha) + float(chains.sum())

    def _resolvent(self, theta: Array) -> float:
        """Σ 1 / (η + s) over the long chain's modes, summed over the angles θ of several s."""
        n, sinh = self._long, np.sinh(theta)
        return float(np.sum((1 / sinh + n / np.tanh(n * theta)) / (2 * sinh)))

    def _ridge_modes(self, ratio: float) -> float:
        """Σ h / (αη + h): the effective number of the M modes that h, rather than α, constrains."""
        return ratio * self._resolvent(self._angles(ratio))

    def best_alpha(self, edge_sum: float, h: float) -> float:
        """Solve Σ η / (αη + h) = Σ⟨(x_i − x_j)²⟩. For h ≪ α this is the paper's (M − 1) / sum."""

        def excess(log_ratio: float) -> float:
            ratio = math.exp(log_ratio)
            return (self.size - self._ridge_modes(ratio)) * ratio / h - edge_sum

        # The paper's value is an upper bound, and nearly always the answer.
        least_ratio = h * edge_sum / (self.size - 1)
        short = least_ratio * self._inverse_sum / (self.size - 1)  # to first order in h / α
        if short * least_ratio < 1e-10 * self._least_eta:  # which bounds the second order
            return (1 - short) * (self.size - 1) / edge_sum
        modes = self._ridge_modes(least_ratio)
        if modes - 1 < 1e-5 * (self.size - 1):  # then α moves too little to change them
            return (self.size - modes) / edge_sum
        low = math.log(least_ratio)
        high = low + 1 if excess(low + 1) > 0 else max(LOG_RATIO_RANGE[1], low + 1)
        return h / math.exp(brentq(excess, low, high) if excess(high) > 0 else high)

    def best_alpha_and_h(self, edge_sum: float, square_sum: float) -> Hyperparameters:
        """Solve that equation together with Σ 1 / (αη + h) = Σ⟨x_i²⟩."""

        def excess(log_ratio: float) -> float:
            modes = self._ridge_modes(math.exp(log_ratio))
            return log_ratio + math.log((self.size - modes) / modes * square_sum / edge_sum)

        low, high = LOG_RATIO_RANGE
        if excess(low) >= 0 or excess(high) <= 0:
            ratio = math.exp(low if excess(low) >= 0 else high)
        else:
            ratio = math.exp(brentq(excess, low, high))
        alpha = self.size / (edge_sum + ratio * square_sum)
        return Hyperparameters(alpha, ratio * alpha)


prior_of = lru_cache(maxsize=8)(Prior)
