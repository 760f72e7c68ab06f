# The orthonormal cosine transform (DCT-II) of 1 to 32 packs, lane by lane.
#
# Even frequencies see only the sums of mirrored samples, and odd ones only their differences, of
# which they are the DCT-IV. That halves the work at each stage. `n` should be a constant where
# these are called, so that the loops unroll and the cosines become constants too.

from libc.math cimport sqrtf

from lbpcore._api cimport floats

cdef extern from *:
    """
    static const float QUADRANT[33] = {
        1.000000000f, 0.998795456f, 0.995184727f, 0.989176510f, 0.980785280f, 0.970031253f,
        0.956940336f, 0.941544065f, 0.923879533f, 0.903989293f, 0.881921264f, 0.857728610f,
        0.831469612f, 0.803207531f, 0.773010453f, 0.740951125f, 0.707106781f, 0.671558955f,
        0.634393284f, 0.595699304f, 0.555570233f, 0.514102744f, 0.471396737f, 0.427555093f,
        0.382683432f, 0.336889853f, 0.290284677f, 0.242980180f, 0.195090322f, 0.146730474f,
        0.098017140f, 0.049067674f, 0.000000000f
    };
    """
    const float[33] QUADRANT  # cos(πj / 64)


cdef inline float cosine(int j) noexcept nogil:
    """cos(πj / 64), for j ≥ 0."""
    j = min(j % 128, 128 - j % 128)
    return QUADRANT[j] if j <= 32 else -QUADRANT[64 - j]


cdef inline void fold(int n, floats* samples, floats* differences) noexcept nogil:
    cdef int i
    for i in range(n // 2):
        differences[i] = samples[i] - samples[n - 1 - i]
        samples[i] = samples[i] + samples[n - 1 - i]


cdef inline void unfold(int n, floats* samples, const floats* differences) noexcept nogil:
    cdef int i
    for i in range(n // 2):
        samples[n - 1 - i] = samples[i] - differences[i]
        samples[i] = samples[i] + differences[i]


cdef inline void short_dct_4(
    int n, float scale, const floats* x, int x_stride, floats* out, int out_stride
) noexcept nogil:
    """`scale` Σ x[i] cos(π(2i + 1)(2k + 1) / 4n), term by term. It is its own transpose."""
    cdef floats total
    cdef int i, k, angle
    for k in range(n):
        angle = (2 * k + 1) * (16 // n)
        total = x[0] * (scale * cosine(angle))
        for i in range(1, n):
            total = total + x[i * x_stride] * (scale * cosine((2 * i + 1) * angle))
        out[k * out_stride] = total


cdef inline void short_dct_2(
    int n, float scale, floats* samples, floats* spectrum, int stride
) noexcept nogil:
    """Of up to 8 samples, which are overwritten. `scale` is for all frequencies but the first."""
    cdef floats[4] odd
    if n >= 8:
        fold(8, samples, odd)
        short_dct_4(4, scale, odd, 1, spectrum + stride * n // 8, stride * n // 4)
    if n >= 4:
        fold(4, samples, odd)
        short_dct_4(2, scale, odd, 1, spectrum + stride * n // 4, stride * n // 2)
    if n >= 2:
        fold(2, samples, odd)
        short_dct_4(1, scale, odd, 1, spectrum + stride * n // 2, 0)
    spectrum[0] = samples[0]


cdef inline void long_dct_4(
    int n, float scale, const floats* x, int x_stride, floats* out, int out_stride
) noexcept nogil:
    """Of 8 or 16 values: rotate mirrored pairs, and take two DCT-IIs of half the length."""
    cdef floats[8] a, b, of_a, of_b
    cdef floats near, far
    cdef float cos, sin
    cdef int half = n // 2, i, angle
    for i in range(half):
        angle = (2 * i + 1) * (16 // n)
        cos, sin = scale * cosine(angle), scale * cosine(32 - angle)
        near, far = x[i * x_stride], x[(n - 1 - i) * x_stride]
        a[i] = near * cos + far * sin
        b[i] = far * cos - near * sin if i % 2 else near * sin - far * cos
    short_dct_2(half, 1, a, of_a, 1)
    short_dct_2(half, 1, b, of_b, 1)
    out[0], out[(n - 1) * out_stride] = of_a[0], of_b[0]
    for i in range(1, half):
        out[(2 * i - 1) * out_stride] = of_a[i] + of_b[half - i]
        out[2 * i * out_stride] = of_a[i] - of_b[half - i]


cdef inline void forward(int n, floats* samples, floats* spectrum) noexcept nogil:
    """This overwrites `samples`."""
    cdef float scale = sqrtf(<float>2 / n)
    cdef floats[16] odd
    if n >= 32:
        fold(32, samples, odd)
        long_dct_4(16, scale, odd, 1, spectrum + n // 32, n // 16)
    if n >= 16:
        fold(16, samples, odd)
        long_dct_4(8, scale, odd, 1, spectrum + n // 16, n // 8)
    short_dct_2(min(n, 8), scale, samples, spectrum, max(n // 8, 1))
    spectrum[0] = spectrum[0] * sqrtf(<float>1 / n)


cdef inline void backward(int n, const floats* spectrum, floats* samples) noexcept nogil:
    cdef float scale = sqrtf(<float>2 / n)
    cdef floats[16] odd
    samples[0] = spectrum[0] * sqrtf(<float>1 / n)
    if n >= 2:
        short_dct_4(1, scale, spectrum + n // 2, 0, odd, 1)
        unfold(2, samples, odd)
    if n >= 4:
        short_dct_4(2, scale, spectrum + n // 4, n // 2, odd, 1)
        unfold(4, samples, odd)
    if n >= 8:
        short_dct_4(4, scale, spectrum + n // 8, n // 4, odd, 1)
        unfold(8, samples, odd)
    if n >= 16:
        long_dct_4(8, scale, spectrum + n // 16, n // 8, odd, 1)
        unfold(16, samples, odd)
    if n >= 32:
        long_dct_4(16, scale, spectrum + n // 32, n // 16, odd, 1)
        unfold(32, samples, odd)
