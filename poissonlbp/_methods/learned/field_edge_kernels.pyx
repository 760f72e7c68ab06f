"""The pixel formula of `field_edge.py`. The symbols are those of `shared/pyramid.py`.

It is called from Python with its operands as keywords. `In` is read, and `Out` is written.
"""

from lbpcore._api cimport In, Out, floats, minimum, splat
from poissonlbp._methods.shared.formulas cimport at_most, ramp, ratio


cdef inline void fall_back(
    In intensity, In variance, In pilot, In pilot_wide, In pilot_widest,
    In coverage, In exposure, In local_exposure,
    float no_coverage, float full_coverage,
    float window_area, float few_photons, float enough_photons,
    Out out_intensity, Out out_variance,
) noexcept nogil:
    """As the coverage falls, move λ to the pilot, or with few photons to a blur of it.

    A pixel that was observed, and has enough photons around it, stays as it is. The variance
    grows by the square of the change, and where nothing was observed by λ², that of a guess.
    """
    cdef floats covered = ramp(coverage, no_coverage, full_coverage)
    cdef floats observed = ramp(ratio(exposure, local_exposure), 0, 0.5)
    cdef floats photons = pilot_wide * local_exposure * window_area
    cdef floats enough = ramp(photons, few_photons, enough_photons)
    cdef floats weight = (splat(1) - covered) * (splat(1) - enough * observed)
    cdef floats target = pilot * enough + minimum(pilot_wide, pilot_widest) * (splat(1) - enough)
    cdef floats change = weight * (target - intensity)
    cdef floats guessed = weight * (splat(1) - observed) * target
    out_intensity[0] = intensity * (splat(1) - weight) + target * weight
    out_variance[0] = at_most(variance + change * change + guessed * guessed, 1e36)
