"""Pixel-by-pixel formulas of the adaptive and sparse methods, each one pass over float32 fields.

Every kernel takes (workers, inputs, outputs, constants). Its formula reads the inputs from `v`, in
order, and writes the outputs to `out`; an output may be one of the inputs.

z is photons, e exposure and b background, so that z has the mean μ = e λ + b. `typical` is the
exposure of the observed pixels nearby, and `pedestal` their background divided by it.
"""

from .formula cimport Run, apply, loop
from .pack cimport above, exp, floats, log, maximum, minimum, splat, sqrt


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


cdef inline floats credible(floats rate, floats z, floats e, floats b, float reach) noexcept nogil:
    """The nearest λ to `rate` whose √μ is within `reach` of the pixel's own √z."""
    cdef floats root = sqrt(at_least(z, 0)), low = at_least(root - reach, 0), high = root + reach
    cdef floats most = maximum(high * high - b, splat(reach * reach))
    rate = minimum(rate, most / (e + splat(1e-20)))
    return maximum(rate, ratio((low * low - b) * above(e, splat(0)), e))


cdef inline floats smoothness(floats density, float half) noexcept nogil:
    """1 where the blocks kept few coefficients, falling through ½ at the density `half`."""
    return splat(half * half) / (density * density + splat(half * half))


cdef inline void _mix(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = v[0] * k[0] + v[1] * k[1]


cdef bint _mix_loop(const Run* run) noexcept nogil:
    return loop(_mix, 2, 1, run)


def mix(*arguments):
    """k₀ a + k₁ b."""
    apply(_mix_loop, arguments)


cdef inline void _divide(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = ratio(v[0], v[1])


cdef bint _divide_loop(const Run* run) noexcept nogil:
    return loop(_divide, 2, 1, run)


def divide(*arguments):
    """a / b, where 0 / 0 is 0."""
    apply(_divide_loop, arguments)


cdef inline void _fill(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats far = at_least(v[3] * k[0] - v[1], 0)
    out[0] = (v[0] + far * v[2]) / (v[1] + far)


cdef bint _fill_loop(const Run* run) noexcept nogil:
    return loop(_fill, 4, 1, run)


def fill(*arguments):
    """From an amount, its exposure, a wider estimate of their ratio and a usual exposure: the
    ratio, with the wider estimate making the exposure up to k₀ of the usual."""
    apply(_fill_loop, arguments)


cdef inline void _noise(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = (v[0] + v[2] + splat(k[0]) / v[1]) / v[1]


cdef bint _noise_loop(const Run* run) noexcept nogil:
    return loop(_noise, 3, 1, run)


def noise(*arguments):
    """From λ, typical and pedestal: the variance of a pixel's data, with k₀ photons added."""
    apply(_noise_loop, arguments)


cdef inline void _impute(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats rate = v[0], z = v[1], e = v[2], b = v[3], typical = v[4]
    out[0] = rate + (z - b - e * rate) / typical


cdef bint _impute_loop(const Run* run) noexcept nogil:
    return loop(_impute, 5, 1, run)


def impute(*arguments):
    """From λ, z, e, b and typical: z as an intensity, with λ standing in for what was not seen."""
    apply(_impute_loop, arguments)


cdef inline void _ordinary(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats z = v[0], e = v[1], b = v[2], root = sqrt(at_least(z, 0)), value, expected, spike
    cdef floats[4] top
    cdef int i, j
    for j in range(4):
        top[j] = splat(-1)
    for i in range(3, 11):
        value = v[i]
        for j in range(4):
            top[j], value = maximum(top[j], value), minimum(top[j], value)
    for j in range(2):
        expected = e * at_least(top[3 * j], 0) + b
        spike = above(root, sqrt(expected) * k[2 * j] + k[2 * j + 1])
        spike = spike * above(top[3 * j], splat(-0.5))
        expected = e * at_least(top[1 + 2 * j], 0) + b
        z = z * (splat(1) - spike) + expected * spike
    out[0] = z


cdef bint _ordinary_loop(const Run* run) noexcept nogil:
    return loop(_ordinary, 11, 1, run)


def ordinary(*arguments):
    """From z, e, b and eight neighbours' intensities (−1 if unseen): z, lowered to their level
    where √z > k₀ × the brightest's root + k₁, or > k₂ × the fourth brightest's + k₃."""
    apply(_ordinary_loop, arguments)


cdef inline void _start(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = (at_least(v[0], 0) + at_least(v[1], 0)) * splat(0.5)
    out[0] = credible(out[0], v[3], v[4], v[5], k[1]) + splat(k[0]) / v[2]
    out[1] = log(out[0])


cdef bint _start_loop(const Run* run) noexcept nogil:
    return loop(_start, 6, 2, run)


def start(*arguments):
    """From two estimates, typical, z, e and b: their mean, made credible to within k₁, plus
    k₀ / typical; and its logarithm."""
    apply(_start_loop, arguments)


cdef inline void _step(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats difference = v[1] - v[0]
    out[0] = difference * (difference / (v[2] + v[3])) * splat(2)


cdef bint _step_loop(const Run* run) noexcept nogil:
    return loop(_step, 4, 1, run)


def step(*arguments):
    """From two neighbours' λ and then their variances: their squared difference, over its noise."""
    apply(_step_loop, arguments)


cdef inline void _coupling(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats spread = v[2] / (v[0] * v[0]) + v[3] / (v[1] * v[1])
    cdef floats unseen = splat(1) - (v[5] + v[6]) * splat(0.5)
    out[0] = splat(2 * k[0]) / (spread * sqrt(v[4] + k[1] + unseen * k[2]))


cdef bint _coupling_loop(const Run* run) noexcept nogil:
    return loop(_coupling, 7, 1, run)


def coupling(*arguments):
    """From those four, the step and their parts seen: k₀ × the harmonic mean of the two
    precisions of ln λ, over √(step + k₁ + k₂ × unseen)."""
    apply(_coupling_loop, arguments)


cdef inline void _newton(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats m = v[0], proposed = v[1], variance = v[2], z = v[3], e = v[4], b = v[5]
    m = at_least(m + at_most(at_least(proposed - m, -1), 1), -30)
    cdef floats rate = exp(m + at_most(variance, 2) * splat(0.5) * e / v[6]), signal = e * rate
    cdef floats share = ratio(signal, signal + b)
    # An unseen pixel is held lightly where it is, or the first message to arrive would rule it.
    cdef floats held = (v[6] - e) * rate * (rate / (rate + v[7])) * k[0]
    cdef floats precision = share * signal + held + splat(1e-25)
    out[0], out[1], out[2] = m, rate, precision
    out[3] = precision * m + share * (z - signal - b)


cdef bint _newton_loop(const Run* run) noexcept nogil:
    return loop(_newton, 8, 4, run)


def newton(*arguments):
    """From m = ln λ, its proposed value and variance, z, e, b, typical and pedestal: m moved by
    at most 1, ⟨λ⟩, and the precision and information of the likelihood's next Newton step."""
    apply(_newton_loop, arguments)


cdef inline void _guide(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats estimate = v[0] / v[1]
    out[0] = estimate + (v[2] - estimate) * k[0]


cdef bint _guide_loop(const Run* run) noexcept nogil:
    return loop(_guide, 3, 1, run)


def guide(*arguments):
    """From a sum and a norm, and stage 1: their ratio, moved k₀ of the way to stage 1."""
    apply(_guide_loop, arguments)


cdef inline void _stabilise(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats guide = v[0] + v[1], level = maximum(guide, v[2] * k[0])
    out[0], out[1], out[2] = guide, (level + v[4]) / v[3], even_scale(level, v[4])


cdef bint _stabilise_loop(const Run* run) noexcept nogil:
    return loop(_stabilise, 5, 3, run)


def stabilise(*arguments):
    """From the guide, its correction, stage 1, typical and pedestal: the corrected guide; the
    noise at its level, or at k₀ × stage 1; and that level on a scale where noise is even."""
    apply(_stabilise_loop, arguments)


cdef inline void _conclude(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats risk = splat(1) / v[1], photons = v[2] * v[3]
    out[2] = v[2] * ((photons * k[1] + k[0]) / (photons + splat(1)))
    out[0], out[1] = maximum(v[0] * risk, out[2]), risk * k[2]


cdef bint _conclude_loop(const Run* run) noexcept nogil:
    return loop(_conclude, 4, 3, run)


def conclude(*arguments):
    """From a sum and a norm of k₂ estimates, stage 1 and typical: the estimate, its posterior
    variance, and its floor: from k₀ of stage 1 where that is dim, to k₁ where it is bright."""
    apply(_conclude_loop, arguments)


cdef inline void _merge(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats density = v[2] / v[3]
    out[0] = maximum(v[0] + v[1] * smoothness(density, k[0]), v[4])
    out[1] = density


cdef bint _merge_loop(const Run* run) noexcept nogil:
    return loop(_merge, 5, 2, run)


def merge(*arguments):
    """From an estimate, a correction, the risk, the noise and a floor: the estimate, corrected as
    far as the density (risk over noise) is below k₀; and the density."""
    apply(_merge_loop, arguments)


cdef inline void _features(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = even_scale(v[0], v[3])
    out[1] = above(v[1], splat(k[2])) * v[2] / (at_most(v[1] * k[0], k[1]) * splat(5) + splat(1e-9))


cdef bint _features_loop(const Run* run) noexcept nogil:
    return loop(_features, 4, 2, run)


def features(*arguments):
    """From λ, the density, typical and pedestal: λ on a scale where noise is even, and the
    sharpness that gives weights a width of k₀ × the density, or at most k₁, in noise variances;
    0 where the density is below k₂."""
    apply(_features_loop, arguments)


cdef inline void _refine(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats rate = v[0], density = v[1], of_data = v[2], of_rate = v[3]
    cdef floats kept = v[4], one = splat(1)
    cdef floats trust = (one - smoothness(density, k[0])) * density / (density * k[1] + kept)
    out[0] = maximum(
        rate + trust * (of_data - rate) + (one - trust) * (of_rate - rate) * k[2], rate * k[3]
    )


cdef bint _refine_loop(const Run* run) noexcept nogil:
    return loop(_refine, 5, 1, run)


def refine(*arguments):
    """From λ, the density and the outputs of a non-local average of the data and of λ: λ, moved
    towards the first by the ratio of their variances (its own counting k₁ times) unless the
    density is below k₀, and k₂ of the rest of the way towards the second; at least k₃ λ."""
    apply(_refine_loop, arguments)


cdef inline void _vote(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = at_least(v[0] - k[0], 0)
    out[1] = out[0] * v[1]


cdef bint _vote_loop(const Run* run) noexcept nogil:
    return loop(_vote, 2, 2, run)


def vote(*arguments):
    """From the density and a purity: the density's excess over k₀, and that times the purity."""
    apply(_vote_loop, arguments)


cdef inline void _flatten(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats rate = v[0], density = v[1], mean = v[2], kept = v[3]
    cdef floats pure = (ratio(v[5], v[4]) - k[1]) / splat(k[2] - k[1])
    cdef floats gain = at_least(splat(1) - ratio(maximum(kept, splat(k[0])), density), 0)
    out[0] = maximum(rate + at_most(at_least(pure, 0), 1) * gain * (mean - rate), rate * k[3])


cdef bint _flatten_loop(const Run* run) noexcept nogil:
    return loop(_flatten, 6, 1, run)


def flatten(*arguments):
    """From λ, the density, the data's non-local mean and its noise kept, and the blurred votes:
    λ, moved to that average as the purity rises from k₁ to k₂, and as far as the density exceeds
    both k₀ and the average's own; at least k₃ λ."""
    apply(_flatten_loop, arguments)


cdef inline void _shortfall(const floats* v, const float* k, floats* out) noexcept nogil:
    out[0] = credible(v[0], v[2], v[3], v[4], k[0])
    out[1] = v[2] - v[4] - v[3] * out[0]
    out[2] = (v[1] + k[1]) * (v[3] * out[0] + v[4])


cdef bint _shortfall_loop(const Run* run) noexcept nogil:
    return loop(_shortfall, 5, 3, run)


def shortfall(*arguments):
    """From λ, the density, z, e and b: λ made credible to within k₀, the photons that it
    leaves out, and the variance of μ with k₁ added to the density."""
    apply(_shortfall_loop, arguments)


cdef inline void _repay(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats wanted = v[0] + v[1] * (v[0] + v[2]) * v[3]
    out[0] = maximum(wanted, v[0] * k[0])
    out[1] = (wanted - out[0]) * v[4]


cdef bint _repay_loop(const Run* run) noexcept nogil:
    return loop(_repay, 5, 2, run)


def repay(*arguments):
    """From λ, the density, pedestal, a factor and e: λ plus the factor times its variance at unit
    exposure, but at least k₀ λ; and the photons, negative, that this floor leaves owing."""
    apply(_repay_loop, arguments)


cdef inline void _risk(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats density = v[1], typical = v[2]
    out[0] = density * (v[0] + v[3] + density / typical) / typical * k[0]


cdef bint _risk_loop(const Run* run) noexcept nogil:
    return loop(_risk, 4, 1, run)


def risk(*arguments):
    """From λ, the density, typical and pedestal: k₀ × density × the noise, with one photon
    added to the 1 / density pixels that an estimate rests on."""
    apply(_risk_loop, arguments)


cdef inline void _widen(const floats* v, const float* k, floats* out) noexcept nogil:
    cdef floats variance = v[0], guess = v[1] * v[1], nearby = (v[3] + v[4]) * splat(0.5)
    cdef floats extra = variance * (splat(2) - v[2] - nearby) / (nearby + splat(1e-6))
    variance = variance + minimum(at_least(extra, 0), guess + variance * k[0])
    out[0] = variance + guess * (exp(at_least(v[5], 0)) - splat(1))


cdef bint _widen_loop(const Run* run) noexcept nogil:
    return loop(_widen, 6, 1, run)


def widen(*arguments):
    """From a variance, λ, the part seen, two blurs of that, and a void's logarithm: the variance,
    scaled by how little was seen. Deep in a hole it levels off at that of a guess, λ², plus k₀
    times itself; in a void even the guess counts for less."""
    apply(_widen_loop, arguments)
