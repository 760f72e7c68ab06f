"""Average each pixel with those nearby whose features are like its own."""

from cython cimport view
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from lbpcore._api cimport (
    LANES, LINE, Grid, Task, above, floats, load, locate, locate_buffer, maximum, parallel_for,
    row_at, splat, store,
)

cdef enum:
    MAX_RADIUS = LINE
    TILE_ROWS = 64
    TILE_COLUMNS = 80  # narrow, so that the rows within reach stay in the first-level cache
    PITCH = TILE_COLUMNS + 2 * LINE
    MAX_FIELDS = 2  # to be averaged; there are as many features
    FALLOFF = (MAX_FIELDS + 2) * TILE_COLUMNS  # a row of work is the outputs, and then this
    ROW = FALLOFF + TILE_COLUMNS

cdef float OUTSIDE = 1e17  # a feature that no pixel is like

cdef struct Job:
    Grid[3 * MAX_FIELDS + 2] grids  # the fields, the features and the outputs
    Grid falloff
    const Py_ssize_t* shape
    Py_ssize_t n, n_outputs, along
    int radius
    int[2 * MAX_RADIUS + 1] reaches  # of the disc, up and down, in each of its columns

cdef struct Sums:
    floats falloff, weights, squares
    floats[MAX_FIELDS] own  # features
    floats[MAX_FIELDS] fields


cdef void copy_tile(
    const Job* job, Py_ssize_t z, Py_ssize_t top, Py_ssize_t left, Py_ssize_t n_rows, float* tile
) noexcept nogil:
    cdef Py_ssize_t first = max(left, 0), stop = min(left + PITCH, job.shape[2]), y, k, x
    cdef bint inside
    for y in range(top, top + n_rows):
        inside = 0 <= y < job.shape[1]
        for k in range(2 * job.n):
            if not inside or stop - first < PITCH:
                for x in range(PITCH):
                    tile[x] = OUTSIDE
            if inside:
                memcpy(
                    tile + (first - left), <float*>row_at(job.grids[k], z, y, 0) + first,
                    (stop - first) * sizeof(float),
                )
            tile += PITCH


cdef inline void begin(int n, Sums* sums, const float* centre, floats falloff) noexcept nogil:
    cdef int k
    sums.falloff = maximum(falloff, splat(1e-20))  # so that OUTSIDE never has weight
    sums.weights = sums.squares = splat(0)
    for k in range(n):
        sums.own[k], sums.fields[k] = load(centre + (n + k) * PITCH), splat(0)


cdef inline floats likeness(int n, const Sums* sums, const float* other) noexcept nogil:
    """The fourth root of the weight of the pack at `other`."""
    cdef floats difference = load(other + n * PITCH) - sums.own[0], value = difference * difference
    cdef int k
    for k in range(1, n):
        difference = load(other + (n + k) * PITCH) - sums.own[k]
        value = value + difference * difference
    return maximum(splat(1) - value * sums.falloff, splat(0))


cdef inline void add(
    int n, bint squares, Sums* sums, floats weight, const float* other
) noexcept nogil:
    cdef int k
    weight = weight * weight
    weight = weight * weight
    sums.weights = sums.weights + weight
    if squares:
        sums.squares = sums.squares + weight * weight
    for k in range(n):
        sums.fields[k] = sums.fields[k] + weight * load(other + k * PITCH)


cdef inline void finish(int n, const Sums* sums, floats wanted, float* out) noexcept nogil:
    cdef floats scale = wanted / sums.weights
    cdef int k
    for k in range(n):
        store(out + k * TILE_COLUMNS, sums.fields[k] * scale)
    store(out + n * TILE_COLUMNS, sums.squares * scale / sums.weights)
    store(out + (n + 1) * TILE_COLUMNS, sums.squares * scale)


cdef inline void average_packs(
    int n, bint squares, const Job* job, const float* centre, float* out
) noexcept nogil:
    """A pack and the one below it, which share the slow, unaligned reads of their neighbours.

    A neighbour is added one step after its likeness is begun, so that neither step is kept waiting.
    """
    cdef floats[2] falloff = [load(out + FALLOFF), load(out + ROW + FALLOFF)]
    cdef floats to_upper, to_lower, next_to_upper, next_to_lower
    cdef Sums upper, lower
    cdef const float* at
    cdef Py_ssize_t down = 2 * n * PITCH, dx, reach, _
    begin(n, &upper, centre, falloff[0])
    begin(n, &lower, centre + down, falloff[1])
    for dx in range(-job.radius, job.radius + 1):
        reach = job.reaches[job.radius + dx]
        at = centre + dx - reach * down
        to_upper, to_lower = likeness(n, &upper, at), splat(0)
        for _ in range(2 * reach):
            next_to_upper = likeness(n, &upper, at + down)
            next_to_lower = likeness(n, &lower, at + down)
            add(n, squares, &upper, to_upper, at)
            add(n, squares, &lower, to_lower, at)
            to_upper, to_lower, at = next_to_upper, next_to_lower, at + down
        next_to_lower = likeness(n, &lower, at + down)
        add(n, squares, &upper, to_upper, at)
        add(n, squares, &lower, to_lower, at)
        add(n, squares, &lower, next_to_lower, at + down)
    finish(n, &upper, above(falloff[0], splat(0)), out)
    finish(n, &lower, above(falloff[1], splat(0)), out + ROW)


cdef void average_rows(
    const Job* job, const float* centre, Py_ssize_t width, float* out
) noexcept nogil:
    cdef Py_ssize_t x = 0, lane, k
    cdef bint wanted
    while x < width:
        wanted = False
        for lane in range(x + FALLOFF, x + FALLOFF + LANES):
            wanted |= (out[lane] != 0) | (out[ROW + lane] != 0)
        if not wanted:
            for k in range(job.n + 2):
                store(out + k * TILE_COLUMNS + x, splat(0))
                store(out + ROW + k * TILE_COLUMNS + x, splat(0))
        elif job.n == 2:
            average_packs(2, True, job, centre + x, out + x)
        elif job.n_outputs > 1:
            average_packs(1, True, job, centre + x, out + x)
        else:
            average_packs(1, False, job, centre + x, out + x)
        x += LANES


cdef double average_tile(
    const Job* job, Py_ssize_t z, Py_ssize_t number, float* out
) noexcept nogil:
    cdef Py_ssize_t top = number // job.along * TILE_ROWS, left = number % job.along * TILE_COLUMNS
    cdef Py_ssize_t height = min(<Py_ssize_t>TILE_ROWS, job.shape[1] - top), n = job.n, i, k, y
    cdef Py_ssize_t width = min(<Py_ssize_t>TILE_COLUMNS, job.shape[2] - left)
    cdef size_t size = width * sizeof(float)
    cdef float* tile = out + 2 * ROW
    cdef float* row
    copy_tile(job, z, top - job.radius, left - LINE, height + 1 + 2 * job.radius, tile)
    for y in range(0, height, 2):
        for i in range(2):  # beyond the image, nothing is wanted
            memset(out + i * ROW + FALLOFF, 0, TILE_COLUMNS * sizeof(float))
        for i in range(min(height - y, 2)):
            row = <float*>row_at(job.falloff, z, top + y + i, 0)
            memcpy(out + i * ROW + FALLOFF, row + left, size)
        average_rows(job, tile + 2 * n * (y + job.radius) * PITCH + LINE, width, out)
        for i in range(min(height - y, 2)):
            for k in range(job.n_outputs):
                row = <float*>row_at(job.grids[2 * n + k], z, top + y + i, 0)
                memcpy(row + left, out + i * ROW + k * TILE_COLUMNS, size)
    return 0


def average(
    int workers,
    tuple fields not None,
    tuple features not None,
    const float[:, :, ::view.contiguous] falloff not None,
    int radius,
    tuple outputs not None,
):
    """Weighted means of one or two `fields` over a disc in each plane, by as many `features`.

    With D the squared distance between two pixels' features, the weight w is
    max(1 − `falloff` D, 0)⁴. `outputs` gets the means. Any further ones get the fraction of the
    noise variance left in them, Σw² / (Σw)², and then the bimodality Σw² / Σw. An output may be
    `falloff` itself. Pixels whose `falloff` is 0 are skipped, and get zeros.
    """
    cdef Py_ssize_t n = len(fields), k
    if not 1 <= n <= MAX_FIELDS or len(features) != n or not 0 <= len(outputs) - n <= 2:
        raise ValueError("there must be 1 or 2 fields, as many features, and up to 2 more outputs")
    if not 0 <= radius <= MAX_RADIUS:
        raise ValueError(f"the radius must be from 0 to {MAX_RADIUS}")
    cdef Job job
    job.shape, job.falloff = falloff.shape, locate("falloff", falloff, falloff.shape)
    job.n, job.radius, job.along = n, radius, (job.shape[2] - 1) // TILE_COLUMNS + 1
    job.n_outputs = len(outputs)
    held = [
        locate_buffer("a field", field, k >= 2 * n, job.shape, &job.grids[k])
        for k, field in enumerate(fields + features + outputs)
    ]
    for k in range(-radius, radius + 1):
        job.reaches[radius + k] = <int>sqrt(radius * radius + radius - k * k)

    # A thread takes a whole row of tiles, so that it has their pages to itself.
    cdef Py_ssize_t tiles = ((job.shape[1] - 1) // TILE_ROWS + 1) * job.along
    cdef Py_ssize_t tile_size = 2 * n * (TILE_ROWS + 1 + 2 * radius) * PITCH
    cdef size_t scratch_size = (2 * ROW + tile_size) * sizeof(float)
    parallel_for(<Task>average_tile, &job, job.shape[0], tiles, job.along, workers, scratch_size)
    del held
