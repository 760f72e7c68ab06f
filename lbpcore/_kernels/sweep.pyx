"""In-place sweeps of Gaussian belief propagation on a lattice of two or three dimensions.

A message is stored at the pixel that receives it, as a precision (the paper's γ) and an
information (γμ). Field 2k of a bundle of messages comes from the previous pixel along axis k,
and field 2k + 1 from the next one, with k = 0 along a row, 1 down the rows and 2 in depth.
`coupling[k]` joins a pixel to the next one along axis k. Messages from outside stay zero.
"""

import numpy as np

from cython cimport floating, view
from libc.stdint cimport int64_t

from .common cimport check_bundle, check_shape, count_axes, fetch_add, give_way, load, rows_of, tiny


# A switch that is a type, so that each loop is compiled both ways and holds no branch.
ctypedef char WithMeans
ctypedef short PrecisionsOnly
ctypedef fused Mode:
    WithMeans
    PrecisionsOnly


cdef inline floating passed(floating coupling, floating cavity) noexcept nogil:
    """The share of a pixel's cavity belief that crosses an edge."""
    return coupling / (coupling + tiny(coupling) + cavity)


# In the three loops below, a name that ends in _p is a precision and one in _i an information.
# Each loop holds a division, so that the divider works while memory is read and written.

cdef inline void start_row(
    Py_ssize_t n, Mode mode, const floating* restrict coupling,
    const floating* restrict node_p, const floating* restrict node_i,
    const floating* restrict into_p, const floating* restrict into_i,
    Py_ssize_t step_p, Py_ssize_t step_i,
    floating* restrict rightward_p, floating* restrict rightward_i,
    floating* restrict cavity_p, floating* restrict cavity_i,
) noexcept nogil:
    """From the old messages: what each pixel sends right, and its cavity towards the left."""
    cdef Py_ssize_t x
    cdef floating upright, cavity, share
    for x in range(n):
        upright = node_p[x] + into_p[2 * step_p + x] + into_p[3 * step_p + x]
        cavity = upright + into_p[x]
        share = passed(coupling[x], cavity)
        rightward_p[x] = share * cavity
        cavity_p[x] = upright + into_p[step_p + x]
        if Mode is WithMeans:
            upright = node_i[x] + into_i[2 * step_i + x] + into_i[3 * step_i + x]
            rightward_i[x] = share * (upright + into_i[x])
            cavity_i[x] = upright + into_i[step_i + x]


cdef inline void finish_row(
    Py_ssize_t n, Mode mode,
    const floating* restrict coupling, const floating* restrict onward,
    const floating* restrict node_p, const floating* restrict node_i,
    const floating* restrict behind_p, const floating* restrict behind_i,
    const floating* restrict rightward_p, const floating* restrict rightward_i,
    const floating* restrict cavity_p, const floating* restrict cavity_i,
    floating* restrict left_p, floating* restrict left_i,
    floating* restrict right_p, floating* restrict right_i,
    floating* restrict ahead_p, floating* restrict ahead_i,
) noexcept nogil:
    """Store the new messages within the row, and send on to the row ahead."""
    cdef Py_ssize_t x
    cdef floating share, across, cavity, message
    for x in range(n):
        share = passed(coupling[x], cavity_p[x + 1])
        message = share * cavity_p[x + 1]
        right_p[x] = message
        left_p[x] = rightward_p[x - 1]
        cavity = node_p[x] + behind_p[x] + rightward_p[x - 1] + message
        across = passed(onward[x], cavity)
        ahead_p[x] = across * cavity
        if Mode is WithMeans:
            message = share * cavity_i[x + 1]
            right_i[x] = message
            left_i[x] = rightward_i[x - 1]
            ahead_i[x] = across * (node_i[x] + behind_i[x] + rightward_i[x - 1] + message)


cdef inline void send_in_depth(
    Py_ssize_t n, Mode mode, const floating* restrict coupling,
    const floating* restrict node_p, const floating* restrict node_i,
    const floating* restrict into_p, const floating* restrict into_i,
    Py_ssize_t step_p, Py_ssize_t step_i, Py_ssize_t behind,
    floating* restrict ahead_p, floating* restrict ahead_i,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef floating cavity, share
    for x in range(n):
        cavity = node_p[x] + into_p[behind * step_p + x] + in_plane(into_p + x, step_p)
        share = passed(coupling[x], cavity)
        ahead_p[x] = share * cavity
        if Mode is WithMeans:
            ahead_i[x] = share * (
                node_i[x] + into_i[behind * step_i + x] + in_plane(into_i + x, step_i)
            )


cdef inline floating in_plane(const floating* into, Py_ssize_t step) noexcept nogil:
    return (into[0] + into[step]) + (into[2 * step] + into[3 * step])


cdef inline void add_depth(
    Py_ssize_t n, const floating* restrict node, const floating* restrict into, Py_ssize_t step,
    floating* restrict total,
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        total[x] = node[x] + into[4 * step + x] + into[5 * step + x]


cdef void pass_over(
    Py_ssize_t first, Py_ssize_t stop, Py_ssize_t back, Mode mode,
    const floating[:, :, ::view.contiguous] precision,
    const floating[:, :, ::view.contiguous] information,
    const floating[:, :, :, ::view.contiguous] coupling,
    floating[:, :, :, ::view.contiguous] into_p, floating[:, :, :, ::view.contiguous] into_i,
    floating[:, ::1] scratch,
) noexcept nogil:
    """One pass over rows `first` to `stop` of every plane: onwards, or back if `back` is 1."""
    cdef Py_ssize_t depth = precision.shape[0], height = precision.shape[1]
    cdef Py_ssize_t n = precision.shape[2], heading = 1 - 2 * back, i, j, y, z
    cdef Py_ssize_t step_p = into_p.strides[0] // <Py_ssize_t>sizeof(floating)
    cdef Py_ssize_t step_i = into_i.strides[0] // <Py_ssize_t>sizeof(floating)
    cdef const floating* node_p
    cdef const floating* node_i
    cdef bint inside
    for i in range(depth):
        z = depth - 1 - i if back else i
        for j in range(first, stop):
            y = first + stop - 1 - j if back else j
            node_p, node_i = &precision[z, y, 0], &information[z, y, 0]
            if depth > 1:  # seen from within a plane, messages in depth are part of the node
                add_depth(n, node_p, &into_p[0, z, y, 0], step_p, &scratch[6, 16])
                add_depth(n, node_i, &into_i[0, z, y, 0], step_i, &scratch[7, 16])
                node_p, node_i = &scratch[6, 16], &scratch[7, 16]
            start_row(
                n, mode, &coupling[0, z, y, 0], node_p, node_i,
                &into_p[0, z, y, 0], &into_i[0, z, y, 0], step_p, step_i,
                &scratch[0, 16], &scratch[1, 16], &scratch[2, 16], &scratch[3, 16],
            )
            inside = 0 <= y + heading < height
            finish_row(
                n, mode, &coupling[0, z, y, 0], &coupling[1, z, y - back if inside else y, 0],
                node_p, node_i, &into_p[2 + back, z, y, 0], &into_i[2 + back, z, y, 0],
                &scratch[0, 16], &scratch[1, 16], &scratch[2, 16], &scratch[3, 16],
                &into_p[0, z, y, 0], &into_i[0, z, y, 0], &into_p[1, z, y, 0], &into_i[1, z, y, 0],
                &into_p[2 + back, z, y + heading, 0] if inside else &scratch[4, 16],
                &into_i[2 + back, z, y + heading, 0] if inside else &scratch[5, 16],
            )
            if 0 <= z + heading < depth:
                send_in_depth(
                    n, mode, &coupling[2, z - back, y, 0],
                    &precision[z, y, 0], &information[z, y, 0],
                    &into_p[0, z, y, 0], &into_i[0, z, y, 0], step_p, step_i, 4 + back,
                    &into_p[4 + back, z + heading, y, 0], &into_i[4 + back, z + heading, y, 0],
                )


def sweep(
    int64_t[::1] tickets not None,
    int64_t[::1] visited not None,
    const floating[:, :, ::view.contiguous] precision not None,
    const floating[:, :, ::view.contiguous] information not None,
    const floating[:, :, :, ::view.contiguous] coupling not None,
    floating[:, :, :, ::view.contiguous] message_precision not None,
    floating[:, :, :, ::view.contiguous] message_information not None,
    Py_ssize_t n_sweeps,
    Py_ssize_t per_visit,
    bint means,
):
    """Update the messages by `n_sweeps` sweeps, each a pass down and a pass up.

    The rows are cut into as many bands as `visited` (zeros, shared by the threads) is long. A
    band gets `per_visit` sweeps while it is in cache. Even and odd bands take turns, and a band
    waits for its neighbours' turn to end, so the order of updates is the same for any number of
    threads. With `means` false, only the precisions are updated.
    """
    rows_of(tickets, precision.shape)
    cdef Py_ssize_t n_axes = count_axes(message_precision.shape, precision.shape)
    check_shape("information", information.shape, precision.shape)
    check_bundle("coupling", coupling.shape, n_axes, precision.shape)
    check_shape("message_information", message_information.shape, message_precision.shape, 4)
    cdef Py_ssize_t height = precision.shape[1], n_bands = visited.shape[0]
    if not 1 <= n_bands <= height or per_visit < 1:
        raise ValueError("there must be from one band to one per row, and a sweep per visit")

    # Rows of work space, with zeros on both sides that stand for the outside of the lattice.
    cdef floating[:, ::1] scratch = np.zeros(
        (8, precision.shape[2] // 16 * 16 + 48), np.float32 if floating is float else np.float64
    )
    cdef Py_ssize_t n_even = (n_bands + 1) // 2, ticket, visit, band, other, turn, first, stop
    with nogil:
        while True:
            ticket = fetch_add(&tickets[0], 1)
            visit, band = ticket // n_bands, ticket % n_bands
            if visit * per_visit >= n_sweeps:
                break
            band = 2 * band if band < n_even else 2 * (band - n_even) + 1
            for other in range(max(band - 1, 0), min(band + 2, n_bands)):
                while load(&visited[other]) < visit + (band % 2 if other != band else 0):
                    give_way()
            first, stop = band * height // n_bands, (band + 1) * height // n_bands
            for turn in range(2 * min(per_visit, n_sweeps - visit * per_visit)):
                if means:
                    pass_over(
                        first, stop, turn % 2, <WithMeans>0, precision, information, coupling,
                        message_precision, message_information, scratch,
                    )
                else:
                    pass_over(
                        first, stop, turn % 2, <PrecisionsOnly>0, precision, information, coupling,
                        message_precision, message_information, scratch,
                    )
            fetch_add(&visited[band], 1)
