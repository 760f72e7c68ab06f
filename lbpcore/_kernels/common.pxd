# What all kernels share: array types, the sharing of work, sums, and scalar mathematics.
#
# A *field* has one value per pixel and the shape (depth, height, width); an image has depth 1,
# and a stack of images is a field whose depth is not coupled.
# A *bundle* is several fields, (n, depth, height, width). Only the last axis need be contiguous.
#
# A kernel checks its arrays, notes where they lie in a *job*, and has `workers` threads do a *task*
# for each row, band or tile (see `_crew.pyx`). No result depends on which thread did what.

from cpython.memoryview cimport PyMemoryView_GET_BUFFER
from cython cimport floating, view
from libc.math cimport exp, fabs, fabsf, sqrt, sqrtf

from .._crew cimport Task, share

cdef extern from "support.h" nogil:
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


cdef inline void* row_at(Grid grid, Py_ssize_t z, Py_ssize_t y, Py_ssize_t k) noexcept nogil:
    return grid.data + k * grid.field + z * grid.plane + y * grid.row


cdef inline double each_row(
    Task task, const void* job, const Py_ssize_t* shape, int workers, size_t scratch_bytes
) except? -1:
    """Do `task` for every row of a field of this shape."""
    cdef Py_ssize_t pixels = shape[0] * shape[1] * shape[2] // 32
    pixels = min(max(pixels, <Py_ssize_t>FEWEST_PIXELS), <Py_ssize_t>MOST_PIXELS)
    return share(
        task, job, shape[0], shape[1], (pixels - 1) // shape[2] + 1, workers, scratch_bytes
    )


cdef inline void check_shape(
    str name, const Py_ssize_t* shape, const Py_ssize_t* expected, int ndim=3
) except *:
    cdef int axis
    for axis in range(ndim):
        if shape[axis] != expected[axis]:
            raise ValueError(f"{name} has length {shape[axis]} where {expected[axis]} is needed")


cdef inline Grid locate(
    str name, const floating[:, :, ::view.contiguous] field, const Py_ssize_t* shape
) except *:
    """Check that a field has this shape, and is not empty. The grid of None has no data."""
    if field is None:
        return Grid(NULL, 0, 0, 0)
    check_shape(name, field.shape, shape)
    if shape[0] < 1 or shape[1] < 1 or shape[2] < 1:
        raise ValueError(f"{name} must not be empty")
    return Grid(<char*>&field[0, 0, 0], 0, field.strides[0], field.strides[1])


cdef inline Grid locate_bundle(
    str name, const floating[:, :, :, ::view.contiguous] bundle, Py_ssize_t n,
    const Py_ssize_t* shape,
) except *:
    check_shape(name, bundle.shape, &n, 1)
    check_shape(name, &bundle.shape[1], shape)
    if shape[0] < 1 or shape[1] < 1 or shape[2] < 1:
        raise ValueError(f"{name} must not be empty")
    return Grid(<char*>&bundle[0, 0, 0, 0], bundle.strides[0], bundle.strides[1], bundle.strides[2])


cdef inline object hold(object field, bint writable, const Py_ssize_t* shape, Grid* grid):
    """Check a float32 field, and locate it. `grid` is good for as long as the result is kept."""
    held = memoryview(field)
    cdef const Py_buffer* buffer = PyMemoryView_GET_BUFFER(held)
    if buffer.ndim != 3 or buffer.format[0] != b"f" or buffer.format[1] or buffer.suboffsets:
        raise ValueError("a field must be an aligned float32 array with three axes")
    check_shape("a field", buffer.shape, shape)
    if buffer.len < 1 or shape[2] > 1 and buffer.strides[2] != 4 or writable and buffer.readonly:
        raise ValueError("a field must have contiguous rows, and an output must be writable")
    grid[0] = Grid(<char*>buffer.buf, 0, buffer.strides[0], buffer.strides[1])
    return held


cdef inline Py_ssize_t count_axes(const Py_ssize_t* messages) noexcept:
    """How many axes are coupled, by the shape of a bundle of messages."""
    return 3 if messages[0] == 6 else 2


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
    cdef floating[PARTIAL_SUMS] lanes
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
