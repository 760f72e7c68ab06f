from poissonlbp._array import Array

def stamps(
    workers: int,
    *,
    spline: Array,
    lengths: Array,
    loss: Array,
    steps: Array,
    position: Array,
    sides: Array,
    out: Array,
) -> None: ...
