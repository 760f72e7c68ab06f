"""How near the default's filters come to what the processor and its memory allow."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from measure import Table, quickest, sized
from threadpoolctl import threadpool_limits

from poissonlbp._methods.learned import choices_kernels
from poissonlbp._methods.shared.filters import Filters, gaussian
from poissonlbp._methods.sparse import edges, nonlocal_means
from poissonlbp._methods.sparse.blocks import filtering

SIDE, BLOCK = sized(512, trial=32), 16
# Each pixel is in 4 blocks along a row and 16 in all, and is transformed there and back. A fast
# transform takes about 2 log₂ n operations a sample, and the gain and the window 4.
BLOCK_OPERATIONS = (4 + 16) * 2 * 2 * math.log2(BLOCK) + 16 * 4
WEIGHT_OPERATIONS = 10  # for each neighbour: its weight, and two sums


def limits() -> Table:
    a, b, c, out = np.random.default_rng(0).random((4, 1, SIDE, SIDE), np.float32) + 1
    single = filtering.Groups(None, planes=1, stride=1)
    kernels: dict[str, tuple[Callable[[], object], int, float]] = {  # its fields, and operations
        "cosine blocks": (
            partial(filtering.shrink, a, b, BLOCK, 9.0, 1, single),
            4,
            BLOCK_OPERATIONS,
        ),
        "same-side mean": (
            lambda: nonlocal_means.mean(a, b, c.copy(), edges.RADIUS, workers=1),
            4,
            WEIGHT_OPERATIONS * math.pi * edges.RADIUS**2,
        ),
        "blur, σ = 2": (partial(Filters(1).blur, a, 2.0), 2, 2 * 2 * len(gaussian(2.0))),
        "a pixel formula": (
            partial(choices_kernels.difference, 1, a=a, b=b, noise=c, contrast=1, out=out),
            4,
            0,
        ),
    }
    copy, matrix = quickest(partial(np.copyto, out, a)) / 2, np.ones((SIDE, SIDE), np.float32)
    with threadpool_limits(1):
        peak = 2 * SIDE**3 / quickest(lambda: matrix @ matrix)
    rows = []
    for name, (job, fields, operations) in kernels.items():
        seconds = quickest(job)
        shares = operations * a.size / seconds / peak, fields * copy / seconds
        rows.append(
            (name, f"{seconds / a.size * 1e9:.1f} ns", *(f"{s:.0%}" if s else "" for s in shares))
        )
    return ("kernel", "a pixel", "of `sgemm`'s rate", "of a copy's rate"), rows
