"""The pixel formulas of `flux.py`. The symbols are those of `shared/pyramid.py`.

Each is called from Python with its operands as keywords. `In` is read, and `Out` is written.
"""

from lbpcore._api cimport In, Out, floats, maximum
from poissonlbp._methods.shared.formulas cimport at_least, clip_to_counts, ratio


cdef inline void residual(
    In intensity, In dof, In photons, In exposure, In background,
    float max_deviation, float extra_dof,
    Out out_intensity, Out out_residual, Out out_variance,
) noexcept nogil:
    """λ, clipped to the counts; the residual z − μ; and the variance of μ, (d + extra) μ."""
    intensity = clip_to_counts(intensity, photons, exposure, background, max_deviation)
    out_intensity[0] = intensity
    out_residual[0] = photons - background - exposure * intensity
    out_variance[0] = (dof + extra_dof) * (exposure * intensity + background)


cdef inline void residual_per_variance(In residual, In variance, Out out) noexcept nogil:
    out[0] = ratio(residual, variance)


cdef inline void correct(
    In intensity, In dof, In background_intensity, In multiplier, In exposure,
    float min_fraction,
    Out out_intensity, Out out_residual,
) noexcept nogil:
    """λ + d (λ + β) multiplier, but at least a fraction of λ.

    Where that floor applies, the residual is the (negative) number of photons still to be added.
    """
    cdef floats corrected = intensity + dof * (intensity + background_intensity) * multiplier
    out_intensity[0] = maximum(corrected, intensity * min_fraction)
    out_residual[0] = (corrected - out_intensity[0]) * exposure


cdef inline void excess_dof(In dof, float smooth_dof, Out out) noexcept nogil:
    """max(d − d₀, 0)."""
    out[0] = at_least(dof - smooth_dof, 0)
