"""The E-step by loopy belief propagation, and the quick way to Algorithm 2's fixed point."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from lbpcore._api import CALL_IN_PIXELS, Engine, Multigrid, v_cycle
from poissonlbp._array import Array
from poissonlbp._methods.paper.model import (
    FAINT,
    Iterate,
    Nodes,
    Posterior,
    Problem,
    bound_precision,
    log_change,
)
from poissonlbp._methods.paper.start import first_guess
from poissonlbp._methods.paper.stepwise import EStep

MAX_SWEEPS_PER_E_STEP = 2000
MAX_EXTRA_SWEEPS = 5  # in an iteration: where couplings are stiff, or the lattice is small


def _posterior(
    problem: Problem, engine: Engine, mean: Array, variance: Array, centre: float, n_sweeps: int
) -> Posterior:
    def covariances() -> tuple[Array, Array]:
        along, down = engine.covariances(problem.correlation)[:, 0]
        return down[:-1], along[:, :-1]

    moments = partial(engine.moments, mean, variance, problem.correlation, centre)
    return Posterior(mean[0], variance[0], moments, covariances, centre, n_sweeps=n_sweeps)


def e_step(problem: Problem) -> EStep:
    """LBP run to convergence under the bound, each time from the last step's messages."""
    engine = Engine(problem.counts.shape, problem.counts.dtype, problem.workers)
    engine.information[0] = 2 * problem.counts - problem.trials
    solver = Multigrid(engine)
    variance = np.empty_like(solver.mean)
    tol = max(1e-6 * problem.tol, 10 * float(np.finfo(variance.dtype).eps))

    def step(xi: Array, alpha: float, h: float) -> Posterior:
        engine.precision[0] = bound_precision(xi, problem.trials) + h
        engine.set_coupling(alpha)
        solver.solve(tol, MAX_SWEEPS_PER_E_STEP)
        engine.marginals(variance=variance)
        return _posterior(problem, engine, solver.mean, variance, 0.0, engine.n_sweeps)

    return step


def _pull_of_variance(problem: Problem, darkest: float, alpha: float) -> float:
    """About how far ln λ moves with ln σ², at a pixel where m is `darkest`.

    The bound adds βσ² / 2ξ to the 2λ that the counts must balance. Below a hundredth of a photon
    that is the larger part.
    """
    xi = max(-darkest, 1.0)
    beta, intensity = problem.trials / xi, problem.trials * math.exp(-2 * xi)
    added = beta / (beta + 3 * alpha) / xi
    return added / (4 * intensity + added / xi) * min(intensity / FAINT, 1.0)


def iterate(problem: Problem, alpha: float, h: float) -> Iterator[Iterate]:
    """Newton steps for m, and secant steps for α.

    The bound's β is far above the likelihood's curvature, which makes EM slow. So m takes Newton
    steps with the true curvature. LBP's means are those of the linear system, so multigrid may find
    them, and the messages need carry only the precisions, which give the σ² and s_ij of the bound.
    m is stored as its difference from a flat image, to keep float32's precision.
    """
    shape, dtype = problem.counts.shape, problem.counts.dtype
    bound = Engine(shape, dtype, problem.workers, means=False, extra=5)
    mean, variance, proposed, curvature, information = bound.extra
    nodes = Nodes(mean, bound.precision, curvature, information)
    centre = problem.flat_mean()
    guess, alpha, variance[...], message_precision, search = first_guess(problem, centre, alpha, h)
    if message_precision:
        bound.fill_message_precisions(message_precision)
    mean[...] = guess = guess.astype(dtype, copy=False)
    problem.update_nodes(h, centre, guess, variance, nodes)
    del guess
    jump = 1.0  # the last change in ln α
    unseen = 0.0  # the part of it that has reached σ², but not yet m
    while True:
        bound.set_coupling(alpha)
        wanted = max(math.sqrt(2 * alpha / problem.trials), 2 * CALL_IN_PIXELS / bound.size)
        bound.sweep(1 + min(int(wanted), MAX_EXTRA_SWEEPS))
        bound.marginals(variance=variance)
        v_cycle(problem.workers, curvature, information, alpha, mean, proposed)
        moved = problem.update_nodes(h, centre, proposed, variance, nodes)
        posterior = _posterior(problem, bound, mean, variance, centre, bound.n_sweeps)
        # While h moves too, one step in α can be short by chance, so two in a row must be short.
        earlier = jump if problem.estimate_h else 0.0
        next_alpha, next_h = alpha, h
        if moved < max(jump, problem.tol):  # m has caught up with α
            after_m_step, next_h = problem.m_step(posterior, alpha, h)
            next_alpha = search.propose(alpha, after_m_step)
            jump = log_change((next_alpha, alpha), (next_h, h))
        error = max(moved, jump, earlier)
        if error <= problem.tol:
            darkest = centre + float(mean.min())
            error = max(error, (unseen + jump) * _pull_of_variance(problem, darkest, alpha))
        yield Iterate(posterior, alpha, h, error)
        unseen = log_change((next_alpha, alpha))
        alpha, h = next_alpha, next_h
