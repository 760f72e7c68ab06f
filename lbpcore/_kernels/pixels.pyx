"""Pixel-by-pixel formulas of the adaptive and sparse methods, each one pass over float32 fields.

Every kernel takes (tickets, inputs, outputs, constants). Its formula reads the inputs from `v`, in
order, and writes the outputs to `out`; an output may be one of the inputs.

z is photons, e exposure and b background, so that z has the mean μ = e λ + b. `typical` is the
exposure of the observed pixels nearby, and `pedestal` their background divided by it.
"""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .common cimport Grid, Rows, flush_subnormals, hold, next_row, restore_mode, row_at, rows_of
from .pack cimport LANES, LINE, above, exp, floats, load, log, maximum, minimum, splat, sqrt, store

cdef enum:
    MOST_FIELDS = 16
    MOST_CONSTANTS = 4

ctypedef void (*Formula)(const floats* v, const float* k, floats* out) noexcept nogil

cdef struct Call:
    Rows rows
    Py_ssize_t width
    Grid[MOST_FIELDS] grids
    float[MOST_CONSTANTS] constants


cdef list prepare(
    Call* call, int n_in, int n_out, int64_t[::1] tickets, tuple inputs, tuple outputs,
    tuple constants,
):
    if tickets is None or len(inputs) != n_in or len(outputs) != n_out:
        raise ValueError(f"this formula takes tickets, {n_in} inputs and {n_out} outputs")
    cdef Py_ssize_t[3] shape
    shape[0], shape[1], shape[2] = outputs[0].shape
    call.rows, call.width = rows_of(tickets, shape), shape[2]
    call.constants = (constants + (0,) * MOST_CONSTANTS)[:MOST_CONSTANTS]
    cdef Py_ssize_t i
    return [hold(field, i >= n_in, shape, &call.grids[i]) for i, field in enumerate(inputs + outputs)]


cdef inline void apply_to_rows(Formula formula, int n_in, int n_out, Call* call) noexcept nogil:
    cdef Py_ssize_t rest = call.width % LANES, whole = call.width - rest, x
    cdef float* at[MOST_FIELDS]
    cdef float[MOST_FIELDS][LINE] ends
    cdef floats[MOST_FIELDS] v
    cdef floats[MOST_FIELDS] out
    cdef float[MOST_CONSTANTS] constants
    cdef int i
    memcpy(constants, call.constants, sizeof(constants))
    for i in range(n_in):
        store(ends[i], splat(1))
    while next_row(&call.rows):
        for i in range(n_in + n_out):
            at[i] = <float*>row_at(call.grids[i], call.rows.z, call.rows.y, 0)
        x = 0
        while x < call.width:
            if x == whole:  # the end of a row goes through a full pack
                for i in range(n_in):
                    memcpy(ends[i], at[i] + x, rest * sizeof(float))
                    v[i] = load(ends[i])
            else:
                for i in range(n_in):
                    v[i] = load(at[i] + x)
            formula(v, constants, out)
            if x == whole:
                for i in range(n_out):
                    store(ends[n_in + i], out[i])
                    memcpy(at[n_in + i] + x, ends[n_in + i], rest * sizeof(float))
            else:
                for i in range(n_out):
                    store(at[n_in + i] + x, out[i])
            x += LANES


cdef inline object apply(Formula formula, int n_in, int n_out, tuple arguments):
    cdef Call call
    cdef unsigned mode
    tickets, inputs, outputs, constants = arguments
    held = prepare(&call, n_in, n_out, tickets, inputs, outputs, constants)
    with nogil:
        mode = flush_subnormals()
        apply_to_rows(formula, n_in, n_out, &call)
        restore_mode(mode)
    del held


cdef inline floats at_least(floats value, float least) noexcept nogil:
    return maximum(value, splat(least))


cdef inline floats at_most(floats value, float most) noexcept nogil:
    return minimum(value, splat(most))


cdef inline floats ratio(floats a, floats b) noexcept nogil:
    """a / b for b ≥ 0, where 0 / 0 is 0."""
    return a / (b + splat(1e-35))


cdef inline floats even_scale(floats rate, floats pedestal) noexcept nogil:
    """2√(λ + pedestal) − 2√pedestal, whose noise has the variance 1 / typical."""
    return ratio(rate + rate, sqrt(rate + pedestal) + sqrt(pedestal))


cdef inline floats smoothness(floats density, float half) noexcept nogil:
    """1 where the blocks kept few coefficients, falling through ½ at the density `half`."""
    return splat(half * half) / (density * density + splat(half * half))


cdef inline void _mix(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = v[0] * k[0] + v[1] * k[1]


def mix(*arguments):
    """k₀ a + k₁ b."""
    apply(_mix, 2, 1, arguments)


cdef inline void _noise(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = (v[0] + v[2]) / v[1]


def noise(*arguments):
    """The variance of a pixel's own estimate of λ: (λ + pedestal) / typical."""
    apply(_noise, 3, 1, arguments)


cdef inline void _impute(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats rate = v[0], z = v[1], e = v[2], b = v[3], typical = v[4]
    out[0] = rate + (z - b - e * rate) / typical


def impute(*arguments):
    """From λ, z, e, b and typical: z as an intensity, with λ standing in for what was not seen."""
    apply(_impute, 5, 1, arguments)


cdef inline void _ordinary(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats z = v[0], e = v[1], b = v[2], brightest = v[3], expected
    cdef int i
    for i in range(4, 11):
        brightest = maximum(brightest, v[i])
    expected = e * at_least(brightest, 0) + b
    cdef floats spike = above(sqrt(at_least(z, 0)), sqrt(expected) * k[0] + k[1])
    spike = spike * above(brightest, splat(-0.5))
    out[0] = z * (splat(1) - spike) + expected * spike


def ordinary(*arguments):
    """From z, e, b and eight neighbours' intensities (negative if unseen): z, lowered to the
    brightest of them where √z is more than k₀ times the root of that, plus k₁."""
    apply(_ordinary, 11, 1, arguments)


cdef inline void _start(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = (at_least(v[0], 0) + at_least(v[1], 0)) * splat(0.5) + splat(k[0]) / v[2]
    out[1] = log(out[0])


def start(*arguments):
    """λ and ln λ, from the mean of two estimates and k₀ / typical."""
    apply(_start, 3, 2, arguments)


cdef inline void _newton(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats m = v[0], proposed = v[1], variance = v[2], z = v[3], e = v[4], b = v[5]
    m = at_least(m + at_most(at_least(proposed - m, -1), 1), -30)
    cdef floats rate = exp(m + at_most(variance, 2) * splat(0.5)), signal = e * rate
    cdef floats share = ratio(signal, signal + b)
    # The least precision holds a pixel where it is while no message has reached it.
    cdef floats precision = share * signal + splat(1e-15)
    out[0], out[1], out[2] = m, rate, precision
    out[3] = precision * m + share * (z - signal - b)


def newton(*arguments):
    """From m = ln λ, its proposed value and variance, z, e and b: m moved by at most 1, ⟨λ⟩, and
    the precision and information of the Poisson likelihood's next Newton step."""
    apply(_newton, 6, 4, arguments)


cdef inline void _step(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats difference = v[1] - v[0]
    out[0] = difference * (difference / (v[2] + v[3])) * splat(2)


def step(*arguments):
    """From two neighbours' λ and then their variances: their squared difference, over its noise."""
    apply(_step, 4, 1, arguments)


cdef inline void _coupling(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats spread = v[2] / (v[0] * v[0]) + v[3] / (v[1] * v[1])
    out[0] = splat(2 * k[0]) / (spread * sqrt(v[4] + k[1]))


def coupling(*arguments):
    """From those four and the step: k₀ × the harmonic mean of the two precisions of ln λ,
    over √(step + k₁)."""
    apply(_coupling, 5, 1, arguments)


cdef inline void _gather(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats inverse_risk = splat(1) / v[2]
    out[0], out[1] = v[3] + v[0] * inverse_risk, v[4] + v[1] * inverse_risk


def gather(*arguments):
    """Add an estimate, as its total, weight and risk, to a sum and a norm, by inverse risk."""
    apply(_gather, 5, 2, arguments)


cdef inline void _guide(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats estimate = v[0] / v[1]
    out[0] = estimate + (v[2] - estimate) * k[0]


def guide(*arguments):
    """From a sum and a norm, and stage 1: their ratio, moved k₀ of the way to stage 1."""
    apply(_guide, 3, 1, arguments)


cdef inline void _stabilise(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats guide = v[0] + v[1], level = maximum(guide, v[2] * k[0])
    out[0], out[1], out[2] = guide, (level + v[4]) / v[3], even_scale(level, v[4])


def stabilise(*arguments):
    """From the guide, its correction, stage 1, typical and pedestal: the corrected guide; the
    noise at its level, or at k₀ × stage 1; and that level on a scale where noise is even."""
    apply(_stabilise, 5, 3, arguments)


cdef inline void _conclude(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats risk = splat(1) / v[1]
    out[0], out[1] = maximum(v[0] * risk, v[2] * k[0]), risk * k[1]


def conclude(*arguments):
    """From a sum and a norm of k₁ estimates, stage 1 and the noise: the estimate, at least
    k₀ × stage 1, and its posterior variance."""
    apply(_conclude, 4, 2, arguments)


cdef inline void _merge(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats density = v[2] / v[3]
    out[0] = maximum(v[0] + v[1] * smoothness(density, k[1]), v[4] * k[0])
    out[1] = density


def merge(*arguments):
    """From an estimate, a correction, the risk, the noise and stage 1: the estimate, corrected
    as far as the density (risk over noise) is below k₁, and at least k₀ × stage 1; the density."""
    apply(_merge, 5, 2, arguments)


cdef inline void _features(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = even_scale(v[0], v[3])
    out[1] = v[2] / (at_most(v[1] * k[0], k[1]) * splat(8))


def features(*arguments):
    """From λ, the density, typical and pedestal: λ on a scale where noise is even, and the
    sharpness that gives weights a width of k₀ × the density, or at most k₁, in noise variances."""
    apply(_features, 4, 2, arguments)


cdef inline void _refine(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats rate = v[0], density = v[1], of_data = v[2], of_rate = v[3], kept = v[4]
    cdef floats one = splat(1)
    cdef floats trust = (one - smoothness(density, k[0])) * density / (density * k[1] + kept)
    out[0] = maximum(
        rate + trust * (of_data - rate) + (one - trust) * (of_rate - rate) * k[2], rate * k[3]
    )


def refine(*arguments):
    """Move λ towards the non-local means of the data and of itself."""
    apply(_refine, 5, 1, arguments)


cdef inline void _shortfall(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0], out[1] = v[2] - v[4] - v[3] * v[0], v[3] * v[1]


def shortfall(*arguments):
    """From λ, its variance, z, e and b: the photons that λ leaves out, and e × the variance."""
    apply(_shortfall, 5, 2, arguments)


cdef inline void _repay(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = maximum(v[0] + v[1] * v[2], v[0] * k[0])


def repay(*arguments):
    """λ plus its variance times a factor, but at least k₀ λ."""
    apply(_repay, 3, 1, arguments)


cdef inline void _risk(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats density = v[1], typical = v[2]
    out[0] = density * (v[0] + v[3] + density / typical) / typical * k[0]


def risk(*arguments):
    """From λ, the density, typical and pedestal: k₀ × density × the noise, with one photon
    added to the 1 / density pixels that an estimate rests on."""
    apply(_risk, 4, 1, arguments)


cdef inline void _fill(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats far = v[3] + splat(1e-20)
    out[0] = (v[0] + far * v[2]) / (v[1] + far)


def fill(*arguments):
    """From an amount and its exposure, and a wider estimate and its weight: their mean ratio."""
    apply(_fill, 4, 1, arguments)
