from lbpcore._runtime.buffers import Array

def marginals(
    workers: int,
    precision: Array,
    information: Array,
    message_precision: Array,
    message_information: Array,
    mean: Array | None,
    variance: Array | None,
) -> float: ...
def covariances(
    workers: int, coupling: Array, message_precision: Array, form: int, covariance: Array
) -> None: ...
def moments(
    workers: int,
    coupling: Array,
    message_precision: Array,
    mean: Array,
    variance: Array,
    centre: float,
    form: int,
) -> tuple[float, float]: ...
def set_means(
    workers: int, mean: Array, coupling: Array, message_precision: Array, message_information: Array
) -> None: ...
