"""Bring an engine's messages to their fixed point, quickly even where couplings are strong.

Sweeps remove an error of length L in about L² steps, and L is √(coupling / precision): hundreds
of pixels in a dim image. So the smooth part of the error is solved for on a coarser lattice, by
the same engine, and added to the messages. The fixed point does not change.
"""

import math

import numpy as np

from lbpcore import _kernels
from lbpcore._buffers import Array, bundle
from lbpcore._engine import Engine
from lbpcore._threads import run

# Coupling over node precision, above which a coarser lattice pays for itself.
STIFF = 16.0
# A sweep of fewer pixels than this costs less than the call, so small lattices get more sweeps.
CALL_IN_PIXELS = 2048
PATIENCE = 25  # cycles without progress, after which rounding is taken to be the limit


class Multigrid:
    """Cycles on `engine`, which keep its means in the field `mean`.

    Coarser lattices are used for images with one coupling; anything else gets sweeps alone.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.mean = bundle(1, engine.shape, engine.precision.dtype)[0]
        self._coarser: Multigrid | None = None

    def cycle(self, n_sweeps: int = 4) -> float:
        """Reduce the error severalfold; return the most by which a mean moved."""
        engine = self.engine
        if self._is_stiff():
            self._correct()
        engine.sweep(max(n_sweeps, 2 * CALL_IN_PIXELS // engine.size))
        return engine.marginals(self.mean)

    def solve(self, tol: float, max_sweeps: int) -> bool:
        """Cycle until means and variances are within about `tol` of their limits, relatively."""
        stop = self.engine.n_sweeps + max_sweeps
        variance, earlier = bundle(2, self.engine.shape, self.mean.dtype)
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
            last = change
        return False

    def _is_stiff(self) -> bool:
        engine = self.engine
        if engine.per_edge or engine.n_axes == 3 or min(engine.shape[1:]) == 1:
            return False
        sample = engine.precision[0, :: _kernels.coarse.CELL, :: _kernels.coarse.CELL]
        return bool(engine.coupling[1, 0, 0, 0] > STIFF * sample.min())

    def _correct(self) -> None:
        fine, side = self.engine, _kernels.coarse.CELL
        coupling = float(fine.coupling[1, 0, 0, 0])
        cells = (1, *(math.ceil(length / side) for length in fine.shape[1:]))
        if self._coarser is None:
            self._coarser = Multigrid(Engine(upright(cells[1:]), self.mean.dtype, fine.workers))
        coarse = self._coarser.engine

        def as_cells(field: Array) -> Array:
            return field if field.shape == cells else field.swapaxes(1, 2)

        sums = np.empty((2, *cells), self.mean.dtype)
        terms = fine.precision, fine.information, self.mean, coupling
        run(_kernels.coarse.gather, fine.workers, fine.size, *terms, *sums)
        as_cells(coarse.precision)[...], as_cells(coarse.information)[...] = sums
        coarse.message_information[...] = self._coarser.mean[...] = 0
        # As many edges join two cells as a cell is wide, each `side` times as long.
        coarse.couple(coupling * min(side, *fine.shape[1:]) / side)
        self._coarser.cycle(6)
        correction = np.ascontiguousarray(as_cells(self._coarser.mean))
        messages = fine.message_precision, fine.message_information
        run(_kernels.coarse.shift, fine.workers, fine.size, correction, *messages)


def upright(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A single row's shape as a column, which one sweep solves exactly; any other, unchanged."""
    return shape[::-1] if shape[0] == 1 else shape
