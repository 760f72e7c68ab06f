"""The methods that the paper compares itself with. Each takes counts and returns an intensity."""

import math
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from lbpcore._api import thread_count
from poissonlbp import _checks
from poissonlbp._array import Array
from poissonlbp._checks import finite_array
from poissonlbp._methods.paper import gaussian
from poissonlbp._methods.paper.gaussian import GaussianFit
from poissonlbp._observation.arguments import MOST_PHOTONS
from poissonlbp._warnings import ConvergenceWarning, warn

__all__ = [
    "GaussianFit",
    "anscombe",
    "bm3d_anscombe",
    "bm3d_raw",
    "fit_gaussian_lbp",
    "gaussian_lbp",
    "inverse_anscombe",
    "median",
]

_LEAST_BM3D_SIDE = 16  # two of its blocks; the package fails on an image of one block or less


def median(counts: ArrayLike) -> Array:
    """The 3×3 median filter, with the border pixels repeated outwards.

    Parameters
    ----------
    counts : array_like, 2-D

    Returns
    -------
    ndarray of float64
    """
    return np.asarray(ndimage.median_filter(_image(counts), size=3, mode="nearest"))


def gaussian_lbp(counts: ArrayLike, *, workers: int | None = None) -> Array:
    """The intensity from `fit_gaussian_lbp`, at its default settings."""
    return fit_gaussian_lbp(counts, workers=workers).intensity


def fit_gaussian_lbp(
    counts: ArrayLike, *, tol: float = 1e-5, max_iter: int = 5000, workers: int | None = None
) -> GaussianFit:
    """Gaussian LBP (GLBP): take the noise for Gaussian, of one variance, and fit α, β and h by EM.

    Parameters
    ----------
    counts : array_like, 2-D
    tol : float
        Stop when a step changes the image by less than this, as Σ|Δλ| / Σλ: the author's rule
        for his own method. On a bright, detailed image β grows without limit, so the smaller
        `tol` is, the nearer the result is to the counts.
    max_iter : int
    workers : int, optional
        Threads; by default the cores that this process may use.

    Returns
    -------
    GaussianFit

    Warns
    -----
    ConvergenceWarning
        If the image is still changing after `max_iter` steps.

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(np.full((64, 64), 25))
    >>> round(fit_gaussian_lbp(counts).beta ** -0.5)
    5
    """
    tol, max_iter = _checks.positive("tol", tol), _checks.whole_number("max_iter", max_iter)
    fit = gaussian.fit(_image(counts), tol, max_iter, thread_count(workers))
    if not fit.converged:
        warn(
            f"EM stopped after max_iter={max_iter} iterations; raise max_iter or tol",
            ConvergenceWarning,
        )
    return fit


def bm3d_raw(
    counts: ArrayLike,
    *,
    sigma: float | None = None,
    classic: bool = False,
    workers: int | None = None,
) -> Array:
    """BM3D on the counts as they are, as the paper runs it. Needs the extra ``bm3d``.

    Parameters
    ----------
    counts : array_like, 2-D
    sigma : float, optional
        The noise's standard deviation, in photons, which the paper does not state. By default the
        root of the mean count, which is right on average over the image.
    classic : bool
        Run the algorithm of 2007, which the paper cites, without the exact variances of
        overlapping blocks that the package now adds. It is quicker and a little less accurate.
    workers : int, optional
        Threads; by default the cores that this process may use.

    Returns
    -------
    ndarray of float64
        At least 0.
    """
    image = _image(counts)
    sigma = math.sqrt(image.mean()) if sigma is None else _checks.positive("sigma", sigma)
    return np.asarray(np.maximum(_bm3d(image, sigma, classic, workers), 0))


def bm3d_anscombe(counts: ArrayLike, *, classic: bool = False, workers: int | None = None) -> Array:
    """BM3D between `anscombe` and `inverse_anscombe`. Needs the extra ``bm3d``.

    Parameters
    ----------
    counts : array_like, 2-D
    classic : bool
        As in `bm3d_raw`.
    workers : int, optional
        Threads; by default the cores that this process may use.

    Returns
    -------
    ndarray of float64
    """
    return inverse_anscombe(_bm3d(anscombe(_image(counts)), 1.0, classic, workers))


def anscombe(counts: ArrayLike) -> Array:
    """2√(z + 3/8), whose variance is near 1 wherever the intensity is above about four photons.

    Parameters
    ----------
    counts : array_like

    Returns
    -------
    ndarray of float64
    """
    values = finite_array("counts", counts)
    if values.min() < 0:
        raise ValueError(f"counts has negative values, down to {values.min():g}; give raw counts")
    return np.asarray(2 * np.sqrt(values + 3 / 8))


def inverse_anscombe(denoised: ArrayLike) -> Array:
    """The intensity at which `anscombe` has the mean `denoised`.

    This is Mäkitalo and Foi's closed form for the unbiased inverse. It is meant for denoised
    values, and does not undo `anscombe` on single counts.

    Parameters
    ----------
    denoised : array_like

    Returns
    -------
    ndarray of float64
        At least 0.
    """
    dark = math.sqrt(3 / 2)  # the transform of no photons
    d = np.maximum(finite_array("denoised", denoised), dark)
    intensity = d**2 / 4 - 1 / 8 + (dark / 4 + (5 * dark / d - 11) / (8 * d)) / d
    return np.where(d > dark, np.maximum(intensity, 0), 0.0)


def _image(counts: ArrayLike) -> Array:
    image = _checks.count_image(counts).astype(np.float64)
    if image.max() > MOST_PHOTONS:
        raise ValueError(f"counts reach {image.max():g}; the most is {MOST_PHOTONS:g}")
    return image


def _bm3d(image: Array, sigma: float, classic: bool, workers: int | None) -> Array:
    try:
        bm3d = import_module("bm3d")
    except ImportError as error:
        raise ImportError(
            "BM3D needs the bm3d package, which is free for non-commercial use only: "
            "pip install 'poissonlbp[bm3d]'"
        ) from error
    profile = bm3d.BM3DProfile()
    profile.num_threads = thread_count(workers)
    if classic:
        profile.nf = 0
    if sigma == 0:
        return image
    padding = [(0, max(_LEAST_BM3D_SIDE - side, 0)) for side in image.shape]
    denoised = bm3d.bm3d(np.pad(image, padding, "symmetric"), sigma, profile)
    return np.asarray(denoised[: image.shape[0], : image.shape[1]], np.float64)
