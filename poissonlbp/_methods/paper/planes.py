"""The paper's two methods behind `restore`: each plane in turn, with the model's error bars."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from poissonlbp._methods.paper.em import variational_em
from poissonlbp._observation.observation import Observation
from poissonlbp._result import Restoration


def restore_planes(
    observation: Observation,
    method: Literal["lbp", "exact"],
    workers: int,
    advance: Callable[[int], object],
) -> Restoration:
    unsupported = {
        "three coupled axes": len(observation.axes) == 3,
        "unequal spacing": len(set(observation.spacing)) > 1,
        **{
            name: getattr(observation, name) is not None
            for name in ("exposure", "background", "gain", "offset", "read_noise", "psf")
        },
        **{name: getattr(observation, name) for name in ("joint", "hot_pixels")},
        "a mask, NaN or flagged pixels": observation.ignored is not None,
    }
    if any(unsupported.values()):
        named = ", ".join(name for name, used in unsupported.items() if used)
        raise ValueError(f"method={method!r} cannot honour {named}; use method='auto'")

    dtype = np.float32 if method == "lbp" else np.float64
    intensity = np.empty(observation.counts.shape, dtype)
    std = np.empty_like(intensity)
    planes = observation.planes(observation.counts)
    converged, n_iter = True, 0
    for index in np.ndindex(planes.shape[:-2]):
        fit = variational_em(planes[index], method, workers=workers)
        slope = 2 * fit.intensity * (1 - fit.intensity / fit.K)  # dλ/dm
        observation.planes(intensity)[index] = fit.intensity
        observation.planes(std)[index] = slope * np.sqrt(fit.variance)
        converged, n_iter = converged and fit.converged, max(n_iter, fit.n_iter)
        advance(fit.intensity.size)
    return Restoration(intensity, std, method, converged, n_iter)
