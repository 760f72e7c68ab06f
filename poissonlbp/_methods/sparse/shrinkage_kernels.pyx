"""The pixel formulas of `shrinkage.py`. The symbols are those of `shared/pyramid.py`.

Each is called from Python with its operands as keywords. `In` is read, and `Out` is written.
"""

from lbpcore._api cimport In, Out, floats, maximum, splat
from poissonlbp._methods.shared.formulas cimport stabilise
from poissonlbp._methods.sparse.formulas cimport smoothness


cdef inline void blend_guide(
    In total, In precision, In stage_1, float stage_1_weight, Out out
) noexcept nogil:
    """The weighted mean of stage 1 and the thresholded estimate, total / precision."""
    cdef floats thresholded = total / precision
    out[0] = thresholded + (stage_1 - thresholded) * stage_1_weight


cdef inline void finish_guide(
    In guide, In correction, In stage_1, In local_exposure, In background_intensity,
    float min_fraction,
    Out out_guide, Out out_noise, Out out_stabilised,
) noexcept nogil:
    """The corrected guide; the noise variance (λ + β) / ē; and λ, variance-stabilised.

    λ is the corrected guide, but at least a fraction of stage 1.
    """
    guide = guide + correction
    cdef floats intensity = maximum(guide, stage_1 * min_fraction)
    out_guide[0] = guide
    out_noise[0] = (intensity + background_intensity) / local_exposure
    out_stabilised[0] = stabilise(intensity, background_intensity)


cdef inline floats ringing_floor(
    floats stage_1, floats local_exposure, float dim_fraction, float bright_fraction
) noexcept nogil:
    """`dim_fraction` of stage 1 far below a photon per pixel, and `bright_fraction` far above."""
    cdef floats photons = stage_1 * local_exposure
    return stage_1 * ((photons * bright_fraction + dim_fraction) / (photons + splat(1)))


cdef inline void wiener_estimate(
    In total, In precision, In stage_1, In local_exposure,
    float dim_fraction, float bright_fraction, float n_estimates,
    Out out_intensity, Out out_variance,
) noexcept nogil:
    """λ = max(total / precision, floor), and its posterior variance n_estimates / precision."""
    cdef floats variance = splat(1) / precision
    cdef floats floor = ringing_floor(stage_1, local_exposure, dim_fraction, bright_fraction)
    out_intensity[0] = maximum(total * variance, floor)
    out_variance[0] = variance * n_estimates


cdef inline void merge_levels(
    In intensity, In correction, In variance, In noise, In stage_1, In local_exposure,
    float dim_fraction, float bright_fraction, float smooth_dof,
    Out out_intensity, Out out_dof,
) noexcept nogil:
    """d = variance / noise; and λ plus the coarser level's correction, where d is small."""
    cdef floats dof = variance / noise
    cdef floats floor = ringing_floor(stage_1, local_exposure, dim_fraction, bright_fraction)
    out_intensity[0] = maximum(intensity + correction * smoothness(dof, smooth_dof), floor)
    out_dof[0] = dof


cdef inline void level_difference(In coarse, In binned, Out out) noexcept nogil:
    out[0] = coarse - binned
