"""The E-step by loopy belief propagation, and the quick way to Algorithm 2's fixed point."""

import math
from collections.abc import Iterator

import numpy as np

from lbpcore._api import CALL_IN_PIXELS, Engine, Multigrid, as_field, v_cycle
from poissonlbp._array import Array
from poissonlbp._methods.paper.model import (
    Iterate,
    Nodes,
    Posterior,
    Problem,
    bound_precision,
    log_change,
)
from poissonlbp._methods.paper.search import AlphaSearch
from poissonlbp._methods.paper.stepwise import EStep
from poissonlbp._methods.shared.filters import Filters

MAX_SWEEPS_PER_E_STEP = 2000
MAX_EXTRA_SWEEPS = 5  # in an iteration: where couplings are stiff, or the lattice is small


def _posterior(
    problem: Problem, engine: Engine, mean: Array, variance: Array, centre: float, n_sweeps: int
) -> Posterior:
    def covariances() -> tuple[Array, Array]:
        along, down = engine.covariances(problem.correlation)[:, 0]
        return down[:-1], along[:, :-1]

    sums = engine.moments(mean, variance, problem.correlation, centre)
    return Posterior(mean[0], variance[0], *sums, covariances, centre, n_sweeps=n_sweeps)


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


def _first_guess(problem: Problem, centre: float) -> Array:
    """m − centre from a blur of the counts, drawn towards the flat image where they are few."""
    counts = as_field(problem.counts.astype(np.float32, copy=False))
    blurred = Filters(problem.workers).blur(counts, 2.0)
    blurred += 0.5
    blurred /= 0.5 + problem.trials / (1 + math.exp(-2 * centre))
    np.log(blurred, out=blurred)
    blurred /= 2
    return blurred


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
    search = AlphaSearch(problem.max_alpha)

    variance[...] = 1 / (problem.trials + 4 * alpha)
    mean[...] = guess = _first_guess(problem, centre).astype(dtype, copy=False)
    problem.update_nodes(h, centre, guess, variance, nodes)
    del guess
    jump = 1.0  # the last change in ln α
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
        yield Iterate(posterior, alpha, h, max(moved, jump, earlier))
        alpha, h = next_alpha, next_h
