from poissonlbp._array import Array

def block_means(workers: int, source: Array, side: int, means: Array) -> None: ...
def blend(
    workers: int,
    at_sites: Array,
    window: Array,
    earlier: Array | None,
    total: Array,
    precision: Array,
) -> None: ...
