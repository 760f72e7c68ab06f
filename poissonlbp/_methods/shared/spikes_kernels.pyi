from poissonlbp._array import Array

def observed_intensity(
    workers: int,
    *,
    photons: Array | float,
    exposure: Array | float,
    background: Array | float,
    out: Array | None = None,
) -> Array: ...
def lower_spikes(
    workers: int,
    *,
    photons: Array | float,
    exposure: Array | float,
    background: Array | float,
    above_left: Array | float,
    above_centre: Array | float,
    above_right: Array | float,
    left: Array | float,
    right: Array | float,
    below_left: Array | float,
    below_centre: Array | float,
    below_right: Array | float,
    lone_factor: float,
    lone_margin: float,
    group_factor: float,
    group_margin: float,
    out: Array | None = None,
) -> Array: ...
