"""Linear filters on float32 fields: blurring, binning, and the way back from bins."""

import numpy as np

from cython cimport view
from libc.stdint cimport int64_t

from .common cimport Rows, check_shape, next_row, rows_of
from .pack cimport LANES, floats, load, store

cdef enum:
    MOST_TAPS = 129


cdef inline Py_ssize_t mirrored(Py_ssize_t i, Py_ssize_t n) noexcept nogil:
    """The index that stands for `i` beyond the ends of 0 to n − 1: … 1 0 | 0 1 …"""
    while not 0 <= i < n:
        i = -1 - i if i < 0 else 2 * n - 1 - i
    return i


cdef void combine(
    Py_ssize_t n, const float** sources, const float* weights, Py_ssize_t taps, float* out
) noexcept nogil:
    """A weighted sum of rows. Each pixel's terms are added in the same order."""
    cdef Py_ssize_t x = 0, k
    cdef floats a, b, c, d
    cdef float weight, total
    while x + 4 * LANES <= n:
        weight = weights[0]
        a, b = load(sources[0] + x) * weight, load(sources[0] + x + LANES) * weight
        c = load(sources[0] + x + 2 * LANES) * weight
        d = load(sources[0] + x + 3 * LANES) * weight
        for k in range(1, taps):
            weight = weights[k]
            a = a + load(sources[k] + x) * weight
            b = b + load(sources[k] + x + LANES) * weight
            c = c + load(sources[k] + x + 2 * LANES) * weight
            d = d + load(sources[k] + x + 3 * LANES) * weight
        store(out + x, a)
        store(out + x + LANES, b)
        store(out + x + 2 * LANES, c)
        store(out + x + 3 * LANES, d)
        x += 4 * LANES
    while x < n and n >= LANES:
        x = min(x, n - LANES)  # the last pack overlaps the one before
        a = load(sources[0] + x) * weights[0]
        for k in range(1, taps):
            a = a + load(sources[k] + x) * weights[k]
        store(out + x, a)
        x += LANES
    while x < n:
        total = sources[0][x] * weights[0]
        for k in range(1, taps):
            total = total + sources[k][x] * weights[k]
        out[x] = total
        x += 1


def convolve(
    int64_t[::1] tickets not None,
    const float[:, :, ::view.contiguous] source not None,
    const float[::1] down not None,
    const float[::1] along not None,
    float[:, :, ::view.contiguous] out not None,
):
    """Filter each plane by the weights `down` and `along` its rows, with mirrored borders."""
    cdef Rows rows = rows_of(tickets, source.shape)
    check_shape("out", out.shape, source.shape)
    if not down.shape[0] % 2 or not along.shape[0] % 2 or max(len(down), len(along)) > MOST_TAPS:
        raise ValueError(f"there must be an odd number of weights, at most {MOST_TAPS}")
    cdef Py_ssize_t n = source.shape[2], reach = along.shape[0] // 2, k, y
    cdef float[::1] scratch = np.empty(n + 2 * reach, np.float32)
    cdef float* middle = &scratch[reach]
    cdef const float* sources[MOST_TAPS]
    with nogil:
        while next_row(&rows):
            for k in range(down.shape[0]):
                y = mirrored(rows.y + k - down.shape[0] // 2, source.shape[1])
                sources[k] = &source[rows.z, y, 0]
            combine(n, sources, &down[0], down.shape[0], middle)
            for k in range(reach):
                middle[-1 - k] = middle[mirrored(-1 - k, n)]
                middle[n + k] = middle[mirrored(n + k, n)]
            for k in range(along.shape[0]):
                sources[k] = &scratch[k]
            combine(n, sources, &along[0], along.shape[0], &out[rows.z, rows.y, 0])


cdef void find_halved(const Py_ssize_t* fine, const Py_ssize_t* coarse, int* halved) except *:
    cdef int axis
    for axis in range(3):
        halved[axis] = coarse[axis] != fine[axis]
        if fine[axis] < 1 or halved[axis] and coarse[axis] != (fine[axis] + 1) // 2:
            raise ValueError("along each axis the bins must be as many as the pixels, or half")


cdef inline void add_pairs(
    Py_ssize_t n, const float* restrict source, float* restrict out
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[x] = source[2 * x] + source[2 * x + 1]


def shrink(
    int64_t[::1] tickets not None,
    const float[:, :, ::view.contiguous] source not None,
    float scale,
    bint repeat,
    float[:, :, ::view.contiguous] out not None,
):
    """Sum pairs of pixels, times `scale`, along the axes where `out` is half as long.

    With `repeat`, an odd pixel at the end counts twice.
    """
    cdef Rows rows = rows_of(tickets, out.shape)
    cdef int[3] halved
    find_halved(source.shape, out.shape, halved)
    cdef Py_ssize_t n = source.shape[2], taps, i, j, y, z
    cdef float[::1] scratch = np.empty(n + 1, np.float32)
    cdef const float* sources[4]
    cdef float[4] weights = [scale, scale, scale, scale]
    with nogil:
        while next_row(&rows):
            taps = 0
            for i in range(1 + halved[0]):
                for j in range(1 + halved[1]):
                    z, y = (rows.z << halved[0]) + i, (rows.y << halved[1]) + j
                    if repeat or z < source.shape[0] and y < source.shape[1]:
                        z, y = min(z, source.shape[0] - 1), min(y, source.shape[1] - 1)
                        sources[taps] = &source[z, y, 0]
                        taps += 1
            if halved[2]:
                combine(n, sources, weights, taps, &scratch[0])
                scratch[n] = scratch[n - 1] if repeat else 0
                add_pairs(out.shape[2], &scratch[0], &out[rows.z, rows.y, 0])
            else:
                combine(n, sources, weights, taps, &out[rows.z, rows.y, 0])


cdef inline float slope_weight(Py_ssize_t at, Py_ssize_t neighbour) noexcept nogil:
    """A pixel is its bin's value, plus or minus an eighth of the neighbours' difference."""
    return 1 if neighbour == 0 else <float>0.125 * neighbour * (2 * (at % 2) - 1)


cdef inline void split_pairs(
    Py_ssize_t n, const float* restrict source, float* restrict out
) noexcept nogil:
    cdef Py_ssize_t x
    cdef float slope
    for x in range(n // 2):
        slope = <float>0.125 * (source[x + 1] - source[x - 1])
        out[2 * x], out[2 * x + 1] = source[x] - slope, source[x] + slope
    if n % 2:
        out[n - 1] = source[n // 2] - <float>0.125 * (source[n // 2 + 1] - source[n // 2 - 1])


def enlarge(
    int64_t[::1] tickets not None,
    const float[:, :, ::view.contiguous] source not None,
    float scale,
    float[:, :, ::view.contiguous] out not None,
):
    """Interpolate bins to pixels, times `scale`, so that each bin's pixels keep its mean."""
    cdef Rows rows = rows_of(tickets, out.shape)
    cdef int[3] halved
    find_halved(out.shape, source.shape, halved)
    cdef Py_ssize_t n = source.shape[2], taps, i, j
    cdef float[::1] scratch = np.empty(n + 2, np.float32)
    cdef const float* sources[9]
    cdef float[9] weights
    with nogil:
        while next_row(&rows):
            taps = 0
            for i in range(-halved[0], 1 + halved[0]):
                for j in range(-halved[1], 1 + halved[1]):
                    sources[taps] = &source[
                        mirrored((rows.z >> halved[0]) + i, source.shape[0]),
                        mirrored((rows.y >> halved[1]) + j, source.shape[1]),
                        0,
                    ]
                    weights[taps] = scale * slope_weight(rows.z, i) * slope_weight(rows.y, j)
                    taps += 1
            if halved[2]:
                combine(n, sources, weights, taps, &scratch[1])
                scratch[0], scratch[n + 1] = scratch[1], scratch[n]
                split_pairs(out.shape[2], &scratch[1], &out[rows.z, rows.y, 0])
            else:
                combine(n, sources, weights, taps, &out[rows.z, rows.y, 0])
