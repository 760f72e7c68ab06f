from lbpcore._buffers import Array

def sites(
    workers: int,
    counts: Array,
    proposed: Array,
    variance: Array,
    trials: float,
    h: float,
    centre: float,
    faint: float,
    mean: Array,
    precision: Array,
    curvature: Array,
    information: Array,
) -> float: ...
