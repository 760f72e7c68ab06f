"""`GaussianLattice`: the public interface to the engine, which checks its inputs."""

import operator
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lbpcore._engine import COVARIANCE_FORMS, Engine
from lbpcore._multigrid import Multigrid
from lbpcore._runtime.buffers import Array, as_field
from lbpcore._runtime.threads import thread_count


class GaussianLattice:
    """A Gaussian field on a lattice of two or three dimensions, solved by belief propagation.

    The density of x is proportional to
    exp(Σ_i (information_i x_i − ½ precision_i x_i²) − ½ Σ_ij coupling_ij (x_i − x_j)²),
    where ij runs over neighbours along each axis. The means converge to the exact ones. Variances
    and covariances are exact on a chain, and too small where the lattice has loops.

    Parameters
    ----------
    precision : array_like, 2-D or 3-D
        Each node's own precision, at least 0 (the paper's β + h). If it is float32, so is the
        arithmetic; otherwise float64 is used.
    information : array_like of the same shape
        Each node's precision times its observed value (βy).
    coupling : float, or a sequence with an entry per axis
        The edges' strength, at least 0 (α). An entry is a number, or an array that is one shorter
        than the lattice along its own axis.
    workers : int, optional
        Threads; by default the cores that this process may use. Results do not depend on it.

    Notes
    -----
    The inputs are copied. One lattice must not be used by two threads at once.

    Examples
    --------
    >>> lattice = GaussianLattice([[1.0, 1.0]], [[3.0, 0.0]], coupling=1.0)
    >>> lattice.solve()
    True
    >>> lattice.marginals()[0]
    array([[2., 1.]])
    """

    def __init__(
        self,
        precision: ArrayLike,
        information: ArrayLike,
        coupling: float | Sequence[ArrayLike],
        *,
        workers: int | None = None,
    ) -> None:
        nodes = np.asarray(precision)
        if nodes.ndim not in (2, 3) or nodes.size == 0:
            raise ValueError(f"precision must be 2-D or 3-D and not empty, not {nodes.shape}")
        self._shape = nodes.shape
        self._dtype = np.float32 if nodes.dtype.str[1:] == "f4" else np.float64
        per_edge = isinstance(coupling, Sequence) or np.ndim(coupling) > 0
        self._engine = Engine(
            nodes.shape,
            self._dtype,
            thread_count(workers),
            per_edge=per_edge,
            volume=nodes.ndim == 3,
        )
        self._multigrid = Multigrid(self._engine)
        self.update(nodes, information)
        if not per_edge:
            self._engine.set_coupling(float(self._checked("coupling", coupling, ())))
            return
        entries = list(coupling)  # type: ignore[arg-type]
        if len(entries) != nodes.ndim:
            raise ValueError(f"coupling must be one number, or {nodes.ndim} entries: one per axis")
        for axis, edges in enumerate(self._by_axis(self._engine.coupling)):
            shape = edges.shape if np.ndim(entries[axis]) else ()
            edges[...] = self._checked(f"coupling[{axis}]", entries[axis], shape)

    def update(self, precision: ArrayLike, information: ArrayLike) -> None:
        """Replace the node parameters. The messages are kept, as a start for the next sweeps."""
        precision = self._checked("precision", precision, self._shape)
        information = self._checked("information", information, self._shape, signed=True)
        if not precision.any():
            raise ValueError("precision is 0 everywhere, so the field has no mean")
        self._engine.precision[...] = precision
        self._engine.information[...] = information

    def sweep(self, n: int = 1) -> None:
        """Update the messages in place by `n` sweeps, each a pass down the rows and a pass up."""
        if operator.index(n) < 0:
            raise ValueError(f"n must be at least 0, not {n}")
        self._engine.sweep(n)

    def solve(self, tol: float | None = None, max_sweeps: int = 100_000) -> bool:
        """Sweep until the marginals are within about `tol` of their limits, and say if they are.

        `tol` is relative to the largest mean: by default 1e-11, or 1e-5 in float32. The
        cycle of sweeps in which `max_sweeps` is reached is finished.
        """
        if tol is None:
            tol = 1e-5 if self._dtype is np.float32 else 1e-11
        if not tol > 0:
            raise ValueError(f"tol must be positive, not {tol}")
        if operator.index(max_sweeps) < 1:
            raise ValueError(f"max_sweeps must be at least 1, not {max_sweeps}")
        if not self._multigrid.solve(tol, max_sweeps):
            return False
        # A node that no data reaches has no mean, and shows as a variance at the type's limit.
        return bool(self.marginals()[1].max() < float(np.finfo(self._dtype).max) ** 0.9)

    def marginals(self) -> tuple[Array, Array]:
        """Each node's mean and variance, from the present messages."""
        mean, variance = np.zeros((2, *self._shape), self._dtype)
        self._engine.marginals(as_field(mean), as_field(variance))
        return mean, variance

    def covariances(self, form: Literal["bethe", "paper"] = "bethe") -> tuple[Array, ...]:
        """The covariance across each edge (s_ij): an array per axis, shaped like its couplings.

        ``"bethe"`` is that of the two-node belief, and ``"paper"`` its first-order form, which
        Shouno prints.
        """
        if form not in COVARIANCE_FORMS[1:]:
            raise ValueError(f"form must be 'bethe' or 'paper', not {form!r}")
        return tuple(self._by_axis(self._engine.covariances(form)))

    def _by_axis(self, edges: Array) -> list[Array]:
        """Views of a bundle of edge values, in the order and shapes that callers use."""
        ndim = len(self._shape)
        views = []
        for axis in range(ndim):
            field = edges[ndim - 1 - axis]
            views.append(field[(0,) * (3 - ndim) + (slice(None),) * axis + (slice(-1),)])
        return views

    def _checked(
        self, name: str, values: object, shape: tuple[int, ...], signed: bool = False
    ) -> Array:
        array = np.asarray(values)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
        if array.shape != shape:
            raise ValueError(f"{name} has the shape {array.shape} where {shape} is needed")
        limit = float(np.finfo(self._dtype).max) / 16  # room to add the neighbours' messages
        low, high = float(array.min(initial=0)), float(array.max(initial=0))
        if not -limit <= low <= high <= limit:
            raise ValueError(f"{name} must be finite, and smaller than {limit:.0e}")
        if low < 0 and not signed:
            raise ValueError(f"{name} must not be negative")
        return array
