from lbpcore._buffers import Array

def improve(
    workers: int, precision: Array, information: Array, coupling: float, mean: Array, out: Array
) -> None: ...
