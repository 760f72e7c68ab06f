"""Linear filters on float32 fields: convolution, downsampling and upsampling."""

from cython cimport view

from lbpcore._api cimport (
    LANES, LINE, Grid, Task, floats, for_each_row, load, locate, row_at, store,
)

cdef enum:
    PACKS = 8  # summed at once, so that no addition waits for the one before

cdef struct Convolution:
    Grid source, out
    Py_ssize_t height, width, first_row, n_down, n_along
    Py_ssize_t middle  # where a row starts in the scratch, after the sources and its own margin
    const float* down
    const float* along

cdef struct Binning:
    Grid pixels, bins
    const Py_ssize_t* fine
    const Py_ssize_t* coarse
    int[3] halved
    float scale
    bint repeat


cdef inline Py_ssize_t mirrored(Py_ssize_t i, Py_ssize_t n) noexcept nogil:
    """The index that stands for `i` beyond the ends of 0 to n − 1: … 1 0 | 0 1 …"""
    while not 0 <= i < n:
        i = -1 - i if i < 0 else 2 * n - 1 - i
    return i


cdef inline void combine_packs(
    int n_packs, const float** sources, const float* weights, Py_ssize_t taps, Py_ssize_t x,
    float* out,
) noexcept nogil:
    cdef floats[PACKS] sums
    cdef Py_ssize_t k
    cdef int i
    for i in range(n_packs):
        sums[i] = load(sources[0] + x + i * LANES) * weights[0]
    for k in range(1, taps):
        for i in range(n_packs):
            sums[i] = sums[i] + load(sources[k] + x + i * LANES) * weights[k]
    for i in range(n_packs):
        store(out + x + i * LANES, sums[i])


cdef void combine(
    Py_ssize_t n, const float** sources, const float* weights, Py_ssize_t taps, float* out
) noexcept nogil:
    """A weighted sum of rows. Each pixel's terms are added in the same order."""
    cdef Py_ssize_t x = 0, k
    cdef float total
    while x < n and n >= PACKS * LANES:  # the last packs overlap those before
        combine_packs(PACKS, sources, weights, taps, min(x, n - PACKS * LANES), out)
        x += PACKS * LANES
    while x < n and n >= LANES:
        combine_packs(1, sources, weights, taps, min(x, n - LANES), out)
        x += LANES
    while x < n:
        total = sources[0][x] * weights[0]
        for k in range(1, taps):
            total = total + sources[k][x] * weights[k]
        out[x] = total
        x += 1


cdef double convolve_task(
    const Convolution* job, Py_ssize_t z, Py_ssize_t y, float* scratch
) noexcept nogil:
    cdef Py_ssize_t n = job.width, reach = job.n_along // 2, k
    cdef const float** sources = <const float**>scratch
    cdef float* middle = scratch + job.middle
    cdef Py_ssize_t top = job.first_row + y - job.n_down // 2
    for k in range(job.n_down):
        sources[k] = <float*>row_at(job.source, z, mirrored(top + k, job.height), 0)
    combine(n, sources, job.down, job.n_down, middle)
    for k in range(reach):
        middle[-1 - k] = middle[mirrored(-1 - k, n)]
        middle[n + k] = middle[mirrored(n + k, n)]
    for k in range(job.n_along):
        sources[k] = middle + (k - reach)
    combine(n, sources, job.along, job.n_along, <float*>row_at(job.out, z, y, 0))
    return 0


def convolve(
    int workers,
    const float[:, :, ::view.contiguous] source not None,
    const float[::1] down not None,
    const float[::1] along not None,
    float[:, :, ::view.contiguous] out not None,
    rows=slice(None),
):
    """Filter these `rows` of each plane by the weights `down` and `along`, mirroring at borders."""
    if not down.shape[0] % 2 or not along.shape[0] % 2:
        raise ValueError("there must be an odd number of weights")
    cdef Convolution job
    job.height, job.width = source.shape[1], source.shape[2]
    start, stop, _ = rows.indices(job.height)
    job.first_row = start
    cdef Py_ssize_t[3] shape = [source.shape[0], stop - start, job.width]
    job.source, job.out = locate("source", source, source.shape), locate[float]("out", out, shape)
    job.down, job.n_down, job.along, job.n_along = &down[0], len(down), &along[0], len(along)
    job.middle = LINE * (3 * max(job.n_down, job.n_along) // LINE + 1)
    cdef size_t scratch_size = (job.middle + job.width + job.n_along) * sizeof(float)
    for_each_row(<Task>convolve_task, &job, shape, workers, scratch_size)


cdef void find_halved(Binning* job) except *:
    cdef int axis
    for axis in range(3):
        job.halved[axis] = job.coarse[axis] != job.fine[axis]
        if job.halved[axis] and job.coarse[axis] != (job.fine[axis] + 1) // 2:
            raise ValueError("along each axis the bins must be as many as the pixels, or half")


cdef inline void add_pairs(
    Py_ssize_t n, const float* restrict source, float* restrict out
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        out[x] = source[2 * x] + source[2 * x + 1]


cdef double downsample_task(
    const Binning* job, Py_ssize_t plane, Py_ssize_t row, float* scratch
) noexcept nogil:
    cdef Py_ssize_t n = job.fine[2], taps = 0, i, j, y, z
    cdef const float* sources[4]
    cdef float[4] weights = [job.scale, job.scale, job.scale, job.scale]
    cdef float* out = <float*>row_at(job.bins, plane, row, 0)
    for i in range(1 + job.halved[0]):
        for j in range(1 + job.halved[1]):
            z, y = (plane << job.halved[0]) + i, (row << job.halved[1]) + j
            if job.repeat or z < job.fine[0] and y < job.fine[1]:
                z, y = min(z, job.fine[0] - 1), min(y, job.fine[1] - 1)
                sources[taps] = <float*>row_at(job.pixels, z, y, 0)
                taps += 1
    combine(n, sources, weights, taps, scratch if job.halved[2] else out)
    if job.halved[2]:
        scratch[n] = scratch[n - 1] if job.repeat else 0
        add_pairs(job.coarse[2], scratch, out)
    return 0


def downsample(
    int workers,
    const float[:, :, ::view.contiguous] source not None,
    float scale,
    bint repeat,
    float[:, :, ::view.contiguous] out not None,
):
    """Sum pairs of pixels, times `scale`, along the axes where `out` is half as long.

    With `repeat`, an odd pixel at the end counts twice.
    """
    cdef Binning job
    job.fine, job.coarse, job.scale, job.repeat = source.shape, out.shape, scale, repeat
    job.pixels, job.bins = locate("source", source, job.fine), locate[float]("out", out, job.coarse)
    find_halved(&job)
    cdef size_t scratch_size = (job.fine[2] + 1) * sizeof(float)
    for_each_row(<Task>downsample_task, &job, job.coarse, workers, scratch_size)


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


cdef double upsample_task(
    const Binning* job, Py_ssize_t z, Py_ssize_t y, float* scratch
) noexcept nogil:
    cdef Py_ssize_t n = job.coarse[2], taps = 0, plane, row, i, j
    cdef const float* sources[9]
    cdef float[9] weights
    cdef float* out = <float*>row_at(job.pixels, z, y, 0)
    for i in range(-job.halved[0], 1 + job.halved[0]):
        for j in range(-job.halved[1], 1 + job.halved[1]):
            plane = mirrored((z >> job.halved[0]) + i, job.coarse[0])
            row = mirrored((y >> job.halved[1]) + j, job.coarse[1])
            sources[taps] = <float*>row_at(job.bins, plane, row, 0)
            weights[taps] = job.scale * slope_weight(z, i) * slope_weight(y, j)
            taps += 1
    combine(n, sources, weights, taps, scratch + 1 if job.halved[2] else out)
    if job.halved[2]:
        scratch[0], scratch[n + 1] = scratch[1], scratch[n]
        split_pairs(job.fine[2], scratch + 1, out)
    return 0


def upsample(
    int workers,
    const float[:, :, ::view.contiguous] source not None,
    float scale,
    float[:, :, ::view.contiguous] out not None,
):
    """Interpolate bins to pixels, times `scale`, so that each bin's pixels keep its mean."""
    cdef Binning job
    job.fine, job.coarse, job.scale = out.shape, source.shape, scale
    job.pixels, job.bins = locate[float]("out", out, job.fine), locate("source", source, job.coarse)
    find_halved(&job)
    for_each_row(<Task>upsample_task, &job, job.fine, workers, (job.coarse[2] + 2) * sizeof(float))
