"""Line plots: a cut through a restoration, and the course of EM."""

import operator
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from poissonlbp._methods.paper.fit import VariationalFit
from poissonlbp._plane_index import plane_subscript
from poissonlbp._result import Restoration
from poissonlbp.plot._plane import select_plane, unit_for
from poissonlbp.plot._style import LITERAL, literal, prepare_figure


def profile(
    counts: ArrayLike,
    result: Restoration,
    *,
    row: int | None = None,
    column: int | None = None,
    level: float = 0.95,
    truth: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    axes: Sequence[int] = (-2, -1),
    index: Sequence[int] | int | None = None,
    title: str | None = None,
    unit: str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Plot the intensity and its interval along one row or column, over the counts.

    Parameters
    ----------
    counts : array_like
        What was given to `restore`. It is drawn in the units of the intensity.
    result : Restoration
    row, column : int, optional
        One of them; by default the middle row.
    level : float
        The interval's probability.
    truth : array_like, optional
        The true intensity, of the shape of `counts`.
    mask, axes, index, title, unit, figure
        As in `overview`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from poissonlbp import restore
    >>> counts = np.random.default_rng(0).poisson(2, (32, 32))
    >>> profile(counts, restore(counts), row=5).axes[0].get_xlabel()
    'pixel along row 5'
    """
    if row is not None and column is not None:
        raise ValueError("give row or column, not both")
    plane = select_plane(counts, result, mask, axes, index)
    name, number = ("row", row) if column is None else ("column", column)
    size = plane.photons.shape[name == "column"]
    number = size // 2 if number is None else operator.index(number)
    if not -size <= number < size:
        raise ValueError(f"{name} must be from 0 to {size - 1}, not {number}")
    if truth is not None and np.shape(truth) != np.shape(counts):
        raise ValueError(f"truth has the shape {np.shape(truth)}, and counts {np.shape(counts)}")
    line = np.s_[number, :] if name == "row" else np.s_[:, number]
    low, high = plane.result.interval(level)

    figure = prepare_figure(figure, (9, 3.6), title)
    ax = figure.add_subplot()
    pixels = np.arange(len(low[line]))
    ax.plot(pixels, plane.measured[line], ".", color="0.55", markersize=4, label="counts")
    ax.plot(pixels, plane.result.intensity[line], color="C0", label="restored")
    if truth is not None:
        true = np.asarray(truth)[plane_subscript(np.shape(truth), axes, index)]
        ax.plot(pixels, true[line], "--", color="C3", linewidth=1, label="truth")
    label = f"{100 * level:g}% interval"
    ax.fill_between(pixels, low[line], high[line], alpha=0.25, linewidth=0, label=label)
    ax.set_xlabel(f"pixel along {name} {number}")
    ax.set_ylabel(literal(unit_for(plane, result, unit)), **LITERAL)
    ax.margins(x=0)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return figure


def convergence(
    fit: VariationalFit, *, title: str | None = None, figure: Figure | None = None
) -> Figure:
    """Plot the course of variational EM: α, the distance from the fixed point, and any bound.

    Parameters
    ----------
    fit : VariationalFit
        From `variational_em`. Only the exact solver computes the bound on ln p(counts).
    title, figure
        As in `overview`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from poissonlbp import variational_em
    >>> counts = np.random.default_rng(0).poisson(np.tile([5, 5, 40, 40], (16, 4)))
    >>> convergence(variational_em(counts)).axes[0].get_ylabel()
    'coupling α'
    """
    if not isinstance(fit, VariationalFit):
        raise TypeError(f"fit must be what variational_em returns, not {type(fit).__name__}")
    curves = {
        "coupling α": ([step.alpha for step in fit.history], "log"),
        "distance from the fixed point": ([step.error for step in fit.history], "log"),
    }
    bound = [step.bound for step in fit.history]
    if np.isfinite(bound).any():
        curves["bound on ln p(counts)"] = (bound, "linear")
    figure = prepare_figure(figure, (4 * len(curves), 3.2), title)
    for n, (label, (values, scale)) in enumerate(curves.items(), 1):
        ax = figure.add_subplot(1, len(curves), n, xlabel="iteration", ylabel=label)
        ax.plot(range(1, fit.n_iter + 1), values, ".-")
        if any(0 < value < np.inf for value in values):
            ax.set_yscale(scale)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
