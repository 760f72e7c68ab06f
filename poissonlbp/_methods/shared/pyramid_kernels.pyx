"""The pixel formulas of `pyramid.py`. The symbols are those of `shared/pyramid.py`.

Each is called from Python with its operands as keywords. `In` is read, and `Out` is written.
"""

from lbpcore._api cimport In, Out, exp, floats, splat
from poissonlbp._methods.shared.formulas cimport at_least, ratio


cdef inline void relative_exposure(In exposure, In local_exposure, Out out) noexcept nogil:
    """e / ē."""
    out[0] = ratio(exposure, local_exposure)


cdef inline void impute(
    In intensity, In photons, In exposure, In background, In local_exposure, Out out
) noexcept nogil:
    """λ + (z − b − eλ) / ē: the counts as an intensity, which is λ where nothing was observed."""
    out[0] = intensity + (photons - background - exposure * intensity) / local_exposure


cdef inline void noise_variance(
    In intensity, In local_exposure, In background_intensity, float extra_photons, Out out
) noexcept nogil:
    """(λ + β + extra / ē) / ē: the Poisson variance of one pixel's data."""
    out[0] = (
        (intensity + background_intensity + splat(extra_photons) / local_exposure) / local_exposure
    )


cdef inline void normalise(
    In amount, In exposure, In fallback, In usual_exposure, float min_fraction, Out out
) noexcept nogil:
    """amount / exposure, with `fallback` filling any exposure short of a fraction of the usual."""
    cdef floats lacking = at_least(usual_exposure * min_fraction - exposure, 0)
    out[0] = (amount + lacking * fallback) / (exposure + lacking)


cdef inline void exponential(In logarithm, Out out) noexcept nogil:
    out[0] = exp(logarithm)


cdef inline void background_intensity(
    In background, In nearby, In exposure, In local_exposure, Out out
) noexcept nogil:
    """β, with the `nearby` β standing in for the exposure that a pixel lacks."""
    out[0] = (background + (local_exposure - exposure) * at_least(nearby, 0)) / local_exposure
