"""The pixel formulas of `error_bars.py`. The symbols are those of `shared/pyramid.py`.

Each is called from Python with its operands as keywords. `In` is read, and `Out` is written.
"""

from lbpcore._api cimport In, Out, exp, floats, maximum, minimum, splat, sqrt
from poissonlbp._methods.shared.formulas cimport at_least, at_most


cdef inline void posterior_variance(
    In intensity, In dof, In local_exposure, In background_intensity, float inflation, Out out
) noexcept nogil:
    """inflation × d (λ + β + d / ē) / ē.

    An estimate averages 1 / d pixels. The term d / ē adds one photon to them, so that the variance
    is not zero where they hold none.
    """
    out[0] = (
        dof * (intensity + background_intensity + dof / local_exposure) / local_exposure * inflation
    )


cdef inline void widen_in_holes(
    In variance, In intensity, In relative_exposure, In narrow_blur, In wide_blur,
    float max_widening,
    Out out,
) noexcept nogil:
    """σ² (2 − r) / r̄, where r = e / ē and r̄ is the mean of two blurs of it.

    Deep in a hole the increase levels off at λ² + max_widening σ², λ² being the variance of a
    guess.
    """
    cdef floats guess = intensity * intensity, nearby = (narrow_blur + wide_blur) * splat(0.5)
    cdef floats extra = variance * (splat(2) - relative_exposure - nearby) / (nearby + splat(1e-6))
    out[0] = variance + minimum(at_least(extra, 0), guess + variance * max_widening)


cdef inline void expected_photons(In intensity, In exposure, In background, Out out) noexcept nogil:
    """μ = eλ + b."""
    out[0] = exposure * intensity + background


cdef inline void widen_at_misfits(
    In variance, In photons, In expected, In local_exposure,
    float n_pixels, float doubtful, float plain,
    Out out,
) noexcept nogil:
    """At least ((z − μ) / ē)², for z and μ that are means over `n_pixels` and plainly differ.

    Their difference in standard deviations is that of 2√(nz + 3/8) and 2√(nμ + 3/8). A blur halves
    the peak of a source of its own width, so the 95% interval then just reaches that peak.
    """
    cdef floats observed_root = sqrt(at_least(photons, 0) * n_pixels + splat(0.375))
    cdef floats expected_root = sqrt(expected * n_pixels + splat(0.375))
    cdef floats significance = maximum(observed_root - expected_root, expected_root - observed_root)
    cdef floats gate = (significance * splat(2) - doubtful) / splat(plain - doubtful)
    cdef floats misfit = at_most(at_least(gate, 0), 1) * (photons - expected) / local_exposure
    out[0] = maximum(variance, at_most(misfit * misfit * splat(2), 1e36))


cdef inline void standard_deviation(
    In variance, In intensity, In log_deficit, Out out
) noexcept nogil:
    """√(σ² + λ² (deficit − 1)). The deficit exceeds 1 far from all data."""
    cdef floats excess = exp(at_least(log_deficit, 0)) - splat(1)
    out[0] = sqrt(variance + intensity * (intensity * excess))
