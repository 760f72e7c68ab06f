from poissonlbp._array import Array

def relative_exposure(
    workers: int,
    *,
    exposure: Array | float,
    local_exposure: Array | float,
    out: Array | None = None,
) -> Array: ...
def impute(
    workers: int,
    *,
    intensity: Array | float,
    photons: Array | float,
    exposure: Array | float,
    background: Array | float,
    local_exposure: Array | float,
    out: Array | None = None,
) -> Array: ...
def noise_variance(
    workers: int,
    *,
    intensity: Array | float,
    local_exposure: Array | float,
    background_intensity: Array | float,
    extra_photons: float,
    out: Array | None = None,
) -> Array: ...
def normalise(
    workers: int,
    *,
    amount: Array | float,
    exposure: Array | float,
    fallback: Array | float,
    usual_exposure: Array | float,
    min_fraction: float,
    out: Array | None = None,
) -> Array: ...
def exponential(workers: int, *, logarithm: Array | float, out: Array | None = None) -> Array: ...
def background_intensity(
    workers: int,
    *,
    background: Array | float,
    nearby: Array | float,
    exposure: Array | float,
    local_exposure: Array | float,
    out: Array | None = None,
) -> Array: ...
