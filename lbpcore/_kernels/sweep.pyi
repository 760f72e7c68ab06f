from lbpcore._runtime.buffers import Array

def sweep(
    workers: int,
    precision: Array,
    information: Array,
    coupling: Array,
    message_precision: Array,
    message_information: Array,
    band_rows: int,
    n_sweeps: int,
    per_visit: int,
) -> None: ...
