"""Between pixels and sites: the mean of each block, and the blend of the blocks over each pixel."""

import numpy as np

from cython cimport view
from libc.stdint cimport int64_t

from .common cimport Rows, check_shape, flush_subnormals, next_row, restore_mode, rows_of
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


cdef inline void spread_row(
    int side, Py_ssize_t n, Py_ssize_t n_sites, const float* restrict at_sites,
    const float* restrict window, float* restrict out,
) noexcept nogil:
    cdef Py_ssize_t phase, site
    clear(n, out)
    for phase in range(4):  # so that a store never overlaps the next load
        site = phase
        while site < n_sites:
            if side == 8:
                add_scaled(8, at_sites[site], window, out + site_start(site, n, 8))
            elif side == 16:
                add_scaled(16, at_sites[site], window, out + site_start(site, n, 16))
            else:
                add_scaled(32, at_sites[site], window, out + site_start(site, n, 32))
            site += 4


def spread(
    int64_t[::1] tickets not None,
    const float[:, :, ::view.contiguous] at_sites not None,
    const float[::1] window not None,
    float[:, :, ::view.contiguous] out not None,
):
    """Write the sum of all blocks' windows, each times the value at its site."""
    cdef Py_ssize_t[3] sites
    find_sites(out.shape, window.shape[0], sites)
    check_shape("at_sites", at_sites.shape, sites)
    cdef Rows rows = rows_of(tickets, out.shape)
    cdef int side = window.shape[0]
    cdef Py_ssize_t step = side // 4, site, inside
    cdef float[::1] row = np.empty(sites[2], np.float32)
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        while next_row(&rows):
            clear(sites[2], &row[0])
            for site in range(max(rows.y // step - 3, 0), min(rows.y // step + 2, sites[1])):
                inside = rows.y - site_start(site, out.shape[1], side)
                if 0 <= inside < side:
                    add_scaled(sites[2], window[inside], &at_sites[rows.z, site, 0], &row[0])
            spread_row(side, out.shape[2], sites[2], &row[0], &window[0], &out[rows.z, rows.y, 0])
        restore_mode(mode)
