# How a kernel checks its arrays, finds their rows, and loops over the rows in parallel.
#
# A *field* has one value per pixel and the shape (depth, height, width); an image has depth 1,
# and a stack of images is a field whose depth is not coupled.
# A *bundle* is several fields, (n, depth, height, width). Only the last axis need be contiguous.
#
# A kernel checks its arrays, puts their addresses in a *job* struct, and has `workers` threads run
# a *task* for each row, band or tile. No result depends on which thread ran which task.

from cpython.memoryview cimport PyMemoryView_GET_BUFFER
from cython cimport floating, view

from lbpcore._runtime.thread_pool cimport Task, parallel_for

cdef enum:
    # A thread takes a 32nd of a field at a time, within these bounds. The upper is a huge page of
    # floats: two threads that touch a new page together wait for one another.
    MIN_PIXELS = 8192
    MAX_PIXELS = 524288


# Where the rows of a field or a bundle lie; the strides are in bytes.
cdef struct Grid:
    char* data
    Py_ssize_t field, plane, row


cdef inline void* row_at(Grid grid, Py_ssize_t z, Py_ssize_t y, Py_ssize_t k) noexcept nogil:
    return grid.data + k * grid.field + z * grid.plane + y * grid.row


cdef inline double for_each_row(
    Task task, const void* job, const Py_ssize_t* shape, int workers, size_t scratch_bytes
) except? -1:
    """Do `task` for every row of a field of this shape."""
    cdef Py_ssize_t pixels = shape[0] * shape[1] * shape[2] // 32
    pixels = min(max(pixels, <Py_ssize_t>MIN_PIXELS), <Py_ssize_t>MAX_PIXELS)
    return parallel_for(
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


cdef inline object locate_buffer(
    str name, object field, bint writable, const Py_ssize_t* shape, Grid* grid
):
    """Check a float32 field, and locate it. `grid` is good for as long as the result is kept."""
    held = memoryview(field)
    cdef const Py_buffer* buffer = PyMemoryView_GET_BUFFER(held)
    if buffer.ndim != 3 or buffer.format[0] != b"f" or buffer.format[1] or buffer.suboffsets:
        raise ValueError(f"{name} must be an aligned float32 array with three axes")
    check_shape(name, buffer.shape, shape)
    if buffer.len < 1 or shape[2] > 1 and buffer.strides[2] != 4 or writable and buffer.readonly:
        raise ValueError(f"{name} must have contiguous rows, and be writable if it is an output")
    grid[0] = Grid(<char*>buffer.buf, 0, buffer.strides[0], buffer.strides[1])
    return held
