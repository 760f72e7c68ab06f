from poissonlbp._array import Array

def residual(
    workers: int,
    *,
    intensity: Array | float,
    dof: Array | float,
    photons: Array | float,
    exposure: Array | float,
    background: Array | float,
    max_deviation: float,
    extra_dof: float,
    out_intensity: Array,
    out_residual: Array,
    out_variance: Array,
) -> None: ...
def residual_per_variance(
    workers: int, *, residual: Array | float, variance: Array | float, out: Array | None = None
) -> Array: ...
def correct(
    workers: int,
    *,
    intensity: Array | float,
    dof: Array | float,
    background_intensity: Array | float,
    multiplier: Array | float,
    exposure: Array | float,
    min_fraction: float,
    out_intensity: Array,
    out_residual: Array,
) -> None: ...
def excess_dof(
    workers: int, *, dof: Array | float, smooth_dof: float, out: Array | None = None
) -> Array: ...
