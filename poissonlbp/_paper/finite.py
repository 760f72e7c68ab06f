"""The check that metrics, simulation and transforms share."""

import numpy as np

from lbpcore._buffers import Array
from poissonlbp import _checks


def finite_array(name: str, values: object) -> Array:
    """`values` in float64, of any shape, with nothing missing."""
    array = _checks.real_array(name, values).astype(np.float64, copy=False)
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise ValueError(f"{name} has NaN, infinite or masked values; select the valid ones first")
    return array
