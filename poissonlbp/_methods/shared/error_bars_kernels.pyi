from poissonlbp._array import Array

def posterior_variance(
    workers: int,
    *,
    intensity: Array | float,
    dof: Array | float,
    local_exposure: Array | float,
    background_intensity: Array | float,
    inflation: float,
    out: Array | None = None,
) -> Array: ...
def widen_in_holes(
    workers: int,
    *,
    variance: Array | float,
    intensity: Array | float,
    relative_exposure: Array | float,
    narrow_blur: Array | float,
    wide_blur: Array | float,
    log_deficit: Array | float,
    max_widening: float,
    out: Array | None = None,
) -> Array: ...
