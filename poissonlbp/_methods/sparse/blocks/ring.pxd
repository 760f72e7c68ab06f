# A tile's ring buffer of rows, each transformed at every site, and the transforms in and out of it.
#
# Where a pack is wider than a block, blocks are *paired*: it holds the same piece of two.

from libc.string cimport memset

from lbpcore._api cimport (
    LANES, add_halves, floats, join, lane_of_halves, load, row_at, splat, store,
)
from poissonlbp._methods.sparse.blocks.tiles cimport SUMS, Job, Tile


cdef inline float* ring_row(const Job* job, const Tile* tile, Py_ssize_t y) noexcept nogil:
    return tile.ring + job.row_start[y & (job.ring_rows - 1)]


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


cdef inline int at_once(int side) noexcept nogil:
    """Rows of blocks, or pairs of them, whose products fill the registers."""
    return max(SUMS // columns_of(side), 1)


cdef inline void times_matrix(
    int side, const float** rows, const float* matrix, float* out
) noexcept nogil:
    """Multiply `at_once` rows, or pairs of rows, by `matrix`. `out` may overwrite them."""
    cdef int n = columns_of(side), i, k, c
    cdef floats[SUMS] both
    cdef floats[32] packs
    cdef floats value
    for k in range(at_once(side)):
        if paired(side):
            both[k] = join(rows[2 * k], rows[2 * k + 1])
        for c in range(n):
            packs[k * n + c] = splat(0)
    for i in range(side):
        for k in range(at_once(side)):
            value = lane_of_halves(both[k], i) if paired(side) else splat(rows[k][i])
            for c in range(n):
                packs[k * n + c] = packs[k * n + c] + value * piece(side, matrix, matrix, c)
        matrix += side
    for k in range(at_once(side) * n):
        store(out + k * LANES, packs[k])


cdef inline void enter_row(int side, const Job* job, Tile* tile, Py_ssize_t y) noexcept nogil:
    """Transform row `y` at every site, into the ring."""
    cdef Py_ssize_t step = side // 4, last = job.shape[2] - side, left = tile.left
    cdef Py_ssize_t n = tile.stop[2] - tile.first[2], plane, part, site
    cdef int n_rows = at_once(side) << paired(side), k
    cdef const float* rows[2 * SUMS]
    cdef const float* row
    cdef float* out
    for plane in range(job.planes):
        for part in range(1 + job.guided):
            row = <float*>row_at(job.guide if part else job.data, tile.z + plane, y, 0)
            out, site = ring_row(job, tile, y) + (3 * plane + part) * job.part, 0
            while site < n:
                for k in range(n_rows):
                    rows[k] = row + min(left + (site + k) * step, last)
                times_matrix(side, rows, job.transposed, out + site * side)
                site += n_rows


cdef inline void leave_row(int side, const Job* job, Tile* tile, Py_ssize_t y) noexcept nogil:
    """Transform row `y` of the ring's sums back, into the tile's total, and clear it."""
    cdef Py_ssize_t step = side // 4, last = job.shape[2] - side - tile.left
    cdef Py_ssize_t n = tile.stop[2] - tile.first[2], plane, phase, site, i, j
    cdef int n_rows = at_once(side) << paired(side), k, c
    cdef const float* rows[2 * SUMS]
    cdef float* sums
    cdef float* total
    for plane in range(job.planes):
        sums, site = ring_row(job, tile, y) + (3 * plane + 2) * job.part, 0
        while site < n:  # the sites after the last hold zeros
            for k in range(n_rows):
                rows[k] = sums + (site + k) * side
            times_matrix(side, rows, job.windowed, sums + site * side)
            site += n_rows
        total = tile.total + (plane * tile.height + y - tile.top) * job.pitch
        memset(total, 0, job.pitch * sizeof(float))
        for phase in range(4):  # so that a store never overlaps the next load
            i = phase
            while i < n:
                j = min(i + 4, n)
                for c in range(columns_of(side)):
                    add_piece(
                        side, total + min(i * step, last), total + min(j * step, last), c,
                        piece(side, sums + i * side, sums + j * side, c),
                    )
                i += 4 << paired(side)
        memset(sums, 0, n * side * sizeof(float))
