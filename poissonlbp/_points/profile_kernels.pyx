"""A PSF's spline, sampled in a box around each source. Arrays of one to three axes are flat."""

from libc.math cimport M_PI, floor, sin
from libc.stdint cimport int64_t

from lbpcore._api cimport Task, check_shape, parallel_for

cdef enum:
    MOST_AXES = 3
    TAPS = 4  # of a cubic B-spline
    LONGEST = 1 << 19  # of an axis, so that no product of lengths overflows

cdef struct Job:
    const double* spline
    const double* position
    const double* loss
    const double* steps
    double* out
    Py_ssize_t[MOST_AXES] lengths, sides
    Py_ssize_t ndim, n_planes, n_pixels, patch_size


cdef void gather(const Job* job, const double* position, double* patch) noexcept nogil:
    """The coefficients that reach the box. Beyond its ends the spline repeats them."""
    cdef Py_ssize_t[MOST_AXES] first = [0, 0, 0], last = [0, 0, 0], count = [1, 1, 1]
    cdef Py_ssize_t axis, k, z, y, x
    cdef double pixel
    cdef const double* row
    for axis in range(job.ndim):
        k, pixel = MOST_AXES - job.ndim + axis, floor(position[axis])
        pixel = min(pixel, 2.0 * LONGEST) if pixel > -LONGEST else -LONGEST
        first[k] = job.lengths[axis] // 2 - <Py_ssize_t>pixel - 2
        last[k], count[k] = job.lengths[axis] - 1, job.sides[axis] + TAPS - 1
    for z in range(first[0], first[0] + count[0]):
        for y in range(first[1], first[1] + count[1]):
            k = within(z, last[0]) * (last[1] + 1) + within(y, last[1])
            row = job.spline + k * (last[2] + 1)
            for x in range(count[2]):
                patch[x] = row[within(first[2] + x, last[2])]
            patch += count[2]


cdef inline Py_ssize_t within(Py_ssize_t index, Py_ssize_t last) noexcept nogil:
    return 0 if index < 0 else min(index, last)


cdef void filter_axis(
    const double* source, Py_ssize_t outer, Py_ssize_t side, Py_ssize_t inner,
    double a, double b, double c, double d, double* out,
) noexcept nogil:
    """From (outer, side + 3, inner) to (outer, side, inner)."""
    cdef Py_ssize_t _, i
    for _ in range(outer):
        for i in range(side * inner):
            out[i] = (
                a * source[i] + b * source[i + inner]
                + c * source[i + 2 * inner] + d * source[i + 3 * inner]
            )
        source += (side + TAPS - 1) * inner
        out += side * inner


cdef void half_laplacian(const Job* job, const double* stamp, double* out) noexcept nogil:
    """With walls that keep the light in the box."""
    cdef Py_ssize_t axis, line, i, size, inner = job.n_pixels
    cdef double rate
    for i in range(job.n_pixels):
        out[i] = 0
    for axis in range(job.ndim):
        size, rate = inner, 0.5 / (job.steps[axis] * job.steps[axis])
        inner //= job.sides[axis]
        for line in range(job.n_pixels // size):
            for i in range(line * size, (line + 1) * size - inner):
                out[i] += rate * (stamp[i + inner] - stamp[i])
            for i in range(line * size, (line + 1) * size - inner):
                out[i + inner] -= rate * (stamp[i + inner] - stamp[i])


cdef double stamp_task(const Job* job, Py_ssize_t _z, Py_ssize_t n, double* scratch) noexcept nogil:
    cdef const double* position = job.position + n * job.ndim
    cdef double* out = job.out + n * job.n_planes * job.n_pixels
    cdef Py_ssize_t size = job.patch_size, outer = 1, inner = size, n_roots = 1, axis, side, k, i
    cdef double* roots = scratch  # the root, and then its slope along each axis so far
    cdef double* shifted = scratch + job.n_planes * size
    cdef double x, y, kept = 1
    gather(job, position, roots)
    for axis in range(job.ndim):
        x, side = position[axis] - floor(position[axis]), job.sides[axis]
        y, inner = 1 - x, inner // (side + TAPS - 1)
        for k in range(n_roots):
            filter_axis(
                roots + k * size, outer, side, inner, x * x * x / 6, 2.0 / 3 - y * y * (1 - y / 2),
                2.0 / 3 - x * x * (1 - x / 2), y * y * y / 6, shifted + k * size,
            )
        if job.n_planes > 1:
            filter_axis(
                roots, outer, side, inner, x * x / 2, y * (2 - 1.5 * y),
                x * (1.5 * x - 2), -y * y / 2, shifted + n_roots * size,
            )
            n_roots += 1
        roots, shifted, outer = shifted, roots, outer * side
        kept *= 1 - job.loss[axis] * sin(M_PI * x) * sin(M_PI * x)
    for k in range(n_roots):
        x = (2 if k else 1) / kept
        for i in range(job.n_pixels):
            out[k * job.n_pixels + i] = x * roots[i] * roots[k * size + i]
    if job.n_planes > 1:
        half_laplacian(job, out, out + n_roots * job.n_pixels)
    return 0


def stamps(
    int workers, *, const double[::1] spline not None, const int64_t[::1] lengths not None,
    const double[::1] loss not None, const double[::1] steps not None,
    const double[:, ::1] position not None, const int64_t[::1] sides not None,
    double[:, :, ::1] out not None,
):
    """The squares of a spline of these `lengths`, centred on each `position` in a box of `sides`.

    `out` is (sources, 1 or axes + 2, pixels): after the stamp come its derivatives by each
    coordinate and by the spread. A stamp makes up for its `loss` half a pixel off along each axis.
    """
    cdef Job job
    cdef Py_ssize_t axis, n = position.shape[0], n_coefficients = 1
    job.ndim, job.n_planes, job.n_pixels, job.patch_size = position.shape[1], out.shape[1], 1, 1
    if n < 1 or not 1 <= job.ndim <= MOST_AXES or job.n_planes not in (1, job.ndim + 2):
        raise ValueError("position must have rows of one to three axes, and out must fit it")
    check_shape("lengths", lengths.shape, &job.ndim, 1)
    check_shape("sides", sides.shape, &job.ndim, 1)
    check_shape("loss", loss.shape, &job.ndim, 1)
    check_shape("steps", steps.shape, &job.ndim, 1)
    for axis in range(job.ndim):
        job.lengths[axis], job.sides[axis] = lengths[axis], sides[axis]
        if not (1 <= job.lengths[axis] <= LONGEST and 1 <= job.sides[axis] <= LONGEST):
            raise ValueError(f"lengths and sides must be from 1 to {LONGEST}")
        n_coefficients *= job.lengths[axis]
        job.n_pixels *= job.sides[axis]
        job.patch_size *= job.sides[axis] + TAPS - 1
    cdef Py_ssize_t[3] shape = [n, job.n_planes, job.n_pixels]
    check_shape("spline", spline.shape, &n_coefficients, 1)
    check_shape("out", out.shape, shape)
    job.spline, job.position, job.out = &spline[0], &position[0, 0], &out[0, 0, 0]
    job.loss, job.steps = &loss[0], &steps[0]
    cdef size_t scratch = 2 * job.n_planes * job.patch_size * sizeof(double)
    parallel_for(<Task>stamp_task, &job, 1, n, 16, workers, scratch)
