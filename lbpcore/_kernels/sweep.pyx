"""In-place sweeps of Gaussian belief propagation on a lattice of two or three dimensions.

A message is stored at the pixel that receives it, as a precision (the paper's γ) and an
information (γμ). Field 2k of a bundle of messages comes from the previous pixel along axis k,
and field 2k + 1 from the next one, with k = 0 along a row, 1 down the rows and 2 in depth.
`coupling[k]` joins a pixel to the next one along axis k. Messages from outside stay zero.
"""

from cython cimport floating, view
from libc.stdint cimport int64_t

from .common cimport (
    Grid, bundle_grid, check_bundle, check_shape, count_axes, fetch_add, field_grid, give_way,
    load, row_at, rows_of,
)
from .pack cimport (
    doubles, doubles_after, doubles_before, floats, floats_after, floats_before, prefetch, splat,
)

from lbpcore import _buffers

ctypedef fused pack:
    floats
    doubles

# A name that ends in _p is a precision, and one in _i an information.
cdef struct Lattice:
    Grid node_p, node_i, coupling, into_p, into_i
    Py_ssize_t depth, height, row_bytes
    bint deep
    void* nowhere  # a row that takes the messages which leave the lattice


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


cdef inline pack passed(pack coupling, pack cavity) noexcept nogil:
    """The share of a pixel's cavity belief that crosses an edge; 0 / 0 is 0."""
    if pack is floats:
        return coupling / (coupling + splat(1e-36) + cavity)
    else:
        return coupling / (coupling + <double>1e-300 + cavity)


cdef inline pack at(const pack* row, Py_ssize_t field, Py_ssize_t x) noexcept nogil:
    return (<const pack*>(<const char*>row + field))[x]


cdef inline void update_row(
    const Lattice* lattice, Py_ssize_t z, Py_ssize_t y, Py_ssize_t back, bint deep,
    const char* upcoming, pack zero,
) noexcept nogil:
    """Renew the messages within a row from the old ones, then send on to the rows ahead."""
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
    cdef pack* ahead_p = <pack*>lattice.nowhere
    cdef pack* ahead_i = ahead_p
    cdef pack* beyond_p = ahead_p
    cdef pack* beyond_i = ahead_p
    if 0 <= y + heading < lattice.height:
        onward = <pack*>row_at(lattice.coupling, z, y - back, 1)
        ahead_p = <pack*>row_at(lattice.into_p, z, y + heading, 2 + back)
        ahead_i = <pack*>row_at(lattice.into_i, z, y + heading, 2 + back)
    if deep and 0 <= z + heading < lattice.depth:
        inward = <pack*>row_at(lattice.coupling, z - back, y, 2)
        beyond_p = <pack*>row_at(lattice.into_p, z + heading, y, 4 + back)
        beyond_i = <pack*>row_at(lattice.into_i, z + heading, y, 4 + back)

    # Pack x is read before pack x − 1 is written, which needs one lane of it. So each quantity
    # has a twin from the step before: `kept` is the node with the messages from behind.
    cdef pack kept_p, kept_i, cavity_p, cavity_i, upright_p, upright_i, share, new_p, new_i
    cdef pack last_kept_p = zero, last_kept_i = zero, last_cavity_p = zero, last_cavity_i = zero
    cdef pack sent_p = zero, sent_i = zero, from_left_p = zero, from_left_i = zero
    for x in range(n + 1):
        kept_p = kept_i = upright_p = upright_i = cavity_p = cavity_i = zero
        if x < n:
            if x * sizeof(pack) % 64 == 0:
                for line in range(3):
                    prefetch(upcoming + 3 * x * sizeof(pack) + 64 * line)
            kept_p = node_p[x] + at(left_p, (2 + back) * step_p, x)
            kept_i = node_i[x] + at(left_i, (2 + back) * step_i, x)
            if deep:
                kept_p = kept_p + at(left_p, (4 + back) * step_p, x)
                kept_i = kept_i + at(left_i, (4 + back) * step_i, x)
            upright_p = kept_p + at(left_p, (3 - back) * step_p, x)
            upright_i = kept_i + at(left_i, (3 - back) * step_i, x)
            if deep:
                upright_p = upright_p + at(left_p, (5 - back) * step_p, x)
                upright_i = upright_i + at(left_i, (5 - back) * step_i, x)
            cavity_p, cavity_i = upright_p + right_p[x], upright_i + right_i[x]
            upright_p, upright_i = upright_p + left_p[x], upright_i + left_i[x]
        if x > 0:
            new_p = after(last_cavity_p, cavity_p)
            share = passed(along[x - 1], new_p)
            new_p, new_i = share * new_p, share * after(last_cavity_i, cavity_i)
            left_p[x - 1], left_i[x - 1] = from_left_p, from_left_i
            right_p[x - 1], right_i[x - 1] = new_p, new_i
            last_kept_p = last_kept_p + from_left_p + new_p
            last_kept_i = last_kept_i + from_left_i + new_i
            new_p, new_i = last_kept_p, last_kept_i
            if deep:
                new_p = last_kept_p + at(left_p, (3 - back) * step_p, x - 1)
                new_i = last_kept_i + at(left_i, (3 - back) * step_i, x - 1)
                share = passed(inward[x - 1], new_p)
                beyond_p[x - 1], beyond_i[x - 1] = share * new_p, share * new_i
                new_p = last_kept_p + at(left_p, (5 - back) * step_p, x - 1)
                new_i = last_kept_i + at(left_i, (5 - back) * step_i, x - 1)
            share = passed(onward[x - 1], new_p)
            ahead_p[x - 1], ahead_i[x - 1] = share * new_p, share * new_i
        if x < n:
            share = passed(along[x], upright_p)
            new_p, new_i = share * upright_p, share * upright_i
            from_left_p, from_left_i = before(sent_p, new_p), before(sent_i, new_i)
            sent_p, sent_i = new_p, new_i
        last_kept_p, last_kept_i, last_cavity_p, last_cavity_i = kept_p, kept_i, cavity_p, cavity_i


# A thread's turn at a band of rows: in one plane, or through all planes if they are coupled.
cdef struct Visit:
    Py_ssize_t z, band, number, first, stop


cdef void pay(
    const Lattice* lattice, Visit visit, Visit upcoming, Py_ssize_t n_passes, const pack* zero
) noexcept nogil:
    """Pass down and up a band in turn, and meanwhile draw the next band into the cache."""
    cdef Py_ssize_t turn, back, i, j, y
    cdef const char* wanted = <char*>row_at(lattice.node_p, upcoming.z, upcoming.first, 0)
    cdef const char* last = <char*>row_at(lattice.node_p, upcoming.z, upcoming.stop - 1, 0)
    for turn in range(n_passes):
        back = turn % 2
        for i in range(lattice.depth if lattice.deep else 1):
            for j in range(visit.first, visit.stop):
                y = visit.first + visit.stop - 1 - j if back else j
                if lattice.deep:
                    update_row(
                        lattice, lattice.depth - 1 - i if back else i, y, back, True, last, zero[0]
                    )
                else:
                    update_row(lattice, visit.z, y, back, False, wanted, zero[0])
                    if wanted < last:
                        wanted += 3 * lattice.row_bytes


cdef inline Visit visit_of(
    int64_t ticket, Py_ssize_t n_visits, Py_ssize_t n_bands, Py_ssize_t rows, Py_ssize_t height
) noexcept nogil:
    cdef Py_ssize_t band = ticket % n_bands, n_even = (n_bands + 1) // 2
    band = 2 * band if band < n_even else 2 * (band - n_even) + 1
    return Visit(
        ticket // n_bands // n_visits, band, ticket // n_bands % n_visits,
        band * rows, min((band + 1) * rows, height),
    )


def sweep(
    int64_t[::1] tickets not None,
    int64_t[:, ::1] visited not None,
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
    `visited` (zeros, shared by the threads) has the shape (depth, number of bands). A band gets
    `per_visit` sweeps while it is in cache. Even and odd bands take turns, and a band waits for its
    neighbours' turn to end, so the order of updates is the same for any number of threads.
    """
    rows_of(tickets, precision.shape)
    cdef Py_ssize_t n_axes = count_axes(message_precision.shape, precision.shape)
    check_shape("information", information.shape, precision.shape)
    check_bundle("coupling", coupling.shape, n_axes, precision.shape)
    check_shape("message_information", message_information.shape, message_precision.shape, 4)
    cdef Py_ssize_t height = precision.shape[1], n_bands = visited.shape[1]
    if not 1 <= band_rows <= height or per_visit < 1 or n_sweeps < 1:
        raise ValueError("a band must have from one row to all, and get at least one sweep")
    check_shape("visited", visited.shape, [precision.shape[0], (height - 1) // band_rows + 1], 2)
    if precision.shape[2] * sizeof(floating) % 64:
        raise ValueError("rows must be a multiple of 64 bytes long")

    cdef floating[:, ::1] spare = _buffers.rows(2, precision.shape[2], f"f{sizeof(floating)}")
    cdef Lattice lattice
    lattice.node_p = field_grid(&precision[0, 0, 0], precision.strides)
    lattice.node_i = field_grid(&information[0, 0, 0], information.strides)
    lattice.coupling = bundle_grid(&coupling[0, 0, 0, 0], coupling.strides)
    lattice.into_p = bundle_grid(&message_precision[0, 0, 0, 0], message_precision.strides)
    lattice.into_i = bundle_grid(&message_information[0, 0, 0, 0], message_information.strides)
    lattice.depth, lattice.height, lattice.deep = precision.shape[0], height, n_axes == 3
    lattice.row_bytes, lattice.nowhere = precision.shape[2] * sizeof(floating), &spare[1, 0]
    cdef Py_ssize_t n_visits = (n_sweeps - 1) // per_visit + 1, other, n_passes
    cdef int64_t total = n_visits * n_bands * (1 if lattice.deep else lattice.depth), ticket
    cdef Visit visit, upcoming
    with nogil:
        ticket = fetch_add(&tickets[0], 1)
        while ticket < total:
            visit = visit_of(ticket, n_visits, n_bands, band_rows, height)
            ticket = fetch_add(&tickets[0], 1)
            upcoming = visit_of(min(ticket, total - 1), n_visits, n_bands, band_rows, height)
            for other in range(max(visit.band - 1, 0), min(visit.band + 2, n_bands)):
                while load(&visited[visit.z, other]) < visit.number + (
                    visit.band % 2 if other != visit.band else 0
                ):
                    give_way()
            n_passes = 2 * min(per_visit, n_sweeps - visit.number * per_visit)
            if floating is float:
                pay[floats](&lattice, visit, upcoming, n_passes, <floats*>&spare[0, 0])
            else:
                pay[doubles](&lattice, visit, upcoming, n_passes, <doubles*>&spare[0, 0])
            fetch_add(&visited[visit.z, visit.band], 1)
