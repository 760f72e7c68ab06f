from lbpcore._runtime.buffers import Array

def v_cycle(
    workers: int, precision: Array, information: Array, coupling: float, mean: Array, out: Array
) -> None: ...
