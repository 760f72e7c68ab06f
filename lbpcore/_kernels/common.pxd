# What all kernels share: array types, the sharing of work, sums, and scalar mathematics.
#
# A *field* has one value per pixel and the shape (depth, height, width); an image has depth 1,
# and a stack of images is a field whose depth is not coupled.
# A *bundle* is several fields, (n, depth, height, width). Only the last axis need be contiguous.
# `tickets` is a counter that starts at 0 and is shared by all threads that run one call: each
# takes the next piece of work from it until none is left. No result depends on who took what.

from cython cimport floating, view
from libc.math cimport exp, fabs, fabsf, sqrt, sqrtf
from libc.stdint cimport int64_t

cdef extern from "support.h" nogil:
    int64_t fetch_add "lbp_fetch_add" (int64_t* counter, int64_t n)
    int64_t load "lbp_load" (int64_t* counter)
    void give_way "lbp_yield" ()
    unsigned flush_subnormals "lbp_flush_subnormals" ()
    void restore_mode "lbp_restore_mode" (unsigned mode)
    float expf "lbp_expf" (float x)

cdef enum:
    PARTIAL_SUMS = 16  # kept side by side, the same for every instruction set
    # A ticket is a 32nd of a field, within these bounds. The upper is a huge page of floats: two
    # threads that touch a new page together wait for one another.
    FEWEST_PIXELS = 8192
    MOST_PIXELS = 524288


# Where the rows of a field or a bundle lie; the strides are in bytes.
cdef struct Grid:
    char* data
    Py_ssize_t field, plane, row


cdef inline Grid field_grid(const void* data, const Py_ssize_t* strides) noexcept nogil:
    return Grid(<char*>data, 0, strides[0], strides[1])


cdef inline Grid bundle_grid(const void* data, const Py_ssize_t* strides) noexcept nogil:
    return Grid(<char*>data, strides[0], strides[1], strides[2])


cdef inline void* row_at(Grid grid, Py_ssize_t z, Py_ssize_t y, Py_ssize_t k) noexcept nogil:
    return grid.data + k * grid.field + z * grid.plane + y * grid.row


# A thread's place among the rows of a field.
cdef struct Rows:
    int64_t* tickets
    Py_ssize_t height, total, share, at, stop, z, y


cdef inline Rows rows_of(int64_t[::1] tickets, const Py_ssize_t* shape) except *:
    if tickets.shape[0] < 1 or load(&tickets[0]) < 0:
        raise ValueError("tickets must hold a counter that starts at 0")
    if shape[0] < 1 or shape[1] < 1 or shape[2] < 1:
        raise ValueError("a field must not be empty")
    cdef Py_ssize_t total = shape[0] * shape[1], pixels = total * shape[2] // 32
    pixels = min(max(pixels, <Py_ssize_t>FEWEST_PIXELS), <Py_ssize_t>MOST_PIXELS)
    return Rows(&tickets[0], shape[1], total, 1 + pixels // shape[2], 0, 0, 0, 0)


cdef inline bint next_row(Rows* rows) noexcept nogil:
    """Move `rows.z` and `rows.y` to this thread's next row; false when all are taken."""
    rows.at += 1
    if rows.at >= rows.stop:
        rows.at = fetch_add(rows.tickets, rows.share)
        rows.stop = min(rows.at + rows.share, rows.total)
    rows.z = rows.at // rows.height
    rows.y = rows.at % rows.height
    return rows.at < rows.total


cdef inline void check_shape(
    str name, const Py_ssize_t* shape, const Py_ssize_t* expected, int ndim=3
) except *:
    cdef int axis
    for axis in range(ndim):
        if shape[axis] != expected[axis]:
            raise ValueError(f"{name} has length {shape[axis]} where {expected[axis]} is needed")


cdef inline void check_bundle(
    str name, const Py_ssize_t* shape, Py_ssize_t n, const Py_ssize_t* field
) except *:
    check_shape(name, shape, &n, 1)
    check_shape(name, shape + 1, field)


cdef inline object hold(object field, bint writable, const Py_ssize_t* shape, Grid* grid):
    """Check a float32 field, and locate it. `grid` is good for as long as the result is kept."""
    cdef const float[:, :, ::view.contiguous] checked = field
    if field is None or writable and memoryview(field).readonly:
        raise ValueError("a field is missing, or an output is read-only")
    check_shape("a field", checked.shape, shape)
    grid[0] = field_grid(&checked[0, 0, 0], checked.strides)
    return checked


cdef inline Py_ssize_t count_axes(const Py_ssize_t* messages, const Py_ssize_t* field) except -1:
    """Check a bundle of messages against its field, and say how many axes are coupled."""
    cdef Py_ssize_t n_axes = 3 if messages[0] == 6 else 2
    check_bundle("messages", messages, 2 * n_axes, field)
    return n_axes


cdef inline floating larger(floating a, floating b) noexcept nogil:
    return a if a > b else b


cdef inline floating smaller(floating a, floating b) noexcept nogil:
    return a if a < b else b


cdef inline floating tiny(floating _like) noexcept nogil:
    """Added to a denominator so that 0 / 0 is 0."""
    if floating is float:
        return <float>1e-36
    else:
        return 1e-300


cdef inline floating magnitude(floating x) noexcept nogil:
    if floating is float:
        return fabsf(x)
    else:
        return fabs(x)


cdef inline floating root(floating x) noexcept nogil:
    if floating is float:
        return sqrtf(x)
    else:
        return sqrt(x)


cdef inline floating exponential(floating x) noexcept nogil:
    if floating is float:
        return expf(x)
    else:
        return exp(x)


cdef inline double row_sum(const floating* restrict values, Py_ssize_t n) noexcept nogil:
    cdef double[PARTIAL_SUMS] lanes
    cdef double total = 0
    cdef Py_ssize_t i, j
    for j in range(PARTIAL_SUMS):
        lanes[j] = 0
    for i in range(n // PARTIAL_SUMS):
        for j in range(PARTIAL_SUMS):
            lanes[j] += values[i * PARTIAL_SUMS + j]
    for i in range(n - n % PARTIAL_SUMS, n):
        total += values[i]
    for j in range(PARTIAL_SUMS):
        total += lanes[j]
    return total


cdef inline floating row_max(floating* values, Py_ssize_t n) noexcept nogil:
    """The largest of `values`, found by folding them in half; this overwrites them."""
    cdef Py_ssize_t half
    while n > 1:
        half = n // 2
        n -= half
        keep_larger(values, values + n, half)
    return values[0]


cdef inline void keep_larger(
    floating* restrict a, const floating* restrict b, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        a[i] = larger(a[i], b[i])
