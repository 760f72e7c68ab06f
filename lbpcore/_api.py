"""Everything that `poissonlbp` may import from `lbpcore`. `_api.pxd` is the same for Cython.

Belief propagation
    `Engine` holds a lattice's node parameters, couplings and messages, and sweeps them.
    `Multigrid` brings an engine to its fixed point, and `v_cycle` improves the means alone.
    `COVARIANCE_FORMS` names the forms of s_ij, `row_as_column` gives the shape in which a chain is
    solved at once, and `CALL_IN_PIXELS` is the cost of a kernel call.
Threads
    `thread_count` checks the argument `workers`. `run_in_threads` maps a function over batches.
Buffers
    `as_field` gives an array the kernels' three axes. `zeros`, `aligned_rows` and `aligned_arrays`
    allocate.
Dispatch
    `kernel_importer` lets a package import its kernels, built for this processor.
"""

from lbpcore._engine import COVARIANCE_FORMS, Engine
from lbpcore._multigrid import CALL_IN_PIXELS, Multigrid, row_as_column, v_cycle
from lbpcore._runtime.buffers import aligned_arrays, aligned_rows, as_field, zeros
from lbpcore._runtime.dispatch import kernel_importer
from lbpcore._runtime.threads import run_in_threads, thread_count

__all__ = [
    "CALL_IN_PIXELS",
    "COVARIANCE_FORMS",
    "Engine",
    "Multigrid",
    "aligned_arrays",
    "aligned_rows",
    "as_field",
    "kernel_importer",
    "row_as_column",
    "run_in_threads",
    "thread_count",
    "v_cycle",
    "zeros",
]
