"""In-place sweeps of Gaussian belief propagation on a lattice of two or three dimensions.

A message is stored at the pixel that receives it, as a precision (the paper's γ) and an
information (γμ). Field 2k of a bundle of messages comes from the previous pixel along axis k,
and field 2k + 1 from the next one, with k = 0 along a row, 1 down the rows and 2 in depth.
`coupling[k]` joins a pixel to the next one along axis k. Messages from outside stay zero.
"""

from cython cimport floating, view

from lbpcore._kernels.messages cimport count_axes
from lbpcore._runtime.fields cimport Grid, locate, locate_bundle, row_at
from lbpcore._runtime.pack cimport (
    doubles, doubles_after, doubles_before, floats, floats_after, floats_before, prefetch, splat,
)
from lbpcore._runtime.thread_pool cimport CACHE_LINE, Task, parallel_for

ctypedef fused pack:
    floats
    doubles

# A name that ends in _p is a precision, and one in _i an information.
cdef struct Lattice:
    Grid node_p, node_i, coupling, into_p, into_i
    Py_ssize_t depth, height, row_bytes
    bint volume, means
    Py_ssize_t band_rows, parity, n_sweeps  # the even or the odd bands get so many sweeps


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


cdef inline const char* row_to_fetch(
    const Lattice* lattice, Py_ssize_t z, Py_ssize_t y
) noexcept nogil:
    return <char*>row_at(lattice.node_p, z, min(y, lattice.height - 1), 0)


cdef void pass_over(
    const Lattice* lattice, Py_ssize_t plane, Py_ssize_t first, pack* scratch
) noexcept nogil:
    """Meanwhile prefetch the band after the next, which is likely to be this thread's next."""
    cdef Py_ssize_t stop = min(first + lattice.band_rows, lattice.height), turn, back, i, j, y, z
    cdef const char* wanted = row_to_fetch(lattice, plane, first + 2 * lattice.band_rows)
    cdef const char* last = row_to_fetch(lattice, plane, stop - 1 + 2 * lattice.band_rows)
    for turn in range(2 * lattice.n_sweeps):
        back = turn % 2
        for i in range(lattice.depth if lattice.volume else 1):
            for j in range(first, stop):
                y = first + stop - 1 - j if back else j
                if lattice.volume:
                    z = lattice.depth - 1 - i if back else i
                    update_row(lattice, z, y, back, True, True, last, scratch)
                elif lattice.means:
                    update_row(lattice, plane, y, back, False, True, wanted, scratch)
                else:
                    update_row(lattice, plane, y, back, False, False, wanted, scratch)
                if wanted < last:
                    wanted += 3 * lattice.row_bytes


cdef double band_task(
    const Lattice* lattice, Py_ssize_t plane, Py_ssize_t task, floating* scratch
) noexcept nogil:
    """Pass down and up a band of rows: in one plane, or through all planes if they are coupled."""
    cdef Py_ssize_t first = (2 * task + lattice.parity) * lattice.band_rows
    if floating is float:
        pass_over[floats](lattice, plane, first, <floats*>scratch)
    else:
        pass_over[doubles](lattice, plane, first, <doubles*>scratch)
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
    A band gets `per_visit` sweeps while it is in cache. Even and odd bands take turns, so the order
    of updates is the same for any `workers`.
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
    cdef Py_ssize_t n_bands = (lattice.height - 1) // band_rows + 1, left = n_sweeps, parity
    lattice.band_rows = band_rows
    while left:
        lattice.n_sweeps = min(left, per_visit) if n_bands > 1 else left
        left -= lattice.n_sweeps
        for parity in range(min(n_bands, 2)):
            lattice.parity = parity
            parallel_for(
                <Task>band_task[floating], &lattice, planes, (n_bands + 1 - parity) // 2, 1,
                workers, CACHE_LINE + lattice.row_bytes,
            )
