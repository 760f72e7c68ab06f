"""The task that a worker runs: restore one tile, and cut its overlap away."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from poissonlbp._array import Array
from poissonlbp._observation import calibration
from poissonlbp._observation.arguments import observe
from poissonlbp._restore import Method, run_method
from poissonlbp._warnings import DataWarning, warn

_warned_of_flags: dict[str, object] = {}  # by call, in this process


@dataclass(frozen=True)
class TileTask:
    """Takes a block of each array in `names`; gives intensity, std, converged and n_iter."""

    call: str
    names: tuple[str, ...]
    constants: dict[str, Any]
    method: Method
    workers: int
    dtype: np.dtype[Any]
    overlaps: tuple[int, ...]
    n_tiles: tuple[int, ...]

    def __call__(self, *blocks: Array, block_id: tuple[int, ...]) -> tuple[Array, ...]:
        arrays = dict(zip(self.names, blocks, strict=True))
        seen = observe(**arrays, **self.constants, on_flags=self._warn_of_flags)
        in_the_middle = block_id == tuple(n // 2 for n in self.n_tiles)
        if in_the_middle and not seen.has_detector:
            calibration.doubt_poisson(seen)
        result = run_method(seen, self.method, self.workers, progress=False)
        if not np.can_cast(result.intensity.dtype, self.dtype):
            raise ValueError(
                f"exposure is so far from 1 that the intensity does not fit {self.dtype}; "
                "give it in another unit"
            )
        own = tuple(
            slice(overlap if i > 0 else 0, length - (overlap if i < n - 1 else 0))
            for i, n, overlap, length in zip(
                block_id, self.n_tiles, self.overlaps, seen.counts.shape, strict=True
            )
        )
        point = (1,) * len(own)
        return (
            result.intensity[own].astype(self.dtype),
            result.std[own].astype(self.dtype),
            np.full(point, result.converged),
            np.full(point, result.n_iter),
        )

    def _warn_of_flags(self, _: int) -> None:
        mine = object()
        if _warned_of_flags.setdefault(self.call, mine) is mine:
            warn(
                "some pixels hold -1 or -2, as detectors flag gaps and bad pixels; they are "
                "masked. Pass them in mask to say so yourself",
                DataWarning,
            )
