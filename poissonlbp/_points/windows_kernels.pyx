"""The deviance of each window's pixels, with its score and Fisher information."""

from libc.math cimport log, sqrt

from lbpcore._api cimport Task, check_shape, parallel_for

cdef enum:
    PARTS = 16  # of a sum, which the compiler keeps in vectors
    N_MAPS = 4

cdef struct Job:
    const double* maps
    const double* stamps
    const double* terms
    const double* parameters
    double* deviance
    double* score
    double* information
    Py_ssize_t n_pixels, pitch, per_source, first_term, n_parameters


cdef inline double dot(const double* a, const double* b, Py_ssize_t length) noexcept nogil:
    """`length` is a multiple of PARTS."""
    cdef double[PARTS] sums
    cdef Py_ssize_t _, k
    for k in range(<Py_ssize_t>PARTS):
        sums[k] = 0
    for _ in range(length // PARTS):
        for k in range(<Py_ssize_t>PARTS):
            sums[k] += a[k] * b[k]
        a, b = a + PARTS, b + PARTS
    for k in range(1, <Py_ssize_t>PARTS):
        sums[0] += sums[k]
    return sums[0]


cdef inline const double* shape_of(const Job* job, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    """The intensity's derivative by parameter k, for sources of unit flux."""
    if k < job.first_term:
        return job.stamps + (n * job.first_term + k) * job.n_pixels
    return job.terms + (k - job.first_term) * job.n_pixels


cdef double expand_task(
    const Job* job, Py_ssize_t _z, Py_ssize_t n, double* scratch
) noexcept nogil:
    cdef Py_ssize_t size = job.n_pixels, m = job.n_parameters, pitch = job.pitch, i, j, k
    cdef const double* parameters = job.parameters + n * m
    cdef const double* photons = job.maps + n * N_MAPS * size
    cdef const double* exposure = photons + size
    cdef const double* fixed = photons + 2 * size
    cdef const double* floor = photons + 3 * size
    cdef const double* shape
    # Each row of the scratch is padded with zeros. The last two are used twice.
    cdef double* slopes = scratch
    cdef double* residual = slopes + m * pitch
    cdef double* weight = residual + pitch
    cdef double* intensity = residual
    cdef double* variance = weight
    cdef double* information = job.information + n * m * m
    cdef double mean, below, factor, deviance = 0

    for i in range(size):
        intensity[i] = 0
    for k in range(m):
        if k >= job.first_term or k % job.per_source == 0:
            shape, factor = shape_of(job, n, k), parameters[k]
            for i in range(size):
                intensity[i] += factor * shape[i]
    for i in range(size):
        mean = fixed[i] + exposure[i] * intensity[i]
        variance[i], residual[i] = max(mean, floor[i]), photons[i] - mean
        deviance += 2 * mean
        if photons[i] != 0:
            deviance -= 2 * photons[i] * log(variance[i])
        if mean < floor[i]:
            below = mean - floor[i]
            deviance += below * (below - 2 * photons[i]) / floor[i]
    job.deviance[n] = deviance

    for i in range(size):
        factor = 1 / sqrt(variance[i])
        residual[i], weight[i] = factor * residual[i], factor * exposure[i]
    for k in range(m):
        j = k - k % job.per_source  # its source's flux
        shape, factor = shape_of(job, n, k), parameters[j] if j < k < job.first_term else 1
        for i in range(size):
            slopes[k * pitch + i] = factor * weight[i] * shape[i]
        job.score[n * m + k] = dot(slopes + k * pitch, residual, pitch)
        for j in range(k + 1):
            information[k * m + j] = dot(slopes + k * pitch, slopes + j * pitch, pitch)
            information[j * m + k] = information[k * m + j]
    return 0


def expand(
    int workers, *, const double[:, :, ::1] maps not None,
    const double[:, :, :, ::1] stamps not None, const double[:, ::1] terms not None,
    const double[:, ::1] parameters not None, double[::1] out_deviance not None,
    double[:, ::1] out_score not None, double[:, :, ::1] out_information not None,
):
    """`maps` is (windows, 4, pixels): photons, exposure, fixed light, and the variance's floor.

    `stamps` is (windows, sources, parameters of a source, pixels), and `terms` is (terms, pixels).
    """
    cdef Job job
    cdef Py_ssize_t n = stamps.shape[0], size = stamps.shape[3]
    job.per_source, job.first_term = stamps.shape[2], stamps.shape[1] * stamps.shape[2]
    if min(n, size, job.first_term, terms.shape[0]) < 1:
        raise ValueError("stamps and terms must not be empty")
    job.n_pixels, job.n_parameters = size, job.first_term + terms.shape[0]
    cdef Py_ssize_t[3] of_maps = [n, N_MAPS, size], square = [n, job.n_parameters, job.n_parameters]
    check_shape("maps", maps.shape, of_maps)
    check_shape("terms", &terms.shape[1], &size, 1)
    check_shape("parameters", parameters.shape, square, 2)
    check_shape("out_deviance", out_deviance.shape, square, 1)
    check_shape("out_score", out_score.shape, square, 2)
    check_shape("out_information", out_information.shape, square)
    job.maps, job.stamps, job.terms = &maps[0, 0, 0], &stamps[0, 0, 0, 0], &terms[0, 0]
    job.parameters, job.deviance = &parameters[0, 0], &out_deviance[0]
    job.score, job.information = &out_score[0, 0], &out_information[0, 0, 0]
    job.pitch = ((size - 1) // PARTS + 1) * PARTS
    cdef size_t scratch = (job.n_parameters + 2) * job.pitch * sizeof(double)
    parallel_for(<Task>expand_task, &job, 1, n, 16, workers, scratch)
