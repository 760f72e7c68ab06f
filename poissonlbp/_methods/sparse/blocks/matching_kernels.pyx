"""For each block of an image, find the most similar blocks nearby."""

from cython cimport view
from libc.stdint cimport int32_t, uint8_t, uint32_t
from libc.string cimport memcpy

from lbpcore._api cimport (
    LANES, LINE, Grid, Task, check_shape, floats, load, locate, maximum, minimum, parallel_for,
    row_at, splat, store, tag,
)

# A block is 2×2 cells of 4×4 pixels, and there is one at every cell. Lanes are neighbouring cells,
# so a tile is copied with the four columns of a cell in four separate rows.
cdef enum:
    CELL = 4
    STEP = 2  # pixels between candidates
    BEST = 7
    MAX_STEPS = 8
    MARGIN = STEP * MAX_STEPS
    TILE_ROWS = 32  # blocks
    TILE_COLUMNS = 63  # blocks, which have 64 cells
    PITCH = 80  # floats in a row of the copy: 64 cells, and the margins
    COPY = CELL * (CELL * TILE_ROWS + CELL + 2 * MARGIN) * PITCH

cdef float OUTSIDE = 1e17  # far from any pixel, yet 64 of its squares are finite

cdef struct Job:
    Grid image
    const Py_ssize_t* shape
    Py_ssize_t n_rows, n_columns, along, n_offsets  # blocks; tiles in a row; candidates
    int32_t[256 * CELL] shifts  # in the copy, from a cell to each column of each candidate
    uint8_t* nearest


cdef void copy_tile(
    const Job* job, Py_ssize_t z, Py_ssize_t top, Py_ssize_t left, Py_ssize_t n_rows, float* tile
) noexcept nogil:
    cdef Py_ssize_t i, j, k, y, x
    cdef Py_ssize_t first = max(-left // CELL, 0)
    cdef Py_ssize_t stop = min((job.shape[2] - left) // CELL, PITCH)
    cdef const float* row
    for i in range(n_rows):
        y = top + i
        for j in range(CELL * PITCH):
            tile[j] = OUTSIDE
        if 0 <= y < job.shape[1]:
            row = <float*>row_at(job.image, z, y, 0)
            for j in range(first, stop):
                for k in range(CELL):
                    tile[k * PITCH + j] = row[left + CELL * j + k]
            if stop < PITCH:
                for x in range(left + CELL * stop, job.shape[2]):
                    tile[(x - left) % CELL * PITCH + stop] = row[x]
        tile += CELL * PITCH


cdef void compare_cells(
    const float* cells, Py_ssize_t n, const int32_t* shifts, Py_ssize_t n_offsets, float* distance
) noexcept nogil:
    """For each offset, each of a row of cells' squared distance from the cell that far away."""
    cdef floats[CELL * CELL] own
    cdef floats[CELL] sums
    cdef floats difference
    cdef const float* column
    cdef Py_ssize_t x = 0, i, k, o
    while x < n:
        for i in range(CELL * CELL):
            own[i] = load(cells + i * PITCH + x)
        for o in range(n_offsets):
            for k in range(CELL):
                column, sums[k] = cells + x + shifts[o * CELL + k], splat(0)
                for i in range(CELL):
                    difference = own[i * CELL + k] - load(column + i * CELL * PITCH)
                    sums[k] = sums[k] + difference * difference
            store(distance + o * PITCH + x, (sums[0] + sums[1]) + (sums[2] + sums[3]))
        x += LANES


cdef void keep_best(
    const float* upper, const float* lower, Py_ssize_t n, Py_ssize_t n_offsets, uint8_t* out
) noexcept nogil:
    """Sort the offsets by distance. Each index, kept in its distance's low bits, breaks ties."""
    cdef floats[BEST] best
    cdef floats key, other
    cdef uint32_t[LINE] bits
    cdef Py_ssize_t x = 0, o, k, lane, at
    while x < n:
        for k in range(BEST):
            best[k] = tag(splat(3e38), 0)
        for o in range(n_offsets):
            at = o * PITCH + x
            key = load(upper + at) + load(upper + at + 1) + load(lower + at) + load(lower + at + 1)
            key = tag(key + splat(1e-30), <int>o)
            for k in range(BEST):
                other = best[k]
                best[k], key = minimum(key, other), maximum(key, other)
        for k in range(BEST):
            memcpy(bits, &best[k], sizeof(floats))
            for lane in range(min(<Py_ssize_t>LANES, n - x)):
                out[(x + lane) * BEST + k] = <uint8_t>bits[lane]
        x += LANES


cdef double match_tile(const Job* job, Py_ssize_t z, Py_ssize_t number, float* tile) noexcept nogil:
    cdef Py_ssize_t top = number // job.along * TILE_ROWS, left = number % job.along * TILE_COLUMNS
    cdef Py_ssize_t height = min(<Py_ssize_t>TILE_ROWS, job.n_rows - top), i
    cdef Py_ssize_t width = min(<Py_ssize_t>TILE_COLUMNS, job.n_columns - left)
    cdef float* upper = tile + COPY
    cdef float* lower = upper + job.n_offsets * PITCH
    copy_tile(
        job, z, CELL * top - MARGIN, CELL * left - MARGIN, CELL * (height + 1) + 2 * MARGIN, tile
    )
    for i in range(height + 1):
        upper, lower = lower, upper
        compare_cells(
            tile + CELL * (CELL * i + MARGIN) * PITCH + MARGIN // CELL, width + 1, job.shifts,
            job.n_offsets, lower,
        )
        if i:
            keep_best(
                upper, lower, width, job.n_offsets,
                job.nearest + ((z * job.n_rows + top + i - 1) * job.n_columns + left) * BEST,
            )
    return 0


def match(
    int workers,
    const float[:, :, ::view.contiguous] image not None,
    const int32_t[:, ::1] offsets not None,
    uint8_t[:, :, :, ::1] nearest not None,
):
    """For the 8×8 block at every fourth pixel, list the 7 `offsets` at which it is best matched.

    An offset is (down, along), in steps of two pixels. `nearest` gets their indices, best first,
    and has the shape (depth, height // 4 − 1, width // 4 − 1, 7).
    """
    cdef Job job
    job.shape, job.image = image.shape, locate("image", image, image.shape)
    job.n_rows, job.n_columns = job.shape[1] // CELL - 1, job.shape[2] // CELL - 1
    job.n_offsets, job.along = offsets.shape[0], (job.n_columns - 1) // TILE_COLUMNS + 1
    check_shape("nearest", nearest.shape, [job.shape[0], job.n_rows, job.n_columns, BEST], 4)
    if job.n_rows < 1 or job.n_columns < 1:
        raise ValueError("the image must hold a block")
    if offsets.shape[1] != 2 or not BEST <= job.n_offsets <= 256:
        raise ValueError("there must be from 7 to 256 pairs of offsets")
    cdef Py_ssize_t i, across
    for i in range(2 * job.n_offsets):
        if not -MAX_STEPS <= offsets[i // 2, i % 2] <= MAX_STEPS:
            raise ValueError(f"an offset may be at most {MAX_STEPS} steps")

    for i in range(CELL * job.n_offsets):
        across = MARGIN + STEP * offsets[i // CELL, 1] + i % CELL
        job.shifts[i] = (STEP * offsets[i // CELL, 0] * CELL + across % CELL) * PITCH
        job.shifts[i] += (across // CELL) - MARGIN // CELL
    job.nearest = &nearest[0, 0, 0, 0]
    cdef Py_ssize_t tiles = ((job.n_rows - 1) // TILE_ROWS + 1) * job.along
    cdef size_t scratch_size = (COPY + 2 * job.n_offsets * PITCH) * sizeof(float)
    parallel_for(<Task>match_tile, &job, job.shape[0], tiles, 1, workers, scratch_size)
