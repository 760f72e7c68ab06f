from lbpcore._buffers import Array

def average(
    workers: int,
    fields: tuple[Array, ...],
    features: tuple[Array, ...],
    sharpness: Array,
    radius: int,
    outputs: tuple[Array, ...],
) -> None: ...
