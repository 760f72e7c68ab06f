"""In-place sweeps of Gaussian belief propagation on a lattice of two or three dimensions.

A message is stored at the pixel that receives it, as a precision (the paper's γ) and an
information (γμ). Field 2k of a bundle of messages comes from the previous pixel along axis k,
and field 2k + 1 from the next one, with k = 0 along a row, 1 down the rows and 2 in depth.
`coupling[k]` joins a pixel to the next one along axis k. Messages from outside stay zero.
"""

import numpy as np

from cython cimport floating, view
from libc.stdint cimport int64_t

from lbpcore._kernels.messages cimport count_axes
from lbpcore._runtime.fields cimport Grid, locate, locate_bundle, row_at
from lbpcore._runtime.pack cimport (
    doubles, doubles_after, doubles_before, floats, floats_after, floats_before, prefetch, splat,
)
from lbpcore._runtime.thread_pool cimport CACHE_LINE, Task, fetch_add, parallel_for, wait_for

ctypedef fused pack:
    floats
    doubles

# A name that ends in _p is a precision, and one in _i an information.
cdef struct Lattice:
    Grid node_p, node_i, coupling, into_p, into_i
    Py_ssize_t depth, height, row_bytes
    bint volume, means
    Py_ssize_t band_rows, n_bands, n_sweeps, per_visit, n_tasks, workers
    int64_t* visited  # how many visits each band has had


cdef inline pack before(pack a, pack b) noexcept nogil:
    if pack is floats:
        return floats_before(a, b)
    else:
        return doubles_before(a, b)


cdef inline pack after(pack a, pack b) noexcept nogil:
    if pack is floats:
        return floats_after(a, b)
    else:
        return doubles_after(a, b)


cdef inline pack transmission(pack coupling, pack cavity) noexcept nogil:
    """α / (α + cavity precision): a message over its cavity belief. 0 / 0 is 0."""
    if pack is floats:
        return coupling / (coupling + splat(1e-36) + cavity)
    else:
        return coupling / (coupling + <double>1e-300 + cavity)


cdef inline pack at(const pack* row, Py_ssize_t field, Py_ssize_t x) noexcept nogil:
    return (<const pack*>(<const char*>row + field))[x]


cdef inline void update_row(
    const Lattice* lattice, Py_ssize_t z, Py_ssize_t y, Py_ssize_t back, bint volume,
    bint means, const char* upcoming, pack* scratch,
) noexcept nogil:
    """Update the messages within a row from the old ones, then those to the rows ahead.

    `scratch` is a cache line of zeros, and a row that takes the messages which leave the lattice.
    Without `means` no information is stored, so the compiler drops all the work for it.
    """
    cdef pack zero = scratch[0]
    cdef Py_ssize_t n = lattice.row_bytes // <Py_ssize_t>sizeof(pack), heading = 1 - 2 * back, x
    cdef Py_ssize_t step_p = lattice.into_p.field, step_i = lattice.into_i.field, line
    cdef const pack* node_p = <pack*>row_at(lattice.node_p, z, y, 0)
    cdef const pack* node_i = <pack*>row_at(lattice.node_i, z, y, 0)
    cdef pack* left_p = <pack*>row_at(lattice.into_p, z, y, 0)
    cdef pack* left_i = <pack*>row_at(lattice.into_i, z, y, 0)
    cdef pack* right_p = <pack*>row_at(lattice.into_p, z, y, 1)
    cdef pack* right_i = <pack*>row_at(lattice.into_i, z, y, 1)
    cdef const pack* along = <pack*>row_at(lattice.coupling, z, y, 0)
    cdef const pack* onward = along
    cdef const pack* inward = along
    cdef pack* ahead_p = scratch + CACHE_LINE // sizeof(pack)
    cdef pack* ahead_i = ahead_p
    cdef pack* beyond_p = ahead_p
    cdef pack* beyond_i = ahead_p
    if 0 <= y + heading < lattice.height:
        onward = <pack*>row_at(lattice.coupling, z, y - back, 1)
        ahead_p = <pack*>row_at(lattice.into_p, z, y + heading, 2 + back)
        ahead_i = <pack*>row_at(lattice.into_i, z, y + heading, 2 + back)
    if volume and 0 <= z + heading < lattice.depth:
        inward = <pack*>row_at(lattice.coupling, z - back, y, 2)
        beyond_p = <pack*>row_at(lattice.into_p, z + heading, y, 4 + back)
        beyond_i = <pack*>row_at(lattice.into_i, z + heading, y, 4 + back)

    # Pack x is read before pack x − 1 is written, which needs one lane of it. So each quantity
    # is also held from the step before. `kept` is the node with the messages from behind.
    cdef pack kept_p, kept_i, cavity_p, cavity_i, rightward_p, rightward_i, part, new_p, new_i
    cdef pack last_kept_p = zero, last_kept_i = zero, last_cavity_p = zero, last_cavity_i = zero
    cdef pack sent_p = zero, sent_i = zero, from_left_p = zero, from_left_i = zero
    for x in range(n + 1):
        kept_p = kept_i = rightward_p = rightward_i = cavity_p = cavity_i = zero
        if x < n:
            if x * sizeof(pack) % CACHE_LINE == 0:
                for line in range(3):
                    prefetch(upcoming + 3 * x * sizeof(pack) + CACHE_LINE * line)
            kept_p = node_p[x] + at(left_p, (2 + back) * step_p, x)
            kept_i = node_i[x] + at(left_i, (2 + back) * step_i, x)
            if volume:
                kept_p = kept_p + at(left_p, (4 + back) * step_p, x)
                kept_i = kept_i + at(left_i, (4 + back) * step_i, x)
            rightward_p = kept_p + at(left_p, (3 - back) * step_p, x)
            rightward_i = kept_i + at(left_i, (3 - back) * step_i, x)
            if volume:
                rightward_p = rightward_p + at(left_p, (5 - back) * step_p, x)
                rightward_i = rightward_i + at(left_i, (5 - back) * step_i, x)
            cavity_p, cavity_i = rightward_p + right_p[x], rightward_i + right_i[x]
            rightward_p, rightward_i = rightward_p + left_p[x], rightward_i + left_i[x]
        if x > 0:
            new_p = after(last_cavity_p, cavity_p)
            part = transmission(along[x - 1], new_p)
            new_p, new_i = part * new_p, part * after(last_cavity_i, cavity_i)
            left_p[x - 1], right_p[x - 1] = from_left_p, new_p
            if means:
                left_i[x - 1], right_i[x - 1] = from_left_i, new_i
            last_kept_p = last_kept_p + from_left_p + new_p
            last_kept_i = last_kept_i + from_left_i + new_i
            new_p, new_i = last_kept_p, last_kept_i
            if volume:
                new_p = last_kept_p + at(left_p, (3 - back) * step_p, x - 1)
                new_i = last_kept_i + at(left_i, (3 - back) * step_i, x - 1)
                part = transmission(inward[x - 1], new_p)
                beyond_p[x - 1], beyond_i[x - 1] = part * new_p, part * new_i
                new_p = last_kept_p + at(left_p, (5 - back) * step_p, x - 1)
                new_i = last_kept_i + at(left_i, (5 - back) * step_i, x - 1)
            part = transmission(onward[x - 1], new_p)
            ahead_p[x - 1] = part * new_p
            if means:
                ahead_i[x - 1] = part * new_i
        if x < n:
            part = transmission(along[x], rightward_p)
            new_p, new_i = part * rightward_p, part * rightward_i
            from_left_p, from_left_i = before(sent_p, new_p), before(sent_i, new_i)
            sent_p, sent_i = new_p, new_i
        last_kept_p, last_kept_i, last_cavity_p, last_cavity_i = kept_p, kept_i, cavity_p, cavity_i


# A thread's turn at a band of rows: in one plane, or through all planes if they are coupled.
cdef struct Visit:
    Py_ssize_t z, band, number, first, stop


cdef inline Visit visit_of(const Lattice* lattice, Py_ssize_t z, Py_ssize_t task) noexcept nogil:
    cdef Py_ssize_t band = task % lattice.n_bands, n_even = (lattice.n_bands + 1) // 2
    band = 2 * band if band < n_even else 2 * (band - n_even) + 1
    return Visit(
        z, band, task // lattice.n_bands, band * lattice.band_rows,
        min((band + 1) * lattice.band_rows, lattice.height),
    )


cdef void pass_over(
    const Lattice* lattice, Visit visit, Visit upcoming, pack* scratch
) noexcept nogil:
    """Pass down and up a band in turn, and meanwhile prefetch the next band."""
    cdef Py_ssize_t n_sweeps = lattice.n_sweeps - visit.number * lattice.per_visit
    cdef Py_ssize_t turn, back, i, j, y, z
    cdef const char* wanted = <char*>row_at(lattice.node_p, upcoming.z, upcoming.first, 0)
    cdef const char* last = <char*>row_at(lattice.node_p, upcoming.z, upcoming.stop - 1, 0)
    for turn in range(2 * min(n_sweeps, lattice.per_visit)):
        back = turn % 2
        for i in range(lattice.depth if lattice.volume else 1):
            for j in range(visit.first, visit.stop):
                y = visit.first + visit.stop - 1 - j if back else j
                if lattice.volume:
                    z = lattice.depth - 1 - i if back else i
                    update_row(lattice, z, y, back, True, True, last, scratch)
                elif lattice.means:
                    update_row(lattice, visit.z, y, back, False, True, wanted, scratch)
                else:
                    update_row(lattice, visit.z, y, back, False, False, wanted, scratch)
                if wanted < last:
                    wanted += 3 * lattice.row_bytes


cdef double band_task(
    const Lattice* lattice, Py_ssize_t z, Py_ssize_t task, floating* scratch
) noexcept nogil:
    cdef Visit visit = visit_of(lattice, z, task)
    cdef Visit upcoming = visit_of(lattice, z, min(task + lattice.workers, lattice.n_tasks - 1))
    cdef int64_t* visited = lattice.visited + z * lattice.n_bands
    cdef Py_ssize_t other
    for other in range(max(visit.band - 1, 0), min(visit.band + 2, lattice.n_bands)):
        wait_for(&visited[other], visit.number + (visit.band % 2 if other != visit.band else 0))
    if floating is float:
        pass_over[floats](lattice, visit, upcoming, <floats*>scratch)
    else:
        pass_over[doubles](lattice, visit, upcoming, <doubles*>scratch)
    fetch_add(&visited[visit.band], 1)
    return 0


def sweep(
    int workers,
    const floating[:, :, ::view.contiguous] precision not None,
    const floating[:, :, ::view.contiguous] information not None,
    const floating[:, :, :, ::view.contiguous] coupling not None,
    floating[:, :, :, ::view.contiguous] message_precision not None,
    floating[:, :, :, ::view.contiguous] message_information not None,
    Py_ssize_t band_rows,
    int n_sweeps,
    int per_visit,
):
    """Update the messages by `n_sweeps` sweeps, each a pass down and a pass up.

    Rows must be whole cache lines long; pixels that fill them up get zero couplings along the row.
    A band gets `per_visit` sweeps while it is in cache. Even and odd bands take turns, and a band
    waits for its neighbours' turn to end, so the order of updates is the same for any `workers`.
    To save work where only variances are wanted, pass the precisions as the informations too.
    """
    cdef const Py_ssize_t* shape = precision.shape
    cdef Py_ssize_t n_axes = count_axes(message_precision.shape)
    cdef Lattice lattice
    lattice.node_p = locate("precision", precision, shape)
    lattice.node_i = locate("information", information, shape)
    lattice.coupling = locate_bundle("coupling", coupling, n_axes, shape)
    lattice.into_p = locate_bundle[floating]("messages", message_precision, 2 * n_axes, shape)
    lattice.into_i = locate_bundle[floating]("messages", message_information, 2 * n_axes, shape)
    lattice.depth, lattice.height = shape[0], shape[1]
    lattice.row_bytes = shape[2] * sizeof(floating)
    lattice.volume, lattice.means = n_axes == 3, lattice.into_i.data != lattice.into_p.data
    if not 1 <= band_rows <= lattice.height or per_visit < 1 or n_sweeps < 1:
        raise ValueError("a band must have from one row to all, and get at least one sweep")
    if lattice.row_bytes % CACHE_LINE:
        raise ValueError("rows must be a multiple of 64 bytes long")

    cdef Py_ssize_t planes = 1 if lattice.volume else lattice.depth
    lattice.band_rows, lattice.n_bands = band_rows, (lattice.height - 1) // band_rows + 1
    lattice.n_sweeps, lattice.per_visit = n_sweeps, per_visit
    lattice.n_tasks = ((n_sweeps - 1) // per_visit + 1) * lattice.n_bands
    lattice.workers = max(min(workers, (planes * lattice.n_bands + 1) // 2), 1)
    cdef int64_t[::1] visited = np.zeros(planes * lattice.n_bands, np.int64)
    lattice.visited = &visited[0]
    parallel_for(
        <Task>band_task[floating], &lattice, planes, lattice.n_tasks, 1, lattice.workers,
        CACHE_LINE + lattice.row_bytes,
    )
