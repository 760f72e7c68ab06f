"""The pixel formulas of `error_bars.py`. The symbols are those of `shared/pyramid.py`.

Each is called from Python with its operands as keywords. `In` is read, and `Out` is written.
"""

from lbpcore._api cimport In, Out, exp, floats, minimum, splat
from poissonlbp._methods.shared.formulas cimport at_least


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
    In variance, In intensity, In relative_exposure, In narrow_blur, In wide_blur, In log_deficit,
    float max_widening,
    Out out,
) noexcept nogil:
    """σ² (2 − r) / r̄, where r = e / ē and r̄ is the mean of two blurs of it.

    Deep in a hole the increase levels off at λ² + max_widening σ², λ² being the variance of a
    guess. Far from all data, where `log_deficit` is positive, λ² (deficit − 1) is added.
    """
    cdef floats guess = intensity * intensity, nearby = (narrow_blur + wide_blur) * splat(0.5)
    cdef floats extra = variance * (splat(2) - relative_exposure - nearby) / (nearby + splat(1e-6))
    variance = variance + minimum(at_least(extra, 0), guess + variance * max_widening)
    out[0] = variance + guess * (exp(at_least(log_deficit, 0)) - splat(1))
