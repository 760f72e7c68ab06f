# One piece of a kernel's work: the i-th row, band or tile of plane z. `scratch` is the thread's
# own, starts on a cache line, and holds zeros until its first piece.
ctypedef double (*Task)(const void* job, Py_ssize_t z, Py_ssize_t i, void* scratch) noexcept nogil

cdef double share(
    Task task, const void* job, Py_ssize_t depth, Py_ssize_t count, Py_ssize_t per_ticket,
    int workers, size_t scratch_bytes,
) except? -1
