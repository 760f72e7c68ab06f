from poissonlbp._array import Array

def similarity(
    workers: int,
    *,
    intensity: Array | float,
    dof: Array | float,
    local_exposure: Array | float,
    background_intensity: Array | float,
    bandwidth: float,
    max_bandwidth: float,
    min_dof: float,
    out_stabilised: Array,
    out_falloff: Array,
) -> None: ...
def refine(
    workers: int,
    *,
    intensity: Array | float,
    dof: Array | float,
    mean_data: Array | float,
    mean_intensity: Array | float,
    noise_fraction: Array | float,
    smooth_dof: float,
    inflation: float,
    self_weight: float,
    min_fraction: float,
    out: Array | None = None,
) -> Array: ...
def weight_by_edges(
    workers: int,
    *,
    dof: Array | float,
    bimodality: Array | float,
    edge_dof: float,
    out_weight: Array,
    out_weighted_bimodality: Array,
) -> None: ...
def flatten(
    workers: int,
    *,
    intensity: Array | float,
    dof: Array | float,
    mean_data: Array | float,
    noise_fraction: Array | float,
    weight: Array | float,
    weighted_bimodality: Array | float,
    edge_dof: float,
    low_bimodality: float,
    high_bimodality: float,
    min_fraction: float,
    out: Array | None = None,
) -> Array: ...
def fill_pits(
    workers: int,
    *,
    intensity: Array | float,
    brightest: Array | float,
    rim: Array | float,
    min_fraction: float,
    contrast: float,
    out: Array | None = None,
) -> Array: ...
