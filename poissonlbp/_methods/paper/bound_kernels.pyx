"""Per-pixel updates for the variational bound on a binomial likelihood with K trials."""

from cython cimport floating, view

from lbpcore._api cimport (
    Grid, Task, exponential, for_each_row, larger, locate, magnitude, root, row_at, row_max,
    smaller,
)

cdef struct Job:
    Grid counts, proposed, variance, mean, precision, curvature, information
    Py_ssize_t width
    double trials, h, centre, faint


# The work on a row is three loops. In one, each pixel's long chain of steps would keep the
# processor from starting on the next.
cdef inline void move_row(
    Py_ssize_t n, floating centre, const floating* restrict proposed,
    const floating* restrict variance, floating* restrict mean, floating* restrict moved,
    floating* restrict latent,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef floating one = 1, step, m
    for x in range(n):
        step = smaller(larger(proposed[x] - mean[x], -one), one)
        mean[x] += step
        m = mean[x] + centre
        moved[x], latent[x] = magnitude(step), root(m * m + variance[x])


cdef inline void odds_row(
    Py_ssize_t n, const floating* restrict latent, floating* restrict odds
) noexcept nogil:
    cdef Py_ssize_t x
    for x in range(n):
        odds[x] = exponential(<floating>-2 * latent[x])


cdef inline void node_row(
    Py_ssize_t n, floating trials, floating h, floating centre, floating faint,
    const floating* restrict counts, const floating* restrict mean,
    const floating* restrict variance, const floating* restrict latent,
    const floating* restrict odds, floating* restrict precision, floating* restrict curvature,
    floating* restrict information, floating* restrict moved,
) noexcept nogil:
    cdef Py_ssize_t x
    cdef floating one = 1, two = 2, m, size, xi, inverse, e, rest, tanh, beta, deficit
    cdef floating slope, newton_precision, square, shared
    for x in range(n):
        m, xi, e = mean[x] + centre, latent[x], odds[x]
        size = magnitude(m)
        square = m * m + variance[x]
        shared = one / (xi * (one + e) * (xi + size))  # one division for three
        inverse = shared * (one + e) * (xi + size)
        rest = two * e * shared * xi * (xi + size)  # 1 − tanh ξ, free of cancellation
        tanh = one - rest
        beta = trials * tanh * inverse
        if square < <floating>1e-4:
            beta = trials * (one - square * (<floating>(1 / 3.) - square * <floating>(2 / 15.)))
        # K − β|m|, which is about twice the intensity and so must not be taken as a difference.
        deficit = trials * rest + beta * variance[x] * shared * xi * (one + e)
        slope = two * counts[x] - deficit if m < 0 else two * (counts[x] - trials) + deficit
        newton_precision = (
            (beta * variance[x] + trials * rest * (two - rest) * m * m) * inverse * inverse + h
        )
        precision[x] = beta + h
        curvature[x] = newton_precision
        information[x] = newton_precision * mean[x] + slope - h * m
        moved[x] *= two * smaller(rest * (trials / (two * faint)), one)


cdef double update_task(const Job* job, Py_ssize_t z, Py_ssize_t y, floating* moved) noexcept nogil:
    cdef Py_ssize_t n = job.width
    cdef const floating* variance = <floating*>row_at(job.variance, z, y, 0)
    cdef floating* mean = <floating*>row_at(job.mean, z, y, 0)
    cdef floating* latent = moved + n
    cdef floating* odds = latent + n
    move_row(
        n, <floating>job.centre, <floating*>row_at(job.proposed, z, y, 0), variance, mean, moved,
        latent,
    )
    odds_row(n, latent, odds)
    node_row(
        n, <floating>job.trials, <floating>job.h, <floating>job.centre, <floating>job.faint,
        <floating*>row_at(job.counts, z, y, 0), mean, variance, latent, odds,
        <floating*>row_at(job.precision, z, y, 0), <floating*>row_at(job.curvature, z, y, 0),
        <floating*>row_at(job.information, z, y, 0), moved,
    )
    return row_max(moved, n)


def update_nodes(
    int workers,
    const floating[:, :, ::view.contiguous] counts not None,
    const floating[:, :, ::view.contiguous] proposed not None,
    const floating[:, :, ::view.contiguous] variance not None,
    double trials,
    double h,
    double centre,
    double faint,
    floating[:, :, ::view.contiguous] mean not None,
    floating[:, :, ::view.contiguous] precision not None,
    floating[:, :, ::view.contiguous] curvature not None,
    floating[:, :, ::view.contiguous] information not None,
):
    """Move `mean` towards `proposed`, by at most 1, and write the node parameters there.

    The field is m = `centre` + `mean`, and ξ = √(m² + σ²). `precision` gets the bound's
    β + h. `curvature` and `information` are those of a Newton step for `mean`: the slope of
    (β + h) m with ξ following m, and that slope times `mean` plus 2z − K − (β + h) m.

    Returns the largest relative change in intensity, counting less in proportion where the
    intensity is below `faint`.
    """
    cdef const Py_ssize_t* shape = counts.shape
    cdef Job job
    job.counts, job.proposed = locate("counts", counts, shape), locate("proposed", proposed, shape)
    job.variance = locate("variance", variance, shape)
    job.mean = locate[floating]("mean", mean, shape)
    job.precision = locate[floating]("precision", precision, shape)
    job.curvature = locate[floating]("curvature", curvature, shape)
    job.information = locate[floating]("information", information, shape)
    job.width, job.trials, job.h, job.centre, job.faint = shape[2], trials, h, centre, faint
    cdef size_t scratch_size = 3 * shape[2] * sizeof(floating)
    return for_each_row(<Task>update_task[floating], &job, shape, workers, scratch_size)
