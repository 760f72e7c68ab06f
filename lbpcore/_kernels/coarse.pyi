from lbpcore._buffers import Array

CELL: int

def gather(
    tickets: Array,
    precision: Array,
    information: Array,
    mean: Array,
    coupling: float,
    cell_precision: Array,
    cell_residual: Array,
) -> None: ...
def shift(
    tickets: Array, correction: Array, message_precision: Array, message_information: Array
) -> None: ...
