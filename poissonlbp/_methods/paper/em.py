"""`variational_em`: check the arguments, run a solver's iteration, and keep its history."""

import math
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from lbpcore._api import COVARIANCE_FORMS, row_as_column, thread_count
from poissonlbp import _checks
from poissonlbp._array import Array
from poissonlbp._methods.paper import exact, lbp, stepwise
from poissonlbp._methods.paper.fit import Step, VariationalFit
from poissonlbp._methods.paper.model import Iterate, Problem, intensity_of
from poissonlbp._observation.arguments import MOST_PHOTONS
from poissonlbp._warnings import ConvergenceWarning, warn

AUTHORS_TRIALS, AUTHORS_H, AUTHORS_ALPHA = 1000.0, 1e-5, 1e-3
INITIAL_ALPHA = 200.0  # where the search starts; images give from tens to thousands


def variational_em(
    counts: ArrayLike,
    solver: Literal["lbp", "exact"] = "lbp",
    *,
    K: float | None = None,
    h: float | Literal["auto"] = AUTHORS_H,
    correlation: Literal["paper", "bethe", "none"] = "paper",
    accelerate: bool = True,
    alpha: float | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    dtype: DTypeLike | None = None,
    workers: int | None = None,
    callback: Callable[[VariationalFit], object] | None = None,
) -> VariationalFit:
    """Restore an image by Shouno's (2014) variational EM, with every quantity exposed.

    Parameters
    ----------
    counts : array_like, 2-D
        Photon counts (z). Never modified.
    solver : {"lbp", "exact"}
        The E-step: loopy belief propagation (Algorithm 2), or the dense inverse (Algorithm 1),
        which takes at most 16,384 pixels.
    K : float, optional
        The binomial's number of trials. By default 1000, or twice the largest count if that is
        more. The result depends on it.
    h : float or "auto"
        The prior's ridge; ``"auto"`` estimates it jointly with α.
    correlation : {"paper", "bethe", "none"}
        Neighbours' covariance s_ij: as printed, as in the two-pixel belief, or zero (naive mean
        field). The first two approximate what the exact solver knows, so there they are the same.
    accelerate : bool
        Reach the fixed point by Newton steps for m, which the LBP solver takes by multigrid, and
        secant steps for α. False follows the paper step by step.
    alpha : float, optional
        The initial α: by default 200, or an estimate on a dim image; step by step, the author's
        0.001.
    tol : float
        Stop when the intensities, α and h are estimated to be this near their limits, relatively.
    max_iter : int, optional
        By default 300, or 5000 when going step by step.
    dtype : {float32, float64}, optional
        By default float32 for accelerated LBP and float64 otherwise.
    workers : int, optional
        Threads for LBP; by default the cores that this process may use. The dense inverse is
        threaded by SciPy's BLAS, under its own settings.
    callback : callable, optional
        Called after each iteration with the fit so far.

    Returns
    -------
    VariationalFit

    Warns
    -----
    ConvergenceWarning
        If `max_iter` is reached.

    Examples
    --------
    >>> truth = np.tile(np.linspace(10, 40, 64), (64, 1))
    >>> counts = np.random.default_rng(0).poisson(truth)
    >>> fit = variational_em(counts)
    >>> fit.converged, bool(np.std(fit.intensity - truth) < np.std(counts - truth) / 4)
    (True, True)
    """
    _checks.choice("solver", solver, ("lbp", "exact"))
    _checks.choice("correlation", correlation, COVARIANCE_FORMS)
    if not isinstance(accelerate, bool | np.bool_):
        raise TypeError(f"accelerate must be True or False, not {accelerate!r}")
    image = _checks.count_image(counts)
    if solver == "exact":
        exact.check_size(image.shape)
    if isinstance(h, str):
        _checks.choice("h", h, ("auto",))
    guess_alpha = alpha is None
    if alpha is None:
        alpha = INITIAL_ALPHA if accelerate else AUTHORS_ALPHA
    if max_iter is None:
        max_iter = 300 if accelerate else 5000
    max_iter = _checks.whole_number("max_iter", max_iter)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable or None, not {callback!r}")
    trials = _trials(K, float(image.max()))
    working = _working_type(dtype, solver, accelerate)
    problem = Problem(
        counts=np.require(image.reshape(row_as_column(image.shape)), working, ["C", "A"]),
        trials=trials,
        guess_alpha=guess_alpha,
        estimate_h=isinstance(h, str),
        correlation=correlation,
        tol=_checks.positive("tol", tol),
        workers=thread_count(workers),
    )
    start = (
        min(_checks.positive("alpha", alpha, 1e-12), problem.max_alpha),
        AUTHORS_H if isinstance(h, str) else _checks.positive("h", h, 1e-12, 1e12),
    )

    module = lbp if solver == "lbp" else exact
    iterates: Iterator[Iterate] = (
        module.iterate(problem, *start)
        if accelerate
        else stepwise.iterate(problem, module.e_step(problem), *start)
    )
    history = []
    for state in iterates:
        history.append(
            Step(state.alpha, state.h, state.error, state.posterior.bound, state.posterior.n_sweeps)
        )
        if callback is not None:
            callback(_fit(problem, image.shape, state, history))
        if state.error <= problem.tol or len(history) >= max_iter:
            break
    fit = _fit(problem, image.shape, state, history)
    if not fit.converged:
        warn(
            f"EM stopped after max_iter={max_iter} iterations, about {state.error:.1g} from its "
            f"fixed point (tol={tol:g}); raise max_iter or tol",
            ConvergenceWarning,
        )
    return fit


def _trials(given: float | None, brightest: float) -> float:
    if brightest > MOST_PHOTONS / 2:
        raise ValueError(f"counts reach {brightest:g}; the most is {MOST_PHOTONS / 2:g}")
    if given is None:
        return max(AUTHORS_TRIALS, 2.0 * math.ceil(brightest))
    trials = _checks.positive("K", given, 1, MOST_PHOTONS)
    if brightest > trials:
        raise ValueError(
            f"counts reach {brightest:g}, above K={trials:g}; raise K or leave it None"
        )
    return trials


def _working_type(dtype: DTypeLike | None, solver: str, accelerate: bool) -> type:
    if dtype is None:
        return np.float32 if solver == "lbp" and accelerate else np.float64
    allowed = ("float32", "float64") if solver == "lbp" else ("float64",)
    _checks.choice(f"dtype for solver={solver!r}", np.dtype(dtype).name, allowed)
    return np.dtype(dtype).type


def _fit(
    problem: Problem, shape: tuple[int, ...], state: Iterate, history: list[Step]
) -> VariationalFit:
    posterior = state.posterior
    mean: Array = (posterior.mean + posterior.centre).reshape(shape)
    down, along = posterior.covariances()
    return VariationalFit(
        intensity=intensity_of(mean, problem),
        mean=mean,
        variance=posterior.variance.reshape(shape).copy(),
        covariance=(down, along) if shape == problem.counts.shape else (along.T, down.T),
        alpha=state.alpha,
        h=state.h,
        K=problem.trials,
        history=tuple(history),
        converged=state.error <= problem.tol,
    )
