"""`compare_solvers`: how near LBP comes to the dense inverse, and how much sooner."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poissonlbp import _checks
from poissonlbp._array import Array
from poissonlbp._methods.paper.em import variational_em
from poissonlbp._methods.paper.exact import MAX_PIXELS
from poissonlbp._methods.paper.fit import VariationalFit


@dataclass(frozen=True, repr=False, eq=False)
class SolverComparison:
    """Two fits of the same pixels. Print it for a table.

    Attributes
    ----------
    exact, lbp : VariationalFit
    exact_seconds, lbp_seconds : float
        The time that each took, in one run.
    region : (slice, slice)
        The part of the image that was used.
    shape : (int, int)
        That of the whole image.
    """

    exact: VariationalFit
    lbp: VariationalFit
    exact_seconds: float
    lbp_seconds: float
    region: tuple[slice, slice]
    shape: tuple[int, ...]

    @property
    def cropped(self) -> bool:
        """Whether `region` is less than the whole image."""
        return self.exact.intensity.shape != self.shape

    @property
    def differences(self) -> dict[str, float]:
        """The largest |LBP − exact| over the largest |exact|, for each quantity in the table."""
        exact, lbp = _quantities(self.exact), _quantities(self.lbp)
        return {
            name: float(np.abs(lbp[name] - values).max() / (np.abs(values).max() or 1.0))
            for name, values in exact.items()
        }

    def __repr__(self) -> str:
        height, width = self.exact.intensity.shape
        title = f"Exact and LBP solvers on {height}×{width} pixels"
        if self.cropped:
            where = ", ".join(f"{part.start}:{part.stop}" for part in self.region)
            title += f": the central crop [{where}] of {self.shape[0]}×{self.shape[1]}"
        lines = [title, f"{'average':<12}{'exact':>12}{'lbp':>12}{'largest difference':>21}"]
        exact, lbp = _quantities(self.exact), _quantities(self.lbp)
        lines += [
            f"{name:<12}{exact[name].mean():>12.5g}{lbp[name].mean():>12.5g}{difference:>21.3%}"
            for name, difference in self.differences.items()
        ]
        lines.append(f"{'seconds':<12}{self.exact_seconds:>12.3g}{self.lbp_seconds:>12.3g}")
        for name, fit in (("exact", self.exact), ("lbp", self.lbp)):
            if not fit.converged:
                lines.append(f"{name} had not converged after {fit.n_iter} iterations")
        return "\n".join(lines)


def compare_solvers(counts: ArrayLike, *, side: int = 32, **options: Any) -> SolverComparison:
    """Fit the paper's model with the dense inverse and with LBP, and set the two side by side.

    Parameters
    ----------
    counts : array_like, 2-D
        Photon counts. Never modified.
    side : int
        An image of more than ``side**2`` pixels is cut to a central crop of at most that many, as
        near square as it allows. The dense inverse's time grows as ``side**6``; the most is 128.
    **options
        For `variational_em`, except `solver`. Both solvers get them, but `dtype` is LBP's alone.

    Returns
    -------
    SolverComparison
        With the fits ``exact`` and ``lbp``, their ``exact_seconds`` and ``lbp_seconds``, the
        relative ``differences``, and the ``region`` that was used. It prints as a table.

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(np.tile([5, 5, 40, 40], (100, 25)))
    >>> comparison = compare_solvers(counts, side=16)
    >>> comparison.cropped, comparison.differences["intensity"] < 0.01
    (True, True)
    """
    if "solver" in options:
        raise TypeError("compare_solvers runs both solvers; leave solver out")
    image = _checks.count_image(counts)
    if _checks.whole_number("side", side) ** 2 > MAX_PIXELS:
        raise ValueError(f"side must be at most {math.isqrt(MAX_PIXELS)}, not {side}")
    region = _central(image.shape, int(side))
    start = time.perf_counter()
    lbp = variational_em(image[region], "lbp", **options)
    middle = time.perf_counter()
    options.pop("dtype", None)
    exact = variational_em(image[region], "exact", **options)
    end = time.perf_counter()
    return SolverComparison(exact, lbp, end - middle, middle - start, region, image.shape)


def _central(shape: tuple[int, ...], side: int) -> tuple[slice, slice]:
    height = min(shape[0], max(side, side**2 // shape[1]))
    width = min(shape[1], side**2 // height)
    top, left = (shape[0] - height) // 2, (shape[1] - width) // 2
    return slice(top, top + height), slice(left, left + width)


def _quantities(fit: VariationalFit) -> dict[str, Array]:
    found = {
        "alpha": np.array([fit.alpha]),
        "intensity": fit.intensity,
        "mean": fit.mean,
        "variance": fit.variance,
        "covariance": np.concatenate([edges.ravel() for edges in fit.covariance]),
    }
    return {name: values for name, values in found.items() if values.size}
