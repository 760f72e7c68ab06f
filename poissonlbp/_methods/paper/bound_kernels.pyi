from poissonlbp._array import Array

def update_nodes(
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
