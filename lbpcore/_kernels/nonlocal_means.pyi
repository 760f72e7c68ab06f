from lbpcore._buffers import Array

def average(
    tickets: Array,
    inputs: tuple[Array, ...],
    sharpness: Array,
    radius: int,
    outputs: tuple[Array, ...],
) -> None: ...
