# The orthonormal cosine transform (DCT-II) of 1 to 32 packs, lane by lane.
#
# `matrix` is the transform's n×n matrix, a frequency per row. Odd frequencies see only the
# differences of mirrored samples and even ones only their sums, which halves the work at each
# stage. `n` should be a constant where these are called, so that the loops unroll.

from libc.string cimport memcpy

from lbpcore._api cimport floats


cdef inline const float* local_copy(int n, const float* matrix, float* copy) noexcept nogil:
    """A small matrix as a copy, which can stay in registers since no store can change it."""
    if n > 16:
        return matrix
    memcpy(copy, matrix, n * n * sizeof(float))
    return copy


cdef inline void split_stage(
    int n, int size, const float* matrix, floats* samples, floats* spectrum
) noexcept nogil:
    cdef floats[16] odd
    cdef floats total
    cdef int i, k, frequency
    for i in range(size // 2):
        odd[i] = samples[i] - samples[size - 1 - i]
        samples[i] = samples[i] + samples[size - 1 - i]
    for k in range(size // 2):
        frequency = (2 * k + 1) * (n // size)
        total = odd[0] * matrix[frequency * n]
        for i in range(1, size // 2):
            total = total + odd[i] * matrix[frequency * n + i]
        spectrum[frequency] = total


cdef inline void forward(
    int n, const float* matrix, floats* samples, floats* spectrum
) noexcept nogil:
    """This overwrites `samples`."""
    if n >= 32:
        split_stage(n, 32, matrix, samples, spectrum)
    if n >= 16:
        split_stage(n, 16, matrix, samples, spectrum)
    if n >= 8:
        split_stage(n, 8, matrix, samples, spectrum)
    if n >= 4:
        split_stage(n, 4, matrix, samples, spectrum)
    if n >= 2:
        split_stage(n, 2, matrix, samples, spectrum)
    spectrum[0] = samples[0] * matrix[0] if n > 1 else samples[0]


cdef inline void join_stage(
    int n, int size, const float* matrix, const floats* spectrum, floats* samples
) noexcept nogil:
    cdef floats[16] odd
    cdef int i, k, frequency = n // size
    for i in range(size // 2):
        odd[i] = spectrum[frequency] * matrix[frequency * n + i]
    for k in range(1, size // 2):
        frequency = (2 * k + 1) * (n // size)
        for i in range(size // 2):
            odd[i] = odd[i] + spectrum[frequency] * matrix[frequency * n + i]
    for i in range(size // 2):
        samples[size - 1 - i] = samples[i] - odd[i]
        samples[i] = samples[i] + odd[i]


cdef inline void backward(
    int n, const float* matrix, const floats* spectrum, floats* samples
) noexcept nogil:
    samples[0] = spectrum[0] * matrix[0] if n > 1 else spectrum[0]
    if n >= 2:
        join_stage(n, 2, matrix, spectrum, samples)
    if n >= 4:
        join_stage(n, 4, matrix, spectrum, samples)
    if n >= 8:
        join_stage(n, 8, matrix, spectrum, samples)
    if n >= 16:
        join_stage(n, 16, matrix, spectrum, samples)
    if n >= 32:
        join_stage(n, 32, matrix, spectrum, samples)
