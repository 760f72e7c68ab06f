"""The greatest or the least value in a window around each pixel."""

from cython cimport view
from libc.string cimport memcpy

from lbpcore._api cimport Grid, Task, for_each_row, larger, locate, row_at, smaller

cdef struct Job:
    Grid source, out
    Py_ssize_t height, width, down, along
    bint greatest


cdef inline void take_in(
    Py_ssize_t n, bint greatest, const float* restrict values, float* restrict extreme
) noexcept nogil:
    cdef Py_ssize_t x
    if greatest:
        for x in range(n):
            extreme[x] = larger(extreme[x], values[x])
    else:
        for x in range(n):
            extreme[x] = smaller(extreme[x], values[x])


cdef double row_task(const Job* job, Py_ssize_t z, Py_ssize_t y, float* scratch) noexcept nogil:
    """First down the columns, into a row whose ends are repeated; then along that row."""
    cdef Py_ssize_t n = job.width, k
    cdef const float* own = <float*>row_at(job.source, z, y, 0)
    cdef float* out = <float*>row_at(job.out, z, y, 0)
    cdef float* middle = scratch + job.along
    memcpy(middle, own, n * sizeof(float))
    for k in range(max(y - job.down, 0), min(y + job.down + 1, job.height)):
        take_in(n, job.greatest, <float*>row_at(job.source, z, k, 0), middle)
    for k in range(job.along):
        scratch[k], middle[n + k] = middle[0], middle[n - 1]
    memcpy(out, scratch, n * sizeof(float))
    for k in range(1, 2 * job.along + 1):
        take_in(n, job.greatest, scratch + k, out)
    return 0


def extremes(
    int workers,
    const float[:, :, ::view.contiguous] source not None,
    Py_ssize_t down,
    Py_ssize_t along,
    bint greatest,
    float[:, :, ::view.contiguous] out not None,
):
    """In each plane, over the pixels up to `down` rows and `along` columns away."""
    if min(down, along) < 0:
        raise ValueError("a window's radii cannot be negative")
    cdef Job job
    job.source = locate("source", source, source.shape)
    job.out = locate[float]("out", out, source.shape)
    job.height, job.width, job.greatest = source.shape[1], source.shape[2], greatest
    job.down, job.along = min(down, job.height), min(along, job.width)
    for_each_row(<Task>row_task, &job, source.shape, workers, 3 * job.width * sizeof(float))
