"""What the messages say: each pixel's marginal, and the covariance across each edge."""

import numpy as np

from cython cimport floating, view
from libc.stdint cimport int64_t

from .common cimport (
    Rows, check_bundle, check_shape, count_axes, magnitude, next_row, row_max, row_sum, rows_of,
    tiny,
)

cdef enum:  # forms of the covariance s_ij
    NONE, PAPER, BETHE


cdef inline floating belief(
    floating node, const floating* into, Py_ssize_t step, bint deep
) noexcept nogil:
    cdef floating total = node + (into[0] + into[step]) + (into[2 * step] + into[3 * step])
    return total + (into[4 * step] + into[5 * step]) if deep else total


cdef inline void variance_row(
    Py_ssize_t n, bint deep, const floating* restrict node, const floating* restrict into,
    Py_ssize_t step, floating* restrict variance,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef floating one = 1
    for x in range(n):
        variance[x] = one / (belief(node[x], into + x, step, deep) + tiny(one))


cdef inline void mean_row(
    Py_ssize_t n, bint deep, const floating* restrict node, const floating* restrict into,
    Py_ssize_t step, const floating* restrict variance, floating* restrict mean,
    floating* restrict moved,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef floating value
    for x in range(n):
        value = belief(node[x], into + x, step, deep) * variance[x]
        moved[x] = magnitude(value - mean[x])
        mean[x] = value


def marginals(
    int64_t[::1] tickets not None,
    const floating[:, :, ::view.contiguous] precision not None,
    const floating[:, :, ::view.contiguous] information not None,
    const floating[:, :, :, ::view.contiguous] message_precision not None,
    const floating[:, :, :, ::view.contiguous] message_information not None,
    floating[:, :, ::view.contiguous] mean,
    floating[:, :, ::view.contiguous] variance,
):
    """Write the fields `mean` (m) and `variance` (σ²); either may be None.

    Returns the most by which this thread changed a mean.
    """
    cdef Rows rows = rows_of(tickets, precision.shape)
    cdef bint deep = count_axes(message_precision.shape, precision.shape) == 3
    cdef bint has_mean = mean is not None, has_variance = variance is not None
    check_shape("information", information.shape, precision.shape)
    check_shape("message_information", message_information.shape, message_precision.shape, 4)
    if has_mean:
        check_shape("mean", mean.shape, precision.shape)
    if has_variance:
        check_shape("variance", variance.shape, precision.shape)
    cdef Py_ssize_t n = precision.shape[2], size = sizeof(floating), y, z
    cdef floating[:, ::1] scratch = np.empty((2, n), f"f{size}")
    cdef floating* spread
    cdef double moved = 0
    with nogil:
        while next_row(&rows):
            z, y = rows.z, rows.y
            spread = &variance[z, y, 0] if has_variance else &scratch[0, 0]
            variance_row(
                n, deep, &precision[z, y, 0], &message_precision[0, z, y, 0],
                message_precision.strides[0] // size, spread,
            )
            if has_mean:
                mean_row(
                    n, deep, &information[z, y, 0], &message_information[0, z, y, 0],
                    message_information.strides[0] // size, spread, &mean[z, y, 0], &scratch[1, 0],
                )
                moved = max(moved, row_max(&scratch[1, 0], n))
    return moved


cdef inline void covariance_row(
    Py_ssize_t n, int form, const floating* restrict coupling, const floating* restrict forward,
    const floating* restrict backward, floating* restrict covariance,
) noexcept nogil:
    """The paper prints s = (α − γ_ij)(α − γ_ji) / α³. Its two-pixel belief has s / (1 − αs)."""
    cdef Py_ssize_t x
    cdef floating one = 1, inverse, a, b, s
    for x in range(n):
        inverse = one / (coupling[x] + tiny(one))
        a, b = forward[x] * inverse, backward[x] * inverse
        s = (one - a) * (one - b) * inverse
        if form == BETHE:
            s = s / (a + b - a * b + tiny(one))
        covariance[x] = s if coupling[x] > 0 and form != NONE else <floating>0


cdef inline Py_ssize_t edges_in_row(
    const Py_ssize_t* shape, Py_ssize_t axis, Py_ssize_t z, Py_ssize_t y
) noexcept nogil:
    if axis == 0:
        return shape[2] - 1
    return shape[2] if (y + 1 < shape[1] if axis == 1 else z + 1 < shape[0]) else 0


def covariances(
    int64_t[::1] tickets not None,
    const floating[:, :, :, ::view.contiguous] coupling not None,
    const floating[:, :, :, ::view.contiguous] message_precision not None,
    int form,
    floating[:, :, :, ::view.contiguous] covariance not None,
):
    """Write each edge's s_ij to `covariance`, which is laid out like `coupling`."""
    cdef const Py_ssize_t* shape = &coupling.shape[1]
    cdef Rows rows = rows_of(tickets, shape)
    cdef Py_ssize_t n_axes = count_axes(message_precision.shape, shape), k, n, y, z
    check_bundle("coupling", coupling.shape, n_axes, shape)
    check_bundle("covariance", covariance.shape, n_axes, shape)
    with nogil:
        while next_row(&rows):
            z, y = rows.z, rows.y
            for k in range(n_axes):
                n = edges_in_row(shape, k, z, y)
                if n:
                    covariance_row(
                        n, form, &coupling[k, z, y, 0],
                        &message_precision[2 * k, z + (k == 2), y + (k == 1), <int>(k == 0)],
                        &message_precision[2 * k + 1, z, y, 0], &covariance[k, z, y, 0],
                    )


cdef inline void expected_square_row(
    Py_ssize_t n, const floating* restrict mean, const floating* restrict next_mean,
    const floating* restrict variance, const floating* restrict next_variance,
    const floating* restrict covariance, floating* restrict total,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef floating step
    for x in range(n):
        step = next_mean[x] - mean[x]
        total[x] += step * step + (variance[x] - covariance[x]) + (next_variance[x] - covariance[x])


cdef inline void second_moment_row(
    Py_ssize_t n, const floating* restrict mean, floating centre,
    const floating* restrict variance, floating* restrict moment,
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        moment[x] = (mean[x] + centre) * (mean[x] + centre) + variance[x]


def moments(
    int64_t[::1] tickets not None,
    const floating[:, :, :, ::view.contiguous] coupling not None,
    const floating[:, :, :, ::view.contiguous] message_precision not None,
    const floating[:, :, ::view.contiguous] mean not None,
    const floating[:, :, ::view.contiguous] variance not None,
    double centre,
    int form,
    double[:, :, ::1] sums not None,
):
    """The sums that an M-step needs, for the field x = `centre` + `mean`, row by row.

    `sums` has the shape (2, depth, height): ⟨(x_i − x_j)²⟩ over edges, and ⟨x_i²⟩ over pixels.
    """
    cdef Rows rows = rows_of(tickets, mean.shape)
    cdef Py_ssize_t n_axes = count_axes(message_precision.shape, mean.shape)
    cdef Py_ssize_t width = mean.shape[2], k, n, x, y, z, x1, y1, z1
    check_bundle("coupling", coupling.shape, n_axes, mean.shape)
    check_shape("variance", variance.shape, mean.shape)
    check_shape("sums", sums.shape, [2, mean.shape[0], mean.shape[1]])
    cdef floating[:, ::1] scratch = np.empty((2, width), f"f{sizeof(floating)}")
    with nogil:
        while next_row(&rows):
            z, y = rows.z, rows.y
            for x in range(width):
                scratch[0, x] = 0
            for k in range(n_axes):
                n = edges_in_row(mean.shape, k, z, y)
                if n:
                    z1, y1, x1 = z + (k == 2), y + (k == 1), k == 0
                    covariance_row(
                        n, form, &coupling[k, z, y, 0], &message_precision[2 * k, z1, y1, x1],
                        &message_precision[2 * k + 1, z, y, 0], &scratch[1, 0],
                    )
                    expected_square_row(
                        n, &mean[z, y, 0], &mean[z1, y1, x1], &variance[z, y, 0],
                        &variance[z1, y1, x1], &scratch[1, 0], &scratch[0, 0],
                    )
            sums[0, z, y] = row_sum(&scratch[0, 0], width)
            second_moment_row(
                width, &mean[z, y, 0], <floating>centre, &variance[z, y, 0], &scratch[0, 0]
            )
            sums[1, z, y] = row_sum(&scratch[0, 0], width)
