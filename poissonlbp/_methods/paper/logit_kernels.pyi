from poissonlbp._array import Array

def intensity(
    workers: int, *, mean: Array | float, trials: float, out: Array | None = None
) -> Array: ...
def rough_difference(
    workers: int, *, counts: Array | float, flat: float, out: Array | None = None
) -> Array: ...
