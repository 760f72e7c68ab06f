"""From messages to each pixel's marginal and each edge's covariance; and from means to messages."""

import numpy as np

from cython cimport floating, view

from lbpcore._kernels.messages cimport count_axes
from lbpcore._runtime.fields cimport Grid, for_each_row, locate, locate_bundle, row_at
from lbpcore._runtime.scalars cimport magnitude, row_max, row_sum, tiny
from lbpcore._runtime.thread_pool cimport Task

cdef enum:
    VECTOR = 16  # numbers that a vectorised loop takes at once, at most

cdef enum:  # forms of the covariance s_ij
    NONE, PAPER, BETHE

# A name that ends in _p is a precision, and one in _i an information.
cdef struct Job:
    Grid node_p, node_i, coupling, into_p, into_i, mean, variance, covariance
    const Py_ssize_t* shape
    Py_ssize_t n_axes
    int form
    double centre
    double* sums


cdef inline floating belief(
    floating node, const floating* into, Py_ssize_t step, bint volume
) noexcept nogil:
    cdef floating total = node + (into[0] + into[step]) + (into[2 * step] + into[3 * step])
    return total + (into[4 * step] + into[5 * step]) if volume else total


cdef inline void variance_row(
    Py_ssize_t n, bint volume, const floating* restrict node, const floating* restrict into,
    Py_ssize_t step, floating* restrict variance,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef floating one = 1
    for x in range(n):
        variance[x] = one / (belief(node[x], into + x, step, volume) + tiny(one))


cdef inline void mean_row(
    Py_ssize_t n, bint volume, const floating* restrict node, const floating* restrict into,
    Py_ssize_t step, const floating* restrict variance, floating* restrict mean,
    floating* restrict moved,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef floating value
    for x in range(n):
        value = belief(node[x], into + x, step, volume) * variance[x]
        moved[x] = magnitude(value - mean[x])
        mean[x] = value


cdef double marginals_task(
    const Job* job, Py_ssize_t z, Py_ssize_t y, floating* scratch
) noexcept nogil:
    cdef Py_ssize_t n = job.shape[2], size = sizeof(floating)
    cdef floating* variance = scratch + n
    if job.variance.data:
        variance = <floating*>row_at(job.variance, z, y, 0)
    variance_row(
        n, job.n_axes == 3, <floating*>row_at(job.node_p, z, y, 0),
        <floating*>row_at(job.into_p, z, y, 0), job.into_p.field // size, variance,
    )
    if not job.mean.data:
        return 0
    mean_row(
        n, job.n_axes == 3, <floating*>row_at(job.node_i, z, y, 0),
        <floating*>row_at(job.into_i, z, y, 0), job.into_i.field // size, variance,
        <floating*>row_at(job.mean, z, y, 0), scratch,
    )
    return row_max(scratch, n)


def marginals(
    int workers,
    const floating[:, :, ::view.contiguous] precision not None,
    const floating[:, :, ::view.contiguous] information not None,
    const floating[:, :, :, ::view.contiguous] message_precision not None,
    const floating[:, :, :, ::view.contiguous] message_information not None,
    floating[:, :, ::view.contiguous] mean,
    floating[:, :, ::view.contiguous] variance,
):
    """Write the fields `mean` (m) and `variance` (σ²); either may be None.

    Returns the largest change in a mean.
    """
    cdef Job job
    job.shape, job.n_axes = precision.shape, count_axes(message_precision.shape)
    job.node_p = locate("precision", precision, job.shape)
    job.node_i = locate("information", information, job.shape)
    job.into_p = locate_bundle("messages", message_precision, 2 * job.n_axes, job.shape)
    job.into_i = locate_bundle("messages", message_information, 2 * job.n_axes, job.shape)
    job.mean = locate[floating]("mean", mean, job.shape)
    job.variance = locate[floating]("variance", variance, job.shape)
    cdef size_t scratch_size = 2 * job.shape[2] * sizeof(floating)
    return for_each_row(<Task>marginals_task[floating], &job, job.shape, workers, scratch_size)


cdef inline floating covariance_of(
    int form, floating coupling, floating forward, floating backward
) noexcept nogil:
    """The paper prints s = (α − γ_ij)(α − γ_ji) / α³. Its two-pixel belief has s / (1 − αs)."""
    cdef floating one = 1, inverse = one / (coupling + tiny(one))
    cdef floating a = forward * inverse, b = backward * inverse
    cdef floating s = (one - a) * (one - b) * inverse
    if form == BETHE:
        s = s / (a + b - a * b + tiny(one))
    return s if form != NONE and coupling > 0 else <floating>0


cdef inline void edge_row(
    Py_ssize_t first, Py_ssize_t stop, int form, bint squares, const floating* restrict coupling,
    const floating* restrict forward, const floating* restrict backward,
    const floating* restrict mean, const floating* restrict next_mean,
    const floating* restrict variance, const floating* restrict next_variance,
    floating* restrict out,
) noexcept nogil:
    """Write s_ij; or, with `squares`, ⟨(x_i − x_j)²⟩."""
    cdef Py_ssize_t x
    cdef floating s, step
    for x in range(first, stop):
        s = covariance_of(form, coupling[x], forward[x], backward[x])
        if squares:
            step = next_mean[x] - mean[x]
            s = step * step + (variance[x] - s) + (next_variance[x] - s)
        out[x] = s


cdef inline Py_ssize_t edges_in_row(
    const Py_ssize_t* shape, Py_ssize_t axis, Py_ssize_t z, Py_ssize_t y
) noexcept nogil:
    if axis == 0:
        return shape[2] - 1
    return shape[2] if (y + 1 < shape[1] if axis == 1 else z + 1 < shape[0]) else 0


cdef inline floating* next_row(
    Grid grid, Py_ssize_t axis, Py_ssize_t z, Py_ssize_t y, Py_ssize_t k, floating* _like
) noexcept nogil:
    """The far ends of a row's edges along an axis."""
    return <floating*>row_at(grid, z + (axis == 2), y + (axis == 1), k) + <int>(axis == 0)


cdef inline void edges_of_form(
    const Job* job, int form, bint squares, Py_ssize_t axis, Py_ssize_t z, Py_ssize_t y,
    floating* out,
) noexcept nogil:
    """A ragged end is done as one more whole vector, which overlaps the one before."""
    cdef Py_ssize_t n = edges_in_row(job.shape, axis, z, y), first = 0
    cdef Py_ssize_t stop = n - n % VECTOR if n > VECTOR else n
    while first < stop:
        edge_row(
            first, stop, form, squares, <floating*>row_at(job.coupling, z, y, axis),
            next_row(job.into_p, axis, z, y, 2 * axis, out),
            <floating*>row_at(job.into_p, z, y, 2 * axis + 1),
            <floating*>row_at(job.mean, z, y, 0) if squares else out,
            next_row(job.mean, axis, z, y, 0, out) if squares else out,
            <floating*>row_at(job.variance, z, y, 0) if squares else out,
            next_row(job.variance, axis, z, y, 0, out) if squares else out, out,
        )
        first, stop = n - VECTOR if stop < n else n, n


cdef inline void write_edges(
    const Job* job, bint squares, Py_ssize_t axis, Py_ssize_t z, Py_ssize_t y, floating* out
) noexcept nogil:
    if job.form == PAPER:
        edges_of_form(job, PAPER, squares, axis, z, y, out)
    elif job.form == BETHE:
        edges_of_form(job, BETHE, squares, axis, z, y, out)
    else:
        edges_of_form(job, NONE, squares, axis, z, y, out)


cdef double covariances_task(
    const Job* job, Py_ssize_t z, Py_ssize_t y, floating* _scratch
) noexcept nogil:
    cdef Py_ssize_t axis
    for axis in range(job.n_axes):
        write_edges(job, False, axis, z, y, <floating*>row_at(job.covariance, z, y, axis))
    return 0


def covariances(
    int workers,
    const floating[:, :, :, ::view.contiguous] coupling not None,
    const floating[:, :, :, ::view.contiguous] message_precision not None,
    int form,
    floating[:, :, :, ::view.contiguous] covariance not None,
):
    """Write each edge's s_ij to `covariance`, which is laid out like `coupling`."""
    cdef Job job
    job.shape, job.n_axes, job.form = &coupling.shape[1], count_axes(message_precision.shape), form
    job.coupling = locate_bundle("coupling", coupling, job.n_axes, job.shape)
    job.into_p = locate_bundle("messages", message_precision, 2 * job.n_axes, job.shape)
    job.covariance = locate_bundle[floating]("covariance", covariance, job.n_axes, job.shape)
    for_each_row(<Task>covariances_task[floating], &job, job.shape, workers, 0)


cdef inline void second_moment_row(
    Py_ssize_t n, const floating* restrict mean, floating centre,
    const floating* restrict variance, floating* restrict moment,
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        moment[x] = (mean[x] + centre) * (mean[x] + centre) + variance[x]


cdef double moments_task(
    const Job* job, Py_ssize_t z, Py_ssize_t y, floating* scratch
) noexcept nogil:
    """`scratch` has a row for the pixels and one for each axis. Axis 0 leaves its last place 0."""
    cdef Py_ssize_t width = job.shape[2], row = z * job.shape[1] + y, used = width, axis
    second_moment_row(
        width, <floating*>row_at(job.mean, z, y, 0), <floating>job.centre,
        <floating*>row_at(job.variance, z, y, 0), scratch,
    )
    for axis in range(job.n_axes):
        if axis == 0 or edges_in_row(job.shape, axis, z, y):
            write_edges(job, True, axis, z, y, scratch + used)
            used += width
    job.sums[2 * row] = row_sum(scratch + width, used - width)
    job.sums[2 * row + 1] = row_sum(scratch, width)
    return 0


def moments(
    int workers,
    const floating[:, :, :, ::view.contiguous] coupling not None,
    const floating[:, :, :, ::view.contiguous] message_precision not None,
    const floating[:, :, ::view.contiguous] mean not None,
    const floating[:, :, ::view.contiguous] variance not None,
    double centre,
    int form,
):
    """What an M-step needs, for x = `centre` + `mean`: Σ⟨(x_i − x_j)²⟩ over edges, and Σ⟨x_i²⟩."""
    cdef Job job
    job.shape, job.n_axes = mean.shape, count_axes(message_precision.shape)
    job.centre, job.form = centre, form
    job.coupling = locate_bundle("coupling", coupling, job.n_axes, job.shape)
    job.into_p = locate_bundle("messages", message_precision, 2 * job.n_axes, job.shape)
    job.mean = locate("mean", mean, job.shape)
    job.variance = locate("variance", variance, job.shape)
    cdef double[:, ::1] sums = np.empty((job.shape[0] * job.shape[1], 2))
    job.sums = &sums[0, 0]
    cdef size_t scratch_size = (1 + job.n_axes) * job.shape[2] * sizeof(floating)
    for_each_row(<Task>moments_task[floating], &job, job.shape, workers, scratch_size)
    cdef double edges = 0, squares = 0
    cdef Py_ssize_t row
    for row in range(sums.shape[0]):
        edges, squares = edges + sums[row, 0], squares + sums[row, 1]
    return edges, squares


cdef inline void information_row(
    Py_ssize_t n, const floating* restrict coupling, const floating* restrict sender,
    const floating* restrict mean, const floating* restrict precision,
    floating* restrict information,
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        information[x] = precision[x] * mean[x] + coupling[x] * (sender[x] - mean[x])


cdef double set_means_task(
    const Job* job, Py_ssize_t z, Py_ssize_t y, floating* like
) noexcept nogil:
    cdef const floating* mean = <floating*>row_at(job.mean, z, y, 0)
    cdef const floating* coupling
    cdef const floating* neighbour
    cdef Py_ssize_t axis, n
    for axis in range(job.n_axes):
        n = edges_in_row(job.shape, axis, z, y)
        if n:
            coupling = <floating*>row_at(job.coupling, z, y, axis)
            neighbour = next_row(job.mean, axis, z, y, 0, like)
            information_row(
                n, coupling, mean, neighbour, next_row(job.into_p, axis, z, y, 2 * axis, like),
                next_row(job.into_i, axis, z, y, 2 * axis, like),
            )
            information_row(
                n, coupling, neighbour, mean, <floating*>row_at(job.into_p, z, y, 2 * axis + 1),
                <floating*>row_at(job.into_i, z, y, 2 * axis + 1),
            )
    return 0


def set_means(
    int workers,
    const floating[:, :, ::view.contiguous] mean not None,
    const floating[:, :, :, ::view.contiguous] coupling not None,
    const floating[:, :, :, ::view.contiguous] message_precision not None,
    floating[:, :, :, ::view.contiguous] message_information not None,
):
    """Set the information from i to j to γ m_j + α (m_i − m_j), as it is at LBP's fixed point."""
    cdef Job job
    job.shape, job.n_axes = mean.shape, count_axes(message_precision.shape)
    job.mean = locate("mean", mean, job.shape)
    job.coupling = locate_bundle("coupling", coupling, job.n_axes, job.shape)
    job.into_p = locate_bundle("messages", message_precision, 2 * job.n_axes, job.shape)
    job.into_i = locate_bundle[floating]("messages", message_information, 2 * job.n_axes, job.shape)
    for_each_row(<Task>set_means_task[floating], &job, job.shape, workers, 0)
