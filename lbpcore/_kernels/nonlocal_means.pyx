"""Average each pixel with those nearby whose features are like its own."""

from cython cimport view
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .common cimport (
    Grid, fetch_add, flush_subnormals, hold, restore_mode, row_at, rows_of,
)
from .pack cimport LANES, LINE, above, floats, load, maximum, splat, store

from lbpcore import _buffers

cdef enum:
    MOST_RADIUS = LINE
    TILE_ROWS = 64
    TILE_COLUMNS = 80  # narrow, so that the rows within reach stay in the first-level cache
    PITCH = TILE_COLUMNS + 2 * LINE
    MOST_FIELDS = 2  # to be averaged; there are as many features

cdef float OUTSIDE = 1e17  # a feature that no pixel is like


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


def average(
    int64_t[::1] tickets not None,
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
    rows_of(tickets, sharpness.shape)
    cdef Py_ssize_t n = len(fields), k, z, top, left, height, width, y
    if not 1 <= n <= MOST_FIELDS or len(features) != n or len(outputs) != n + 2:
        raise ValueError("there must be one or two fields, as many features, and two more outputs")
    if not 0 <= radius <= MOST_RADIUS:
        raise ValueError(f"the radius must be from 0 to {MOST_RADIUS}")
    cdef const Py_ssize_t* shape = sharpness.shape
    cdef Grid[3 * MOST_FIELDS + 2] grids
    held = [
        hold(field, k >= 2 * n, shape, &grids[k])
        for k, field in enumerate(fields + features + outputs)
    ]
    cdef int[2 * MOST_RADIUS + 1] half_widths
    for k in range(-radius, radius + 1):
        half_widths[radius + k] = int((radius * radius + radius - k * k) ** 0.5)

    cdef float[:, ::1] tile = _buffers.rows(2 * n * (TILE_ROWS + 2 * radius), PITCH)
    cdef float[:, ::1] row = _buffers.rows(n + 3, TILE_COLUMNS)
    cdef Py_ssize_t down = (shape[1] - 1) // TILE_ROWS + 1
    cdef Py_ssize_t along = (shape[2] - 1) // TILE_COLUMNS + 1
    cdef int64_t ticket = -1
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        while True:
            # A thread takes a whole row of tiles, so that it has their pages to itself.
            ticket = ticket + 1 if (ticket + 1) % along else along * fetch_add(&tickets[0], 1)
            z = ticket // (down * along)
            if z >= shape[0]:
                break
            top, left = ticket // along % down * TILE_ROWS, ticket % along * TILE_COLUMNS
            height = min(<Py_ssize_t>TILE_ROWS, shape[1] - top)
            width = min(<Py_ssize_t>TILE_COLUMNS, shape[2] - left)
            copy_tile(
                grids, 2 * n, shape, z, top - radius, left - LINE, height + 2 * radius, &tile[0, 0]
            )
            for y in range(height):
                memcpy(&row[n + 2, 0], &sharpness[z, top + y, left], width * sizeof(float))
                average_row(
                    n, &tile[2 * n * (y + radius), LINE], &row[n + 2, 0], width, radius,
                    &half_widths[radius], &row[0, 0],
                )
                for k in range(n + 2):
                    memcpy(
                        <float*>row_at(grids[2 * n + k], z, top + y, 0) + left, &row[k, 0],
                        width * sizeof(float),
                    )
        restore_mode(mode)
    del held
