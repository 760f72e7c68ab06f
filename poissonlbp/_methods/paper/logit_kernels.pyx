"""Pixel formulas between the intensity λ and its logit m = ½ ln(λ / (K − λ)), in float32.

Each is called from Python with its operands as keywords. `In` is read, and `Out` is written.
"""

from lbpcore._api cimport In, Out, exp, log, splat


cdef inline void intensity(In mean, float trials, Out out) noexcept nogil:
    """λ = K / (1 + exp(−2m))."""
    out[0] = splat(trials) / (splat(1) + exp(mean * splat(-2)))


cdef inline void rough_difference(In counts, float flat, Out out) noexcept nogil:
    """About m(`counts`) − m(`flat`) for λ ≪ K. Half a photon draws it to 0 where they are few."""
    out[0] = log((counts + splat(0.5)) / splat(flat + 0.5)) * splat(0.5)
