"""Average each pixel with those nearby whose features are like its own."""

from cython cimport view
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .common cimport (
    Grid, fetch_add, flush_subnormals, hold, restore_mode, row_at, rows_of,
)
from .pack cimport LANES, LINE, floats, load, maximum, splat, store

from lbpcore import _buffers

cdef enum:
    MOST_RADIUS = LINE
    TILE_ROWS = 64
    TILE_COLUMNS = 80  # narrow, so that the rows within reach stay in the first-level cache
    PITCH = TILE_COLUMNS + 2 * LINE
    N_INPUTS = 4  # two fields to be averaged, and two features

cdef float OUTSIDE = 1e15  # a feature that no pixel is like


cdef void copy_tile(
    const Grid* inputs, const Py_ssize_t* shape, Py_ssize_t z, Py_ssize_t top, Py_ssize_t left,
    Py_ssize_t n_rows, float* tile,
) noexcept nogil:
    cdef Py_ssize_t first = max(left, 0), stop = min(left + PITCH, shape[2]), y, k, x
    cdef bint inside
    for y in range(top, top + n_rows):
        inside = 0 <= y < shape[1]
        for k in range(N_INPUTS):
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
    const float* centre, floats sharpness, int radius, const int* half_widths, float* out
) noexcept nogil:
    cdef floats first = load(centre + 2 * PITCH), second = load(centre + 3 * PITCH)
    cdef floats zero = splat(0), one = splat(1), a, b, weight
    cdef floats total = zero, squares = zero, first_sum = zero, second_sum = zero
    cdef const float* other
    cdef int dy, _
    for dy in range(-radius, radius + 1):
        other = centre + dy * N_INPUTS * PITCH - half_widths[dy]
        for _ in range(2 * half_widths[dy] + 1):
            a, b = load(other + 2 * PITCH) - first, load(other + 3 * PITCH) - second
            weight = maximum(one - (a * a + b * b) * sharpness, zero)
            weight = weight * weight
            weight = weight * weight
            weight = weight * weight
            total, squares = total + weight, squares + weight * weight
            first_sum = first_sum + weight * load(other)
            second_sum = second_sum + weight * load(other + PITCH)
            other += 1
    weight = one / total
    store(out, first_sum * weight)
    store(out + TILE_COLUMNS, second_sum * weight)
    store(out + 2 * TILE_COLUMNS, squares * weight * weight)


def average(
    int64_t[::1] tickets not None,
    tuple inputs not None,
    const float[:, :, ::view.contiguous] sharpness not None,
    int radius,
    tuple outputs not None,
):
    """Weighted means over a disc in each plane.

    `inputs` is two fields to be averaged, and two features. With D the squared distance between
    two pixels' features, the weight is max(1 − `sharpness` D, 0)⁸. `outputs` gets the two means,
    and the sum of the squares of the normalised weights.
    """
    rows_of(tickets, sharpness.shape)
    if len(inputs) != N_INPUTS or len(outputs) != 3 or not 0 <= radius <= MOST_RADIUS:
        raise ValueError(f"there must be 4 inputs, 3 outputs and a radius up to {MOST_RADIUS}")
    cdef const Py_ssize_t* shape = sharpness.shape
    cdef Grid[N_INPUTS + 3] grids
    cdef Py_ssize_t k, z, top, left, height, width, y, x
    held = [hold(field, k >= N_INPUTS, shape, &grids[k]) for k, field in enumerate(inputs + outputs)]
    cdef int[2 * MOST_RADIUS + 1] half_widths
    for k in range(-radius, radius + 1):
        half_widths[radius + k] = int((radius * radius + radius - k * k) ** 0.5)

    cdef float[:, ::1] tile = _buffers.rows(N_INPUTS * (TILE_ROWS + 2 * radius), PITCH)
    cdef float[:, ::1] row = _buffers.rows(4, TILE_COLUMNS)
    cdef Py_ssize_t down = (shape[1] - 1) // TILE_ROWS + 1, along = (shape[2] - 1) // TILE_COLUMNS + 1
    cdef int64_t ticket
    cdef unsigned mode
    with nogil:
        mode = flush_subnormals()
        while True:
            ticket = fetch_add(&tickets[0], 1)
            z = ticket // (down * along)
            if z >= shape[0]:
                break
            top, left = ticket // along % down * TILE_ROWS, ticket % along * TILE_COLUMNS
            height = min(<Py_ssize_t>TILE_ROWS, shape[1] - top)
            width = min(<Py_ssize_t>TILE_COLUMNS, shape[2] - left)
            copy_tile(grids, shape, z, top - radius, left - LINE, height + 2 * radius, &tile[0, 0])
            for y in range(height):
                memcpy(&row[3, 0], &sharpness[z, top + y, left], width * sizeof(float))
                x = 0
                while x < width:
                    average_pack(
                        &tile[N_INPUTS * (y + radius), LINE + x], load(&row[3, x]), radius,
                        &half_widths[radius], &row[0, x],
                    )
                    x += LANES
                for k in range(3):
                    memcpy(
                        <float*>row_at(grids[N_INPUTS + k], z, top + y, 0) + left, &row[k, 0],
                        width * sizeof(float),
                    )
        restore_mode(mode)
    del held
