from poissonlbp._array import Array

def expand(
    workers: int,
    *,
    maps: Array,
    stamps: Array,
    terms: Array,
    parameters: Array,
    out_deviance: Array,
    out_score: Array,
    out_information: Array,
) -> None: ...
