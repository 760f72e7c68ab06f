# Arithmetic on float32 or float64, written so that the compiler can vectorise loops over it.

from cython cimport floating
from libc.math cimport exp, fabs, fabsf, sqrt, sqrtf

cdef extern from "support.h" nogil:
    float expf "lbp_expf" (float x)

cdef enum:
    PARTIAL_SUMS = 16  # kept side by side, the same for every instruction set


cdef inline floating larger(floating a, floating b) noexcept nogil:
    return a if a > b else b


cdef inline floating smaller(floating a, floating b) noexcept nogil:
    return a if a < b else b


cdef inline floating tiny(floating _like) noexcept nogil:
    """Added to a denominator so that 0 / 0 is 0."""
    if floating is float:
        return <float>1e-36
    else:
        return 1e-300


cdef inline floating magnitude(floating x) noexcept nogil:
    if floating is float:
        return fabsf(x)
    else:
        return fabs(x)


cdef inline floating root(floating x) noexcept nogil:
    if floating is float:
        return sqrtf(x)
    else:
        return sqrt(x)


cdef inline floating exponential(floating x) noexcept nogil:
    if floating is float:
        return expf(x)
    else:
        return exp(x)


cdef inline double fold_sum(const floating* lanes) noexcept nogil:
    """The sum of PARTIAL_SUMS numbers, in an order that does not make each wait for the last."""
    cdef double[4] parts
    cdef Py_ssize_t j
    for j in range(4):
        parts[j] = (<double>lanes[j] + lanes[j + 4]) + (<double>lanes[j + 8] + lanes[j + 12])
    return (parts[0] + parts[2]) + (parts[1] + parts[3])


cdef inline double row_sum(const floating* restrict values, Py_ssize_t n) noexcept nogil:
    cdef floating[PARTIAL_SUMS] lanes
    cdef double total = 0
    cdef Py_ssize_t i, j
    for j in range(PARTIAL_SUMS):
        lanes[j] = 0
    for i in range(n // PARTIAL_SUMS):
        for j in range(PARTIAL_SUMS):
            lanes[j] += values[i * PARTIAL_SUMS + j]
    for i in range(n - n % PARTIAL_SUMS, n):
        total += values[i]
    return total + fold_sum[floating](lanes)


cdef inline floating row_max(floating* values, Py_ssize_t n) noexcept nogil:
    """The largest of `values`, found by folding them in half; this overwrites them."""
    cdef Py_ssize_t half
    while n > 1:
        half = n // 2
        n -= half
        keep_larger(values, values + n, half)
    return values[0]


cdef inline void keep_larger(
    floating* restrict a, const floating* restrict b, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        a[i] = larger(a[i], b[i])
