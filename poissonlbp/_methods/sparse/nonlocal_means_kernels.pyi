from poissonlbp._array import Array

def average(
    workers: int,
    fields: tuple[Array, ...],
    features: tuple[Array, ...],
    falloff: Array,
    radius: int,
    outputs: tuple[Array, ...],
) -> None: ...
