from poissonlbp._array import Array

def extremes(
    workers: int, source: Array, down: int, along: int, greatest: bool, out: Array
) -> None: ...
