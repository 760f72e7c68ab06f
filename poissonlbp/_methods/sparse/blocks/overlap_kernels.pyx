"""Between pixels and sites: the mean of each block, and the blend of the blocks over each pixel."""

import numpy as np

from cython cimport view

from lbpcore._api cimport Grid, Task, for_each_row, locate, locate_bundle, row_at
from poissonlbp._methods.sparse.blocks.sites cimport find_sites, site_start

cdef struct Job:
    Grid source, means, at_sites, earlier, total, precision
    const Py_ssize_t* shape
    Py_ssize_t[3] sites
    int side
    const float* window
    const float* quarters  # of the window, each repeated along a row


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


cdef double means_task(const Job* job, Py_ssize_t z, Py_ssize_t site, float* sums) noexcept nogil:
    cdef Py_ssize_t n = job.shape[2], top = site_start(site, job.shape[1], job.side), span = 1, i
    cdef float* spare = sums + n
    cdef float* means = <float*>row_at(job.means, z, site, 0)
    clear(n, sums)
    for i in range(job.side):
        add_scaled(
            n, <float>1 / (job.side * job.side), <float*>row_at(job.source, z, top + i, 0), sums
        )
    while span < job.side:
        add_shifted(n - span + 1, sums, span, spare)
        sums, spare, span = spare, sums, 2 * span
    for i in range(job.sites[2]):
        means[i] = sums[site_start(i, n, job.side)]
    return 0


def block_means(
    int workers,
    const float[:, :, ::view.contiguous] source not None,
    int side,
    float[:, :, ::view.contiguous] means not None,
):
    """Write the mean of `source` over the block at each site."""
    cdef Job job
    job.shape, job.side = source.shape, side
    find_sites(job.shape, side, job.sites)
    job.source = locate("source", source, job.shape)
    job.means = locate[float]("means", means, job.sites)
    cdef Py_ssize_t[3] task_shape = [job.sites[0], job.sites[1], job.shape[2] * side // 4]
    for_each_row(<Task>means_task, &job, task_shape, workers, 2 * job.shape[2] * sizeof(float))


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
    Py_ssize_t n, bint first, const float* restrict weight, const float* restrict posterior,
    const float* restrict earlier, float* restrict total, float* restrict precision,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef float inverse
    if first:
        for x in range(n):
            inverse = <float>1 / posterior[x]
            total[x], precision[x] = total[x] * inverse, weight[x] * inverse
    else:
        for x in range(n):
            inverse = <float>1 / posterior[x]
            total[x] = earlier[x] + total[x] * inverse
            precision[x] = precision[x] + weight[x] * inverse


cdef double blend_task(const Job* job, Py_ssize_t z, Py_ssize_t y, float* spread) noexcept nogil:
    cdef Py_ssize_t side = job.side, step = side // 4, n = job.shape[2], last = job.sites[2] - 1
    cdef Py_ssize_t site, inside, k
    cdef float* row = spread + 2 * n
    cdef float* repeated = row + n + side  # zeros stay on both sides of it
    for k in range(2):
        clear(last + 1, row)
        for site in range(max(y // step - 3, 0), min(y // step + 2, job.sites[1])):
            inside = y - site_start(site, job.shape[1], side)
            if 0 <= inside < side:
                add_scaled(
                    last + 1, job.window[inside], <float*>row_at(job.at_sites, z, site, k), row
                )
        if step == 2:
            repeat_each(last, 2, row, repeated)
        elif step == 4:
            repeat_each(last, 4, row, repeated)
        else:
            repeat_each(last, 8, row, repeated)
        spread_row(n, step, repeated, job.quarters, spread + k * n)
        add_scaled(side, row[last], job.window, spread + (k + 1) * n - side)
    add_estimate(
        n, not job.earlier.data, spread, spread + n,
        <float*>row_at(job.earlier, z, y, 0) if job.earlier.data else NULL,
        <float*>row_at(job.total, z, y, 0), <float*>row_at(job.precision, z, y, 0),
    )
    return 0


def blend(
    int workers,
    const float[:, :, :, ::view.contiguous] at_sites not None,
    const float[::1] window not None,
    const float[:, :, ::view.contiguous] earlier,
    float[:, :, ::view.contiguous] total not None,
    float[:, :, ::view.contiguous] precision not None,
):
    """Turn the `total` of ``filtering_kernels.shrink`` into its estimate times its precision.

    `at_sites` is that kernel's `weights` and `posteriors`. `precision` gets the inverse of the
    posterior variance. Given an `earlier` total, both are added to what went before, so their
    ratio is a weighted mean.
    """
    cdef Job job
    job.shape, job.side = total.shape, window.shape[0]
    find_sites(job.shape, window.shape[0], job.sites)
    job.at_sites = locate_bundle("at_sites", at_sites, 2, job.sites)
    job.earlier = locate("earlier", earlier, job.shape)
    job.total = locate[float]("total", total, job.shape)
    job.precision = locate[float]("precision", precision, job.shape)
    cdef Py_ssize_t step = job.side // 4, n = job.shape[2], quarter, x
    cdef float[:, ::1] quarters = np.empty((4, n), np.float32)
    for quarter in range(4):
        for x in range(n):
            quarters[quarter, x] = window[quarter * step + (x & (step - 1))]
    job.window, job.quarters = &window[0], &quarters[0, 0]
    for_each_row(<Task>blend_task, &job, job.shape, workers, (4 * n + job.side) * sizeof(float))
