"""The task that a worker runs: restore one tile, and cut its overlap away."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from poissonlbp._array import Array
from poissonlbp._methods.names import Method
from poissonlbp._observation import calibration
from poissonlbp._observation.arguments import observe
from poissonlbp._restore import restore_observation
from poissonlbp._warnings import DataWarning, warn

_warned_of_flags: dict[str, object] = {}  # by `TileTask.token`, in this process


class TileResult(NamedTuple):
    """One tile of a `Restoration`, without its overlap. The last two have one element each."""

    intensity: Array
    std: Array
    converged: Array
    n_iter: Array


@dataclass(frozen=True)
class TileTask:
    """Restores a tile, from one overlapped block of each array in `names`."""

    token: str  # identifies the call of `restore_lazy`
    names: tuple[str, ...]
    constants: dict[str, Any]
    method: Method
    workers: int
    dtype: np.dtype[Any]
    overlaps: tuple[int, ...]
    n_tiles: tuple[int, ...]

    def __call__(self, *blocks: Array, block_id: tuple[int, ...]) -> TileResult:
        arrays = dict(zip(self.names, blocks, strict=True))
        observation = observe(**arrays, **self.constants, on_flags=self._warn_of_flags)
        in_the_middle = block_id == tuple(n // 2 for n in self.n_tiles)
        if in_the_middle and not observation.has_detector:
            calibration.doubt_poisson(observation)
        result = restore_observation(observation, self.method, self.workers, progress=False)
        if not np.can_cast(result.intensity.dtype, self.dtype):
            raise ValueError(
                f"exposure is so far from 1 that the intensity does not fit {self.dtype}; "
                "give it in another unit"
            )
        interior = tuple(
            slice(overlap if i > 0 else 0, length - (overlap if i < n - 1 else 0))
            for i, n, overlap, length in zip(
                block_id, self.n_tiles, self.overlaps, observation.counts.shape, strict=True
            )
        )
        single = (1,) * len(interior)
        return TileResult(
            result.intensity[interior].astype(self.dtype),
            result.std[interior].astype(self.dtype),
            np.full(single, result.converged),
            np.full(single, result.n_iter),
        )

    def _warn_of_flags(self, _: int) -> None:
        """Warn once in each process. `setdefault` is atomic, so only one thread wins."""
        mine = object()
        if _warned_of_flags.setdefault(self.token, mine) is mine:
            warn(
                "some pixels hold -1 or -2, as detectors flag gaps and bad pixels; they are "
                "masked. Pass them in mask to say so yourself",
                DataWarning,
            )
