"""The one belief-propagation engine: a lattice's buffers, and the kernels that act on them."""

import math

import numpy as np
from numpy.typing import DTypeLike

from lbpcore import _kernels
from lbpcore._buffers import Array, whole_lines, work_space, zeros

COVARIANCE_FORMS = ("none", "paper", "bethe")

BAND_BYTES = 350_000  # two bands stay in a core's second-level cache
SWEEPS_PER_VISIT = 2  # more would save memory traffic but slow the news between bands
PIXEL_SWEEPS_PER_CALL = 2**26  # keeps Ctrl-C prompt


class Engine:
    """Node terms, couplings and messages of a lattice. Nothing here checks values.

    All arrays have the kernels' layout (see ``_kernels/sweep.pyx``), and callers write to
    `precision`, `information` and `coupling` directly; the last coupling of a row stays zero.
    Without `per_edge`, `coupling` is read-only and is set by `couple`. Without `deep`, the planes
    of a 3-D shape are separate images. Without `means`, the informations are the precisions over
    again, which halves the memory to be moved when only variances are wanted. `spare` is so many
    more fields, for the caller.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        workers: int,
        *,
        per_edge: bool = False,
        deep: bool = False,
        means: bool = True,
        band_rows: int | None = None,
        spare: int = 0,
    ) -> None:
        self.shape = depth, height, width = (1, 1, *shape)[-3:]
        self.size = math.prod(shape)
        self.workers = workers
        self.per_edge = per_edge
        self.n_axes = 3 if deep else 2
        self.n_sweeps = 0

        n = 1 + 2 * self.n_axes
        n_terms = 2 * n if means else n
        padded = depth, height, whole_lines(width, dtype)
        n_fields = n_terms + per_edge * self.n_axes
        fields, extra = work_space(n_fields, spare, padded, dtype, workers)
        self.spare = extra[..., :width]
        if per_edge:
            coupling = fields[n_terms:]
        else:  # one row stands for all
            self._uniform = work_space(self.n_axes, 0, padded[2:], dtype, 1)[0]
            coupling = np.broadcast_to(self._uniform, (self.n_axes, *padded))
        of_means = fields[n_terms - n : n_terms]
        self._padded = fields[0], of_means[0], coupling, fields[1:n], of_means[1:]
        (
            self.precision,
            self.information,
            self.coupling,
            self.message_precision,
            self.message_information,
        ) = (array[..., :width] for array in self._padded)

        if band_rows is None:  # a single column stays whole, so that one sweep solves it
            fitting = min(max(BAND_BYTES // fields[:, 0, 0].nbytes, 16), 64)
            band_rows = fitting if width > 1 else height
        self._band_rows = min(band_rows, height)

    def couple(self, coupling: float) -> None:
        """Give every edge the same coupling."""
        self._uniform[..., : self.shape[2]] = coupling
        self._uniform[0, ..., self.shape[2] - 1] = 0

    def sweep(self, n: int) -> None:
        self.n_sweeps += n
        per_call = SWEEPS_PER_VISIT * (1 + PIXEL_SWEEPS_PER_CALL // self._padded[0].size)
        for done in range(0, n, per_call):
            counts = self._band_rows, min(per_call, n - done), SWEEPS_PER_VISIT
            _kernels.sweep.sweep(self.workers, *self._padded, *counts)

    def adopt(self, mean: Array) -> None:
        """Set the messages' informations as they would be at a fixed point with these means."""
        messages = self.message_precision, self.message_information
        _kernels.beliefs.adopt(self.workers, mean, self.coupling, *messages)

    def marginals(self, mean: Array | None = None, variance: Array | None = None) -> float:
        """Fill the fields given, and return the most by which `mean` changed."""
        terms = self.precision, self.information, self.message_precision, self.message_information
        return _kernels.beliefs.marginals(self.workers, *terms, mean, variance)

    def covariances(self, form: str) -> Array:
        """s_ij for each edge, laid out like `coupling`."""
        out = zeros(self.coupling.shape, self.precision.dtype, self.workers)
        arguments = self.coupling, self.message_precision, COVARIANCE_FORMS.index(form), out
        _kernels.beliefs.covariances(self.workers, *arguments)
        return out

    def moments(
        self, mean: Array, variance: Array, form: str, centre: float = 0.0
    ) -> tuple[float, float]:
        """Σ⟨(x_i − x_j)²⟩ over edges and Σ⟨x_i²⟩ over pixels, where ⟨x⟩ = `centre` + `mean`."""
        fields = self.coupling, self.message_precision, mean, variance
        return _kernels.beliefs.moments(self.workers, *fields, centre, COVARIANCE_FORMS.index(form))
