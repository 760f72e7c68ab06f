"""One multigrid cycle for the means of an image's lattice with one coupling α.

The means solve (P + αΛ) x = b. The residual is summed over cells of 2×2, 4×4, … pixels, down to one
cell. On the way back, each level interpolates the next one's correction and smooths what is left.
Neighbouring cells are coupled by α × their shared side / the distance between their centres, which
is right for the narrow cells at the borders too.

A cell misplaces any step in P that lies within it. From level to level such errors would compound
until the cycle diverged, so each coarse correction is scaled to where its own energy is least.
"""

import numpy as np

from cython cimport floating, view
from libc.math cimport ldexp
from libc.string cimport memcpy, memset

from lbpcore._runtime.fields cimport Grid, check_shape, for_each_row, locate, row_at
from lbpcore._runtime.scalars cimport PARTIAL_SUMS, fold_sum, tiny
from lbpcore._runtime.thread_pool cimport CACHE_LINE, Task, parallel_for

cdef enum:
    STEPS = 4  # of smoothing
    BAND_ROWS = 32  # each band also computes the rows around it that its own depend on
    RING = 4  # rows kept of each step: at least 3, and at least STEPS
    MARGIN = 16  # zeros before each row of the scratch, whole cache lines
    MAX_LEVELS = 64
    MAX_SCALE = 1000

# What `step` writes. The first step keeps one over the diagonal, so later ones need not divide.
cdef enum:
    RESIDUAL, FIRST_STEP, LATER_STEP

# Jacobi steps of these lengths cut sevenfold all errors with eigenvalues from 0.3 to 2: those that
# the coarser level shows badly or not at all. The last is whole, which settles any cell that its
# own precision pins; else that cell's residual would swamp the rest.
cdef double[STEPS] LENGTHS = [1 / 1.55, 1 / 0.36, 1 / 1.92, 1]

cdef struct Level:
    Grid precision, information, start, out  # the coarser levels start from zero
    Py_ssize_t height, width, pitch  # in cells; and of the scratch
    Py_ssize_t run  # cells in a row's loop: on coarse levels, with zeros up to a whole cache line
    void* links  # along a row, `link` for each cell; and `pitch` further on, each cell's width
    double coupling
    double[2] last  # the height of the last row and the width of the last column; whole ones are 1
    const Level* coarser
    double scale  # of `out`, on a coarse level
    double* sums  # for each row, the two whose ratio is that scale


cdef inline double link(Py_ssize_t i, Py_ssize_t n, double last) noexcept nogil:
    """One over the distance between cells i − 1 and i, of n."""
    return 0 if i == 0 or i == n else 2 / (1 + last) if i == n - 1 else 1


cdef inline void step_cells(
    Py_ssize_t n, int kind, floating length, floating up, floating down, floating along,
    const floating* restrict links, const floating* restrict widths,
    const floating* restrict precision, const floating* restrict information,
    const floating* restrict above, const floating* restrict own, const floating* restrict below,
    floating* restrict inverse, floating* restrict out,
) noexcept nogil:
    cdef floating one = 1, vertical = up + down, residual
    cdef Py_ssize_t x
    for x in range(n):
        residual = (
            information[x] - precision[x] * own[x]
            + along * (links[x] * (own[x - 1] - own[x]) + links[x + 1] * (own[x + 1] - own[x]))
            + widths[x] * (up * (above[x] - own[x]) + down * (below[x] - own[x]))
        )
        if kind == FIRST_STEP:
            inverse[x] = one / (
                precision[x] + tiny(one) + along * (links[x] + links[x + 1]) + widths[x] * vertical
            )
        out[x] = residual if kind == RESIDUAL else own[x] + length * inverse[x] * residual


cdef inline void step(
    const Level* level, Py_ssize_t y, int kind, floating length, const floating* above,
    const floating* own, const floating* below, floating* inverse, floating* out,
) noexcept nogil:
    """A Jacobi step for row `y`, or its residual. `own` needs its margins."""
    step_cells(
        level.run, kind, length,
        <floating>(level.coupling * link(y, level.height, level.last[0])),
        <floating>(level.coupling * link(y + 1, level.height, level.last[0])),
        <floating>(level.coupling * (level.last[0] if y == level.height - 1 else 1)),
        <floating*>level.links, <floating*>level.links + level.pitch,
        <floating*>row_at(level.precision, 0, y, 0), <floating*>row_at(level.information, 0, y, 0),
        above, own, below, inverse, out,
    )


cdef floating* residual_of(
    const Level* level, Grid means, Py_ssize_t y, floating* scratch
) noexcept nogil:
    cdef floating* own = scratch + MARGIN
    memcpy(own, row_at(means, 0, y, 0), level.width * sizeof(floating))
    step(
        level, y, RESIDUAL, <floating>0, <floating*>row_at(means, 0, max(y - 1, 0), 0), own,
        <floating*>row_at(means, 0, min(y + 1, level.height - 1), 0), <floating*>NULL,
        own + level.pitch,
    )
    return own + level.pitch


cdef inline void add_pairs(
    Py_ssize_t n, const floating* restrict fine, floating* restrict coarse
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n // 2):
        coarse[x] += fine[2 * x] + fine[2 * x + 1]
    if n % 2:
        coarse[n // 2] += fine[n - 1]


cdef double restrict_task(
    const Level* level, Py_ssize_t _z, Py_ssize_t row, floating* scratch
) noexcept nogil:
    """Sum the precisions and the residuals into a row of the coarser level."""
    cdef floating* precision = <floating*>row_at(level.coarser.precision, 0, row, 0)
    cdef floating* information = <floating*>row_at(level.coarser.information, 0, row, 0)
    cdef const floating* residual
    cdef Py_ssize_t y
    memset(precision, 0, level.coarser.run * sizeof(floating))
    memset(information, 0, level.coarser.run * sizeof(floating))
    for y in range(2 * row, min(2 * row + 2, level.height)):
        if level.start.data:
            residual = residual_of(level, level.start, y, scratch)
        else:
            residual = <floating*>row_at(level.information, 0, y, 0)
        add_pairs(level.width, <floating*>row_at(level.precision, 0, y, 0), precision)
        add_pairs(level.width, residual, information)
    return 0


cdef inline void interpolate_cells(
    Py_ssize_t n, floating scale, const floating* restrict near, const floating* restrict far,
    floating* restrict mixed, floating* restrict out,
) noexcept nogil:
    cdef Py_ssize_t cells = (n + 1) // 2, x
    cdef floating most = 0.75, rest = 0.25
    for x in range(cells):
        mixed[x] = scale * (most * near[x] + rest * far[x])
    (mixed - 1)[0], mixed[cells] = mixed[0], mixed[cells - 1]
    for x in range(n // 2):
        out[2 * x] += most * mixed[x] + rest * mixed[x - 1]
        out[2 * x + 1] += most * mixed[x] + rest * mixed[x + 1]
    if n % 2:
        out[n - 1] += most * mixed[cells - 1] + rest * mixed[cells - 2]


cdef void correct(const Level* level, Py_ssize_t y, floating* spare, floating* out) noexcept nogil:
    """Row `y` of the start, plus the coarser level's result."""
    cdef Py_ssize_t far = min(max(y // 2 + 2 * (y % 2) - 1, 0), level.coarser.height - 1)
    if level.start.data:
        memcpy(out, row_at(level.start, 0, y, 0), level.width * sizeof(floating))
    else:
        memset(out, 0, level.run * sizeof(floating))
    interpolate_cells(
        level.width, <floating>level.coarser.scale,
        <floating*>row_at(level.coarser.out, 0, y // 2, 0),
        <floating*>row_at(level.coarser.out, 0, far, 0), spare, out,
    )


cdef inline floating* kept(
    const Level* level, floating* scratch, Py_ssize_t steps, Py_ssize_t y
) noexcept nogil:
    """Row `y` after so many steps. The last step needs no ring, so its own has the inverses."""
    return scratch + MARGIN + (steps * RING + y % RING) * level.pitch


cdef inline void smooth_row(
    const Level* level, floating* scratch, int kind, Py_ssize_t k, Py_ssize_t y
) noexcept nogil:
    """Take step `k`, counted from 1, for row `y`."""
    step(
        level, y, kind, <floating>LENGTHS[k - 1], kept(level, scratch, k - 1, max(y - 1, 0)),
        kept(level, scratch, k - 1, y), kept(level, scratch, k - 1, min(y + 1, level.height - 1)),
        kept(level, scratch, STEPS, y),
        kept(level, scratch, k, y) if k < STEPS else <floating*>row_at(level.out, 0, y, 0),
    )


cdef double smooth_task(
    const Level* level, Py_ssize_t _z, Py_ssize_t band, floating* scratch
) noexcept nogil:
    """Each step follows the one before at a distance of one row, so all stay in the cache."""
    cdef Py_ssize_t top = band * BAND_ROWS, stop = min(top + BAND_ROWS, level.height), lead, k, y
    cdef floating* spare = kept(level, scratch, STEPS + 1, 0)
    for lead in range(top - STEPS, stop + STEPS):
        for k in range(STEPS + 1):
            y = lead - k
            if max(top - STEPS + k, 0) <= y < level.height:
                if k == 0:
                    correct(level, y, spare, kept(level, scratch, 0, y))
                elif k == 1:
                    smooth_row(level, scratch, FIRST_STEP, k, y)
                else:
                    smooth_row(level, scratch, LATER_STEP, k, y)
    return 0


cdef inline double dot(Py_ssize_t n, const floating* a, const floating* b) noexcept nogil:
    """In float64, whose range holds any product. `n` is a multiple of PARTIAL_SUMS."""
    cdef double[PARTIAL_SUMS] lanes
    cdef Py_ssize_t i, j
    for j in range(PARTIAL_SUMS):
        lanes[j] = 0
    for i in range(n // PARTIAL_SUMS):
        for j in range(PARTIAL_SUMS):
            lanes[j] += <double>a[i * PARTIAL_SUMS + j] * b[i * PARTIAL_SUMS + j]
    return fold_sum[double](lanes)


cdef double measure_task(
    const Level* level, Py_ssize_t _z, Py_ssize_t y, floating* scratch
) noexcept nogil:
    cdef const floating* out = <floating*>row_at(level.out, 0, y, 0)
    cdef double wanted = dot(level.run, out, <floating*>row_at(level.information, 0, y, 0))
    level.sums[2 * y] = wanted
    level.sums[2 * y + 1] = wanted - dot(level.run, out, residual_of(level, level.out, y, scratch))
    return 0


cdef double best_scale(const Level* level) noexcept:
    """x·b / x·(P + αΛ)x; or 1, where rounding has left that without meaning."""
    cdef double wanted = 0, energy = 0
    cdef Py_ssize_t y
    for y in range(level.height):
        wanted, energy = wanted + level.sums[2 * y], energy + level.sums[2 * y + 1]
    return wanted / energy if 0 <= wanted < MAX_SCALE * energy else 1


cdef void write_links(const Level* level, floating* links) noexcept:
    cdef floating* widths = links + level.pitch
    cdef Py_ssize_t x
    memset(links, 0, 2 * level.pitch * sizeof(floating))
    for x in range(level.width):
        links[x] = widths[x] = 1
    links[level.width - 1] = <floating>link(level.width - 1, level.width, level.last[1])
    links[0], widths[level.width - 1] = 0, <floating>level.last[1]


cdef Py_ssize_t lay_out(
    Level* levels, Py_ssize_t n_levels, const Py_ssize_t* shape, double coupling, floating* memory
) noexcept:
    """Describe the levels, and say how many numbers they need; given `memory`, put them there."""
    cdef Py_ssize_t used = 0, row
    cdef int k
    cdef Level* level
    for k in range(n_levels):
        level = &levels[k]
        level.height, level.width = ((shape[1] - 1) >> k) + 1, ((shape[2] - 1) >> k) + 1
        level.pitch, level.coarser = (level.width // MARGIN + 2) * MARGIN, level + 1
        level.last[0] = ldexp(shape[1], -k) - (level.height - 1)
        level.last[1] = ldexp(shape[2], -k) - (level.width - 1)
        level.coupling = coupling
        level.run = ((level.width - 1) // MARGIN + 1) * MARGIN if k else level.width
        if memory:
            level.links = memory + used
            write_links(level, memory + used)
        used += 2 * level.pitch
        if k and memory:
            row = level.pitch * sizeof(floating)
            level.precision = Grid(<char*>(memory + used), 0, 0, 3 * row)
            level.information = Grid(level.precision.data + row, 0, 0, 3 * row)
            level.out, level.start.data = Grid(level.precision.data + 2 * row, 0, 0, 3 * row), NULL
        if k:
            used += 3 * level.pitch * level.height
    return used


def v_cycle(
    int workers,
    const floating[:, :, ::view.contiguous] precision not None,
    const floating[:, :, ::view.contiguous] information not None,
    double coupling,
    const floating[:, :, ::view.contiguous] mean not None,
    floating[:, :, ::view.contiguous] out not None,
):
    """Write to `out`, which is not `mean`, means that are nearer the solution.

    They are about eight times as near where the precision is smooth, and twice across large steps.
    """
    cdef const Py_ssize_t* shape = precision.shape
    cdef Level[MAX_LEVELS] levels
    check_shape("an image", shape, [1], 1)
    levels[0].precision = locate("precision", precision, shape)
    levels[0].information = locate("information", information, shape)
    levels[0].start = locate("mean", mean, shape)
    levels[0].out = locate[floating]("out", out, shape)

    cdef Py_ssize_t n_levels = 2, size = sizeof(floating), bands, k
    while (max(shape[1], shape[2]) - 1) >> (n_levels - 1):
        n_levels += 1
    cdef floating[::1] memory = np.empty(
        lay_out(levels, n_levels, shape, coupling, <floating*>NULL) + MARGIN, f"f{size}"
    )
    lay_out(levels, n_levels, shape, coupling, &memory[(-<size_t>&memory[0] % CACHE_LINE) // size])

    cdef Level* level
    for k in range(n_levels - 1):
        level = &levels[k]
        for_each_row(
            <Task>restrict_task[floating], level, [1, level.coarser.height, 2 * level.width],
            workers, (MARGIN + 2 * level.pitch) * size,
        )
    level = &levels[n_levels - 1]  # of one cell
    cdef floating total = (<floating*>level.precision.data)[0]
    (<floating*>level.out.data)[0] = (<floating*>level.information.data)[0] / (total + tiny(total))
    level.scale = 1
    cdef double[::1] sums = np.empty(2 * levels[1].height)
    for k in reversed(range(n_levels - 1)):
        level, bands = &levels[k], (levels[k].height - 1) // BAND_ROWS + 1
        parallel_for(
            <Task>smooth_task[floating], level, 1, bands, 1 + 255 // level.width, workers,
            (MARGIN + ((STEPS + 1) * RING + 1) * level.pitch) * size,
        )
        if k:
            level.sums = &sums[0]
            for_each_row(
                <Task>measure_task[floating], level, [1, level.height, level.width], workers,
                (MARGIN + 2 * level.pitch) * size,
            )
            level.scale = best_scale(level)
