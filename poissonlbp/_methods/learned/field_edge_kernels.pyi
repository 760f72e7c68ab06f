from poissonlbp._array import Array

def fall_back(
    workers: int,
    *,
    intensity: Array | float,
    variance: Array | float,
    pilot: Array | float,
    pilot_wide: Array | float,
    pilot_widest: Array | float,
    coverage: Array | float,
    exposure: Array | float,
    local_exposure: Array | float,
    no_coverage: float,
    full_coverage: float,
    window_area: float,
    few_photons: float,
    enough_photons: float,
    out_intensity: Array,
    out_variance: Array,
) -> None: ...
