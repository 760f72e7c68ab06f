"""Between pixels and sites: the mean of each block, and the blend of the blocks over each pixel."""

import numpy as np

from cython cimport view
from libc.stdint cimport int64_t

from .common cimport (
    Rows, check_bundle, check_shape, flush_subnormals, next_row, restore_mode, rows_of,
)
from .sites cimport find_sites, site_start


cdef inline void add_scaled(
    Py_ssize_t n, float weight, const float* restrict source, float* restrict out
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[x] += weight * source[x]


cdef inline void clear(Py_ssize_t n, float* out) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[x] = 0


cdef inline void add_shifted(
    Py_ssize_t n, const float* restrict source, Py_ssize_t shift, float* restrict out
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n - shift):
        out[x] = source[x] + source[x + shift]


def block_means(
    int64_t[::1] tickets not None,
    const float[:, :, ::view.contiguous] source not None,
    int side,
    float[:, :, ::view.contiguous] means not None,
):
    """Write the mean of `source` over the block at each site."""
    cdef Py_ssize_t[3] sites
    find_sites(source.shape, side, sites)
    check_shape("means", means.shape, sites)
    cdef Rows rows = rows_of(tickets, sites)
    cdef Py_ssize_t n = source.shape[2], top, i, span
    cdef float[:, ::1] scratch = np.empty((2, n), np.float32)
    cdef float* sums
    cdef float* spare
    cdef float share = <float>1 / (side * side)
    with nogil:
        while next_row(&rows):
            sums, spare = &scratch[0, 0], &scratch[1, 0]
            top = site_start(rows.y, source.shape[1], side)
            clear(n, sums)
            for i in range(side):
                add_scaled(n, share, &source[rows.z, top + i, 0], sums)
            span = 1
            while span < side:
                add_shifted(n - span + 1, sums, span, spare)
                sums, spare, span = spare, sums, 2 * span
            for i in range(sites[2]):
                means[rows.z, rows.y, i] = sums[site_start(i, n, side)]


cdef inline void repeat_each(
    Py_ssize_t n, int times, const float* restrict source, float* restrict out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int k
    for i in range(n):
        for k in range(times):
            out[i * times + k] = source[i]


cdef inline void spread_row(
    Py_ssize_t n, int step, const float* restrict repeated, const float* restrict quarters,
    float* restrict out,
) noexcept nogil:
    """A pixel lies in a different quarter of each of the last four blocks that have begun."""
    cdef Py_ssize_t x
    for x in range(n):
        out[x] = (
            repeated[x] * quarters[x] + repeated[x - step] * quarters[n + x]
            + repeated[x - 2 * step] * quarters[2 * n + x]
            + repeated[x - 3 * step] * quarters[3 * n + x]
        )


cdef inline void add_estimate(
    Py_ssize_t n, bint first, const float* restrict weight, const float* restrict risk,
    const float* restrict earlier, float* restrict total, float* restrict norm,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef float inverse
    if first:
        for x in range(n):
            inverse = <float>1 / risk[x]
            total[x], norm[x] = total[x] * inverse, weight[x] * inverse
    else:
        for x in range(n):
            inverse = <float>1 / risk[x]
            total[x], norm[x] = earlier[x] + total[x] * inverse, norm[x] + weight[x] * inverse


def blend(
    int64_t[::1] tickets not None,
    const float[:, :, :, ::view.contiguous] at_sites not None,
    const float[::1] window not None,
    const float[:, :, ::view.contiguous] earlier,
    float[:, :, ::view.contiguous] total not None,
    float[:, :, ::view.contiguous] norm not None,
):
    """Turn the `total` of ``blocks.shrink`` into its estimate over that estimate's variance.

    `at_sites` is that kernel's weights and risks. `norm` gets the inverse variance. Given an
    `earlier` total, both are added to what went before, so their ratio is a weighted mean.
    """
    cdef Py_ssize_t[3] sites
    find_sites(total.shape, window.shape[0], sites)
    check_bundle("at_sites", at_sites.shape, 2, sites)
    check_shape("norm", norm.shape, total.shape)
    cdef bint first = earlier is None
    if not first:
        check_shape("earlier", earlier.shape, total.shape)
    cdef Rows rows = rows_of(tickets, total.shape)
    cdef int side = window.shape[0], k
    cdef Py_ssize_t step = side // 4, n = total.shape[2], last = sites[2] - 1, site, inside, x, y, z
    cdef float[::1] row = np.empty(sites[2], np.float32)
    cdef float[::1] repeated = np.zeros(side + n, np.float32)
    cdef float[:, ::1] quarters = np.empty((4, n), np.float32)
    cdef float[:, ::1] spread = np.empty((2, n), np.float32)
    for site in range(4):
        for x in range(n):
            quarters[site, x] = window[site * step + (x & (step - 1))]
    cdef const float* before = NULL
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        while next_row(&rows):
            z, y = rows.z, rows.y
            for k in range(2):
                clear(sites[2], &row[0])
                for site in range(max(y // step - 3, 0), min(y // step + 2, sites[1])):
                    inside = y - site_start(site, total.shape[1], side)
                    if 0 <= inside < side:
                        add_scaled(sites[2], window[inside], &at_sites[k, z, site, 0], &row[0])
                if step == 2:
                    repeat_each(last, 2, &row[0], &repeated[side])
                elif step == 4:
                    repeat_each(last, 4, &row[0], &repeated[side])
                else:
                    repeat_each(last, 8, &row[0], &repeated[side])
                spread_row(n, step, &repeated[side], &quarters[0, 0], &spread[k, 0])
                add_scaled(side, row[last], &window[0], &spread[k, n - side])
            if not first:
                before = &earlier[z, y, 0]
            add_estimate(
                n, first, &spread[0, 0], &spread[1, 0], before, &total[z, y, 0], &norm[z, y, 0]
            )
        restore_mode(mode)
