"""Average each pixel with those nearby whose features are like its own."""

from cython cimport view
from libc.string cimport memcpy

from .._crew cimport Task, share
from .common cimport Grid, hold, locate, row_at
from .pack cimport LANES, LINE, above, floats, load, maximum, splat, store

cdef enum:
    MOST_RADIUS = LINE
    TILE_ROWS = 64
    TILE_COLUMNS = 80  # narrow, so that the rows within reach stay in the first-level cache
    PITCH = TILE_COLUMNS + 2 * LINE
    MOST_FIELDS = 2  # to be averaged; there are as many features

cdef float OUTSIDE = 1e17  # a feature that no pixel is like

cdef struct Job:
    Grid[3 * MOST_FIELDS + 2] grids  # the fields, the features and the outputs
    Grid sharpness
    const Py_ssize_t* shape
    Py_ssize_t n, along
    int radius
    int[2 * MOST_RADIUS + 1] half_widths


cdef void copy_tile(
    const Grid* inputs, Py_ssize_t n_inputs, const Py_ssize_t* shape, Py_ssize_t z,
    Py_ssize_t top, Py_ssize_t left, Py_ssize_t n_rows, float* tile,
) noexcept nogil:
    cdef Py_ssize_t first = max(left, 0), stop = min(left + PITCH, shape[2]), y, k, x
    cdef bint inside
    for y in range(top, top + n_rows):
        inside = 0 <= y < shape[1]
        for k in range(n_inputs):
            if not inside or stop - first < PITCH:
                for x in range(PITCH):
                    tile[x] = OUTSIDE
            if inside:
                memcpy(
                    tile + (first - left), <float*>row_at(inputs[k], z, y, 0) + first,
                    (stop - first) * sizeof(float),
                )
            tile += PITCH


cdef inline void average_pack(
    int n, const float* centre, floats sharpness, int radius, const int* half_widths, float* out
) noexcept nogil:
    cdef floats[MOST_FIELDS] own
    cdef floats[MOST_FIELDS] sums
    cdef floats zero = splat(0), one = splat(1), total = zero, squares = zero
    cdef floats difference, distance = zero, weight
    cdef const float* other
    cdef Py_ssize_t dy, k, _
    for k in range(n):
        own[k], sums[k] = load(centre + (n + k) * PITCH), zero
    for dy in range(-radius, radius + 1):
        other = centre + dy * 2 * n * PITCH - half_widths[dy]
        for _ in range(2 * half_widths[dy] + 1):
            for k in range(n):
                difference = load(other + (n + k) * PITCH) - own[k]
                distance = distance + difference * difference if k else difference * difference
            weight = maximum(one - distance * sharpness, zero)
            weight = weight * weight
            weight = weight * weight
            weight = weight * weight
            total, squares = total + weight, squares + weight * weight
            for k in range(n):
                sums[k] = sums[k] + weight * load(other + k * PITCH)
            other += 1
    for k in range(n):
        store(out + k * TILE_COLUMNS, sums[k] / total)
    store(out + n * TILE_COLUMNS, total)
    store(out + (n + 1) * TILE_COLUMNS, squares / total)


cdef void average_row(
    Py_ssize_t n, const float* centre, const float* sharpness, Py_ssize_t width, int radius,
    const int* half_widths, float* out,
) noexcept nogil:
    cdef Py_ssize_t x = 0, lane, k
    cdef floats sharp
    cdef float* at
    cdef bint wanted
    while x < width:
        wanted = False
        for lane in range(LANES):
            wanted |= sharpness[x + lane] != 0
        sharp = maximum(load(sharpness + x), splat(1e-20))  # so that OUTSIDE never has weight
        if wanted and n == 1:
            average_pack(1, centre + x, sharp, radius, half_widths, out + x)
        elif wanted:
            average_pack(2, centre + x, sharp, radius, half_widths, out + x)
        for k in range(n + 2):
            at = out + k * TILE_COLUMNS + x
            store(at, load(at) * above(load(sharpness + x), splat(0)))
        x += LANES


cdef double average_tile(
    const Job* job, Py_ssize_t z, Py_ssize_t number, float* row
) noexcept nogil:
    cdef Py_ssize_t top = number // job.along * TILE_ROWS, left = number % job.along * TILE_COLUMNS
    cdef Py_ssize_t height = min(<Py_ssize_t>TILE_ROWS, job.shape[1] - top), n = job.n, k, y
    cdef Py_ssize_t width = min(<Py_ssize_t>TILE_COLUMNS, job.shape[2] - left)
    cdef float* sharpness = row + (n + 2) * TILE_COLUMNS
    cdef float* tile = sharpness + TILE_COLUMNS
    copy_tile(
        job.grids, 2 * n, job.shape, z, top - job.radius, left - LINE, height + 2 * job.radius, tile
    )
    for y in range(height):
        memcpy(
            sharpness, <float*>row_at(job.sharpness, z, top + y, 0) + left, width * sizeof(float)
        )
        average_row(
            n, tile + 2 * n * (y + job.radius) * PITCH + LINE, sharpness, width, job.radius,
            &job.half_widths[job.radius], row,
        )
        for k in range(n + 2):
            memcpy(
                <float*>row_at(job.grids[2 * n + k], z, top + y, 0) + left, row + k * TILE_COLUMNS,
                width * sizeof(float),
            )
    return 0


def average(
    int workers,
    tuple fields not None,
    tuple features not None,
    const float[:, :, ::view.contiguous] sharpness not None,
    int radius,
    tuple outputs not None,
):
    """Weighted means of one or two `fields` over a disc in each plane, by as many `features`.

    With D the squared distance between two pixels' features, the weight w is
    max(1 − `sharpness` D, 0)⁸. `outputs` gets the means, Σw, and Σw² / Σw. Pixels whose sharpness
    is 0 are skipped, and get zeros.
    """
    cdef Py_ssize_t n = len(fields), k
    if not 1 <= n <= MOST_FIELDS or len(features) != n or len(outputs) != n + 2:
        raise ValueError("there must be one or two fields, as many features, and two more outputs")
    if not 0 <= radius <= MOST_RADIUS:
        raise ValueError(f"the radius must be from 0 to {MOST_RADIUS}")
    cdef Job job
    job.shape, job.sharpness = sharpness.shape, locate("sharpness", sharpness, sharpness.shape)
    job.n, job.radius, job.along = n, radius, (job.shape[2] - 1) // TILE_COLUMNS + 1
    held = [
        hold(field, k >= 2 * n, job.shape, &job.grids[k])
        for k, field in enumerate(fields + features + outputs)
    ]
    for k in range(-radius, radius + 1):
        job.half_widths[radius + k] = int((radius * radius + radius - k * k) ** 0.5)

    # A thread takes a whole row of tiles, so that it has their pages to itself.
    cdef Py_ssize_t tiles = ((job.shape[1] - 1) // TILE_ROWS + 1) * job.along
    cdef size_t room = (n + 3) * TILE_COLUMNS + 2 * n * (TILE_ROWS + 2 * radius) * PITCH
    share(<Task>average_tile, &job, job.shape[0], tiles, job.along, workers, room * sizeof(float))
    del held
