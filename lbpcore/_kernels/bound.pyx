"""Per-pixel updates for the variational bound on a binomial likelihood with K trials."""

import numpy as np

from cython cimport floating, view
from libc.stdint cimport int64_t

from .common cimport (
    Rows, check_shape, exponential, larger, magnitude, next_row, root, row_max, rows_of, smaller,
)


cdef inline void sites_row(
    Py_ssize_t n, floating trials, floating h, floating centre, floating faint,
    const floating* restrict counts, const floating* restrict proposed,
    const floating* restrict variance, floating* restrict mean, floating* restrict precision,
    floating* restrict curvature, floating* restrict information, floating* restrict moved,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef floating one = 1, two = 2, step, shift, m, size, xi, inverse, e, rest, tanh, beta, lack
    cdef floating slope, bend, square, shared
    for x in range(n):
        step = smaller(larger(proposed[x] - mean[x], -one), one)
        shift = mean[x] + step
        m = shift + centre
        size = magnitude(m)
        square = m * m + variance[x]
        xi = root(square)
        e = exponential(-two * xi)
        shared = one / (xi * (one + e) * (xi + size))  # one division for three
        inverse = shared * (one + e) * (xi + size)
        rest = two * e * shared * xi * (xi + size)  # 1 − tanh ξ, free of cancellation
        tanh = one - rest
        beta = trials * tanh * inverse
        if square < <floating>1e-4:
            beta = trials * (one - square * (<floating>(1 / 3.) - square * <floating>(2 / 15.)))
        # K − β|m|, which is about twice the intensity and so must not be taken as a difference.
        lack = trials * rest + beta * variance[x] * shared * xi * (one + e)
        slope = two * counts[x] - lack if m < 0 else two * (counts[x] - trials) + lack
        bend = (beta * variance[x] + trials * rest * (two - rest) * m * m) * inverse * inverse + h
        mean[x] = shift
        precision[x] = beta + h
        curvature[x] = bend
        information[x] = bend * shift + slope - h * m
        moved[x] = two * magnitude(step) * smaller(rest * (trials / (two * faint)), one)


def sites(
    int64_t[::1] tickets not None,
    const floating[:, :, ::view.contiguous] counts not None,
    const floating[:, :, ::view.contiguous] proposed not None,
    const floating[:, :, ::view.contiguous] variance not None,
    double trials,
    double h,
    double centre,
    double faint,
    floating[:, :, ::view.contiguous] mean not None,
    floating[:, :, ::view.contiguous] precision not None,
    floating[:, :, ::view.contiguous] curvature not None,
    floating[:, :, ::view.contiguous] information not None,
):
    """Move `mean` towards `proposed`, by at most 1, and write the node terms there.

    The field is m = `centre` + `mean`, and ξ = √(m² + σ²). `precision` gets the bound's
    β + h. `curvature` and `information` get the terms of a Newton step for `mean`: the slope of
    (β + h) m with ξ following m, and that slope times `mean` plus 2z − K − (β + h) m.

    Returns the largest relative change in intensity that this thread made, counting less in
    proportion where the intensity is below `faint`.
    """
    cdef Rows rows = rows_of(tickets, counts.shape)
    check_shape("proposed", proposed.shape, counts.shape)
    check_shape("variance", variance.shape, counts.shape)
    check_shape("mean", mean.shape, counts.shape)
    check_shape("precision", precision.shape, counts.shape)
    check_shape("curvature", curvature.shape, counts.shape)
    check_shape("information", information.shape, counts.shape)
    cdef Py_ssize_t n = counts.shape[2], y, z
    cdef floating[::1] scratch = np.empty(n, f"f{sizeof(floating)}")
    cdef double moved = 0
    with nogil:
        while next_row(&rows):
            z, y = rows.z, rows.y
            sites_row(
                n, <floating>trials, <floating>h, <floating>centre, <floating>faint,
                &counts[z, y, 0], &proposed[z, y, 0], &variance[z, y, 0], &mean[z, y, 0],
                &precision[z, y, 0], &curvature[z, y, 0], &information[z, y, 0], &scratch[0],
            )
            moved = max(moved, row_max(&scratch[0], n))
    return moved
