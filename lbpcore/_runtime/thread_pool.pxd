from libc.stdint cimport int64_t

cdef extern from "support.h" nogil:
    int64_t fetch_add "lbp_fetch_add" (int64_t* counter, int64_t n)
    void wait_for "lbp_wait" (int64_t* counter, int64_t wanted)

cdef enum:
    CACHE_LINE = 64  # bytes

# One piece of a kernel's work: the i-th row, band or tile of plane z. `scratch` is the thread's
# own, starts on a cache line, and holds zeros until its first task.
ctypedef double (*Task)(const void* job, Py_ssize_t z, Py_ssize_t i, void* scratch) noexcept nogil

cdef double parallel_for(
    Task task, const void* job, Py_ssize_t depth, Py_ssize_t count, Py_ssize_t chunk_size,
    int workers, size_t scratch_bytes, bint in_order=*,
) except? -1
