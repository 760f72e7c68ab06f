from poissonlbp._array import Array

def blend_guide(
    workers: int,
    *,
    total: Array | float,
    precision: Array | float,
    stage_1: Array | float,
    stage_1_weight: float,
    out: Array | None = None,
) -> Array: ...
def finish_guide(
    workers: int,
    *,
    guide: Array | float,
    correction: Array | float,
    stage_1: Array | float,
    local_exposure: Array | float,
    background_intensity: Array | float,
    min_fraction: float,
    out_guide: Array,
    out_noise: Array,
    out_stabilised: Array,
) -> None: ...
def wiener_estimate(
    workers: int,
    *,
    total: Array | float,
    precision: Array | float,
    stage_1: Array | float,
    local_exposure: Array | float,
    dim_fraction: float,
    bright_fraction: float,
    n_estimates: float,
    out_intensity: Array,
    out_variance: Array,
) -> None: ...
def merge_levels(
    workers: int,
    *,
    intensity: Array | float,
    correction: Array | float,
    variance: Array | float,
    noise: Array | float,
    stage_1: Array | float,
    local_exposure: Array | float,
    dim_fraction: float,
    bright_fraction: float,
    smooth_dof: float,
    out_intensity: Array,
    out_dof: Array,
) -> None: ...
def level_difference(
    workers: int, *, coarse: Array | float, binned: Array | float, out: Array | None = None
) -> Array: ...
