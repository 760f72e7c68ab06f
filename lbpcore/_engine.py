"""The one belief-propagation engine: a lattice's buffers, and the kernels that act on them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from lbpcore._kernels import beliefs, sweep
from lbpcore._runtime.buffers import Array, padded_width, work_space, zeros

COVARIANCE_FORMS = ("none", "paper", "bethe")

BAND_BYTES = 350_000  # two bands stay in a core's second-level cache
SWEEPS_PER_VISIT = 2  # more would save memory traffic but delay the messages between bands
PIXEL_SWEEPS_PER_CALL = 2**26  # keeps Ctrl-C prompt


class Moments(NamedTuple):
    """The posterior expectations that an M-step needs."""

    edge_sum: float  # Σ⟨(x_i − x_j)²⟩ over edges
    square_sum: float  # Σ⟨x_i²⟩ over pixels


class _Arrays(NamedTuple):
    precision: Array
    information: Array
    coupling: Array
    message_precision: Array
    message_information: Array


class Engine:
    """Node parameters, couplings and messages of a lattice. Nothing here checks values.

    All arrays have the kernels' layout (see ``_kernels/sweep.pyx``), and callers write to
    `precision`, `information` and `coupling` directly; the last coupling of a row stays zero.
    Without `per_edge`, `coupling` is read-only and is set by `set_coupling`. Without `volume`, the
    planes of a 3-D shape are separate images. Without `means`, the informations share the
    precisions' memory, which halves the traffic when only variances are wanted. `extra` is a number
    of further fields to allocate, for the caller's own use.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        workers: int,
        *,
        per_edge: bool = False,
        volume: bool = False,
        means: bool = True,
        band_rows: int | None = None,
        extra: int = 0,
    ) -> None:
        self.shape = depth, height, width = (1, 1, *shape)[-3:]
        self.size = math.prod(shape)
        self.workers = workers
        self.per_edge = per_edge
        self.n_axes = 3 if volume else 2
        self.n_sweeps = 0

        n = 1 + 2 * self.n_axes  # a node's own field, and a message from each neighbour
        n_parameters = 2 * n if means else n
        padded = depth, height, padded_width(width, dtype)
        n_fields = n_parameters + (self.n_axes if per_edge else 0)
        fields, extra_fields = work_space(n_fields, extra, padded, dtype, workers)
        self.extra = extra_fields[..., :width]
        if per_edge:
            coupling = fields[n_parameters:]
        else:  # one row stands for all
            self._uniform = work_space(self.n_axes, 0, padded[2:], dtype, 1).interleaved
            coupling = np.broadcast_to(self._uniform, (self.n_axes, *padded))
        precisions, informations = fields[:n], fields[n_parameters - n : n_parameters]
        self._padded = _Arrays(
            precisions[0], informations[0], coupling, precisions[1:], informations[1:]
        )
        self.precision = self._padded.precision[..., :width]
        self.information = self._padded.information[..., :width]
        self.coupling = self._padded.coupling[..., :width]
        self.message_precision = self._padded.message_precision[..., :width]
        self.message_information = self._padded.message_information[..., :width]

        if band_rows is None:  # a single column stays whole, so that one sweep solves it
            fitting = min(max(BAND_BYTES // fields[:, 0, 0].nbytes, 16), 64)
            band_rows = fitting if width > 1 else height
        self._band_rows = min(band_rows, height)

    def set_coupling(self, coupling: float) -> None:
        """Give every edge the same coupling."""
        self._uniform[..., : self.shape[2]] = coupling
        self._uniform[0, ..., self.shape[2] - 1] = 0

    def fill_message_precisions(self, precision: float) -> None:
        """Give every message within an image the same precision, as a start for the sweeps."""
        left, right, above, below = self.message_precision
        left[..., 1:] = right[..., :-1] = above[:, 1:] = below[:, :-1] = precision

    def sweep(self, n: int) -> None:
        self.n_sweeps += n
        per_call = SWEEPS_PER_VISIT * (1 + PIXEL_SWEEPS_PER_CALL // self._padded.precision.size)
        for done in range(0, n, per_call):
            n_sweeps = min(per_call, n - done)
            sweep.sweep(self.workers, *self._padded, self._band_rows, n_sweeps, SWEEPS_PER_VISIT)

    def set_means(self, mean: Array) -> None:
        """Set the messages' informations as they would be at a fixed point with these means."""
        beliefs.set_means(
            self.workers, mean, self.coupling, self.message_precision, self.message_information
        )

    def marginals(self, mean: Array | None = None, variance: Array | None = None) -> float:
        """Fill the fields given, and return the largest change in `mean`."""
        nodes = self.precision, self.information
        messages = self.message_precision, self.message_information
        return beliefs.marginals(self.workers, *nodes, *messages, mean, variance)

    def covariances(self, form: str) -> Array:
        """s_ij for each edge, laid out like `coupling`."""
        out = zeros(self.coupling.shape, self.precision.dtype, self.workers)
        code = COVARIANCE_FORMS.index(form)
        beliefs.covariances(self.workers, self.coupling, self.message_precision, code, out)
        return out

    def moments(self, mean: Array, variance: Array, form: str, centre: float = 0.0) -> Moments:
        """The sums for a field with ⟨x⟩ = `centre` + `mean`, and s_ij of this `form`."""
        code = COVARIANCE_FORMS.index(form)
        edge_sum, square_sum = beliefs.moments(
            self.workers, self.coupling, self.message_precision, mean, variance, centre, code
        )
        return Moments(edge_sum, square_sum)
