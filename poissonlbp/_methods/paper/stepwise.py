"""EM as the paper writes it: Algorithm 1 with the dense E-step, Algorithm 2 with LBP's."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods.paper.model import (
    FAINT,
    Iterate,
    Posterior,
    Problem,
    intensity_of,
    latent,
    log_change,
)

EStep = Callable[[Array, float, float], Posterior]  # from ξ, α and h


def iterate(problem: Problem, e_step: EStep, alpha: float, h: float) -> Iterator[Iterate]:
    xi = np.zeros_like(problem.counts)
    before, last_changes = np.zeros_like(xi), [math.inf] * 3
    while True:
        posterior = e_step(xi, alpha, h)
        xi = latent(posterior.mean, posterior.variance)
        new_alpha, new_h = problem.m_step(posterior, alpha, h)
        new_alpha = min(new_alpha, problem.max_alpha)

        intensity = intensity_of(posterior.mean, problem)
        moved = float(np.max(np.abs(intensity - before) / (intensity + FAINT)))
        changes = [moved, log_change((new_alpha, alpha)), log_change((new_h, h))]
        # A step closes only a small part of the distance that is left, so a small step proves
        # little. That part is at most the likelihood's curvature over the bound's.
        curvature = np.mean((1 - np.tanh(xi) ** 2) * xi / np.tanh(xi) + posterior.variance / xi**2)
        # Each quantity has its own rate: α may still be creeping when the image has settled.
        error = max(
            change / min(float(curvature), 1.0, max(1 - change / (last or math.inf), 1e-4))
            for change, last in zip(changes, last_changes, strict=True)
        )
        alpha, h, before, last_changes = new_alpha, new_h, intensity, changes
        yield Iterate(posterior, alpha, h, error)
