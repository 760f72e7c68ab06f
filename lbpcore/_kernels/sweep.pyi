from lbpcore._buffers import Array

def sweep(
    tickets: Array,
    visited: Array,
    precision: Array,
    information: Array,
    coupling: Array,
    message_precision: Array,
    message_information: Array,
    band_rows: int,
    n_sweeps: int,
    per_visit: int,
) -> None: ...
