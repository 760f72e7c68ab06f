# A tile's ring buffer of rows, each transformed at every site, and the transforms in and out of it.
#
# Where a pack is wider than a block, blocks are *paired*: it holds the same piece of two.

from libc.string cimport memset

from lbpcore._api cimport (
    LANES, add_halves, floats, join, lane_of_halves, load, row_at, splat, store,
)
from poissonlbp._methods.sparse.blocks.cosine cimport local_copy
from poissonlbp._methods.sparse.blocks.tiles cimport Job, Tile


cdef inline float* ring_row(const Tile* tile, Py_ssize_t y) noexcept nogil:
    return tile.ring + tile.row_start[y & (tile.ring_rows - 1)]


cdef inline bint paired(int side) noexcept nogil:
    return LANES > side


cdef inline int columns_of(int side) noexcept nogil:
    return 1 if paired(side) else side // LANES


cdef inline floats piece(int side, const float* row, const float* other, int c) noexcept nogil:
    """The c-th pack of a block's row; `other` is that of its partner, if they are paired."""
    return join(row, other) if paired(side) else load(row + c * LANES)


cdef inline void add_piece(int side, float* row, float* other, int c, floats value) noexcept nogil:
    if paired(side):
        add_halves(row, other, value)
    else:
        store(row + c * LANES, load(row + c * LANES) + value)


cdef inline floats term(
    int side, const float* row, floats both, const float* matrix, int i, int c
) noexcept nogil:
    cdef floats value = lane_of_halves(both, i) if paired(side) else splat(row[i])
    return value * piece(side, matrix + i * side, matrix + i * side, c)


cdef inline floats times_matrix(
    int side, const float* row, const float* other, const float* matrix, int c
) noexcept nogil:
    """The c-th pack of `row` times `matrix`."""
    cdef floats both = piece(side, row, other, 0)
    cdef floats even = term(side, row, both, matrix, 0, c)
    cdef floats odd = term(side, row, both, matrix, 1, c)
    cdef int i
    for i in range(1, side // 2):
        even = even + term(side, row, both, matrix, 2 * i, c)
        odd = odd + term(side, row, both, matrix, 2 * i + 1, c)
    return even + odd


cdef inline void enter_row(int side, const Job* job, Tile* tile, Py_ssize_t y) noexcept nogil:
    """Transform row `y` at every site, into the ring."""
    cdef Py_ssize_t step = side // 4, last = job.shape[2] - side, plane, part, x, i
    cdef Py_ssize_t n = (tile.stop[2] - tile.first[2] + paired(side)) >> paired(side)
    cdef float[16 * 16] copy
    cdef const float* matrix = local_copy(side, job.transposed, copy)
    cdef const float* row
    cdef floats* out
    cdef int c
    for plane in range(job.planes):
        for part in range(1 + job.guided):
            row = <float*>row_at(job.guide if part else job.data, tile.z + plane, y, 0)
            out, x = <floats*>(ring_row(tile, y) + (3 * plane + part) * tile.part), tile.left
            for i in range(n):
                for c in range(columns_of(side)):
                    out[i * columns_of(side) + c] = times_matrix(
                        side, row + min(x, last), row + min(x + step, last), matrix, c
                    )
                x += step << paired(side)


cdef inline void leave_row(int side, const Job* job, Tile* tile, Py_ssize_t y) noexcept nogil:
    """Transform row `y` of the ring's sums back, into the tile's total, and clear it."""
    cdef Py_ssize_t step = side // 4, last = job.shape[2] - side - tile.left
    cdef Py_ssize_t n = tile.stop[2] - tile.first[2], plane, phase, i, j
    cdef float[16 * 16] copy
    cdef const float* matrix = local_copy(side, job.matrix, copy)
    cdef floats pixels
    cdef float* sums
    cdef float* total
    cdef int c
    for plane in range(job.planes):
        sums = ring_row(tile, y) + (3 * plane + 2) * tile.part
        total = tile.total + (plane * tile.height + y - tile.top) * tile.pitch
        memset(total, 0, tile.pitch * sizeof(float))
        for phase in range(4):  # so that a store never overlaps the next load
            i = phase
            while i < n:
                j = min(i + 4, n)  # the site after the last holds zeros
                for c in range(columns_of(side)):
                    pixels = times_matrix(side, sums + i * side, sums + j * side, matrix, c)
                    add_piece(
                        side, total + min(i * step, last), total + min(j * step, last), c,
                        pixels * piece(side, job.window, job.window, c),
                    )
                i += 4 << paired(side)
        memset(sums, 0, n * side * sizeof(float))
