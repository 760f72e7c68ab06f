# The last transform of a group of blocks, across its members, and the shrinkage itself.
#
# `spectra` holds each member's `length` packs, and then as many of the guide. A coefficient is
# judged against `level`, except in the `kept` lanes of the first. `sums` gets a pack of the gains'
# sums, and one of their squares'.

from .cosine cimport backward, forward
from .pack cimport LANES, above, floats, inverse, splat, store

cdef enum:
    MOST_MEMBERS = 8


cdef inline void butterflies(floats* values, int apart) noexcept nogil:
    cdef int i, k
    for i in range(MOST_MEMBERS // (2 * apart)):
        k = 2 * apart * i
        values[k], values[k + apart] = values[k] + values[k + apart], values[k] - values[k + apart]


cdef inline void analyse(
    int n, const float* cosines, const floats* members, Py_ssize_t length, floats* out
) noexcept nogil:
    """By `cosines`; or, without them, by Haar's sums and differences, which are left unscaled."""
    cdef floats[MOST_MEMBERS] samples
    cdef int k
    for k in range(n):
        samples[k] = out[k] = members[k * length]
    if cosines:
        forward(n, cosines, samples, out)
    else:
        butterflies(out, 1)
        butterflies(out, 2)
        butterflies(out, 4)


cdef inline void synthesise(
    int n, const float* cosines, floats* spectrum, floats* members, Py_ssize_t length
) noexcept nogil:
    cdef floats[MOST_MEMBERS] samples
    cdef int k
    if cosines:
        backward(n, cosines, spectrum, samples)
    else:
        butterflies(spectrum, 4)
        butterflies(spectrum, 2)
        butterflies(spectrum, 1)
    for k in range(n):
        members[k * length] = samples[k] if cosines else spectrum[k]


cdef inline void shrink_across(
    int n, bint guided, const float* cosines, Py_ssize_t length, floats level, floats kept,
    floats* spectra, float* sums,
) noexcept nogil:
    cdef floats[MOST_MEMBERS] data
    cdef floats[MOST_MEMBERS] guide
    cdef floats gains = splat(0), squares = splat(0), gain
    cdef float terms  # that a coefficient sums, by which its variance is too large
    cdef Py_ssize_t i
    cdef int k
    for i in range(length):
        if guided:
            analyse(n, cosines, spectra + n * length + i, length, guide)
        analyse(n, cosines, spectra + i, length, data)
        for k in range(n):
            terms = 1 if cosines else 2 if k % 2 else 4 if k % 4 else 8
            if guided:
                gain = guide[k] * guide[k]
                gain = gain * inverse(gain + level * terms)
            else:
                gain = above(data[k] * data[k], level * terms)
            if k == 0:
                gain, kept = gain - gain * kept + kept, splat(0)
            gains, squares = gains + gain, squares + gain * gain
            data[k] = data[k] * gain * (<float>1 / terms)
        synthesise(n, cosines, data, spectra + i, length)
    store(sums, gains)
    store(sums + LANES, squares)
