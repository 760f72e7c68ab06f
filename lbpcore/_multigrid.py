"""Bring an engine's messages to their fixed point, quickly even where couplings are strong.

Sweeps remove an error of length L in about L² steps, and L is √(coupling / precision): hundreds
of pixels in a dim image. So the means are improved by multigrid, and the messages set to agree with
them, before each round of sweeps. The fixed point does not change.
"""

import math

import numpy as np

from lbpcore._engine import Engine
from lbpcore._kernels import multigrid
from lbpcore._runtime.buffers import Array

STIFF = 16.0  # coupling over node precision, above which multigrid pays for itself
SAMPLE = 4  # stiffness is judged at every so many pixels
# A sweep of fewer pixels than this costs less than the call, so small lattices get more sweeps.
CALL_IN_PIXELS = 2048
SWEEPS = 4  # in a cycle
PATIENCE = 25  # cycles without progress, after which rounding is taken to be the limit


class Multigrid:
    """Cycles on `engine`, which keep its means in the field `mean`.

    Multigrid is used for images with one coupling; anything else gets sweeps alone.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.mean = np.zeros(engine.shape, engine.precision.dtype)
        self._use_multigrid, self._seeded = True, False

    def cycle(self) -> float:
        """Reduce the error severalfold; return the largest change in a mean."""
        engine = self.engine
        if self._use_multigrid and self._is_stiff():
            self._improve()
        engine.sweep(max(SWEEPS, 2 * CALL_IN_PIXELS // engine.size))
        return engine.marginals(self.mean)

    def solve(self, tol: float, max_sweeps: int) -> bool:
        """Cycle until means and variances are within about `tol` of their limits, relatively."""
        stop = self.engine.n_sweeps + max_sweeps
        variance, earlier = np.zeros((2, *self.engine.shape), self.mean.dtype)
        rounding = 4 * float(np.finfo(self.mean.dtype).eps)
        last, least, stalled = math.inf, math.inf, 0
        while self.engine.n_sweeps < stop:
            change = self.cycle() / (float(np.abs(self.mean).max()) or 1.0)
            variance, earlier = earlier, variance
            self.engine.marginals(variance=variance)
            change = max(change, float(np.abs(1 - earlier / variance).max()))
            if not math.isfinite(change):
                return False
            if change <= rounding or change <= tol * (1 - change / last):
                return True
            least, stalled = (change, 0) if change < least else (least, stalled + 1)
            if stalled > PATIENCE and least < math.sqrt(rounding):
                return least <= tol
            if stalled > 4 * PATIENCE:  # sweeps alone are slow, but sure
                self._use_multigrid = False
            last = change
        return False

    def _improve(self) -> None:
        engine, coupling = self.engine, float(self.engine.coupling[1, 0, 0, 0])
        if not self._seeded:
            # Without precisions of about their final size, the messages could not carry the means.
            engine.fill_message_precisions(coupling / 2)
            self._seeded = True
        better = np.empty_like(self.mean)
        v_cycle(engine.workers, engine.precision, engine.information, coupling, self.mean, better)
        engine.set_means(better)

    def _is_stiff(self) -> bool:
        engine = self.engine
        if engine.per_edge or engine.n_axes == 3 or min(engine.shape[1:]) == 1:
            return False
        sample = engine.precision[0, ::SAMPLE, ::SAMPLE]
        return bool(engine.coupling[1, 0, 0, 0] > STIFF * sample.min())


def v_cycle(
    workers: int, precision: Array, information: Array, coupling: float, mean: Array, out: Array
) -> None:
    """Write to `out` a better solution than `mean` of (precision + coupling Λ) x = information."""
    multigrid.v_cycle(workers, precision, information, coupling, mean, out)


def row_as_column(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A single row's shape as a column, which one sweep solves exactly; any other, unchanged."""
    return shape[::-1] if shape[0] == 1 else shape
