from lbpcore._buffers import Array

def marginals(
    tickets: Array,
    precision: Array,
    information: Array,
    message_precision: Array,
    message_information: Array,
    mean: Array | None,
    variance: Array | None,
) -> float: ...
def covariances(
    tickets: Array, coupling: Array, message_precision: Array, form: int, covariance: Array
) -> None: ...
def moments(
    tickets: Array,
    coupling: Array,
    message_precision: Array,
    mean: Array,
    variance: Array,
    centre: float,
    form: int,
    sums: Array,
) -> None: ...
