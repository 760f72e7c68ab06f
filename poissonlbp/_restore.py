"""The public call."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lbpcore._buffers import Array
from poissonlbp._paper.em import variational_em
from poissonlbp._result import Restoration


def restore(counts: ArrayLike, *, method: Any = "lbp", workers: int | None = None) -> Restoration:
    """Restore an image of photon counts, with error bars."""
    fit = variational_em(counts, method, workers=workers)
    std = 2 * fit.intensity * (1 - fit.intensity / fit.K) * np.sqrt(fit.variance)
    return Restoration(fit.intensity, std, method, fit.converged, fit.n_iter)


def denoise(counts: ArrayLike, *, method: Any = "lbp", workers: int | None = None) -> Array:
    """The intensity alone."""
    return restore(counts, method=method, workers=workers).intensity
