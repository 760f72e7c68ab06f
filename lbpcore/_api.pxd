# Everything that the kernels of `poissonlbp` may cimport from `lbpcore`. Each name is described in
# the file that it comes from.

# Check arrays, find their rows, and run a task for each row.
from lbpcore._runtime.fields cimport (
    Grid, check_shape, for_each_row, locate, locate_buffer, locate_bundle, row_at,
)
# Used by the wrappers that the build writes for pixel formulas.
from lbpcore._runtime.formula cimport apply_formula
# SIMD vectors of float32, and the operands of pixel formulas.
from lbpcore._runtime.pack cimport (
    LANES, LINE, In, Out, above, add_halves, exp, floats, inverse, join, lane_of_halves, load, log,
    maximum, minimum, prefetch, splat, splat_halves, sqrt, store, tag,
)
# Single numbers of float32 or float64, for loops that the compiler vectorises.
from lbpcore._runtime.scalars cimport exponential, larger, magnitude, root, row_max, smaller
# Run tasks of any kind on the thread pool, and order them with atomic counters.
from lbpcore._runtime.thread_pool cimport Task, fetch_add, parallel_for, wait_for
