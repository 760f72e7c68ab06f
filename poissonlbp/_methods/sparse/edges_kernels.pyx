"""The pixel formulas of `edges.py`. The symbols are those of `shared/pyramid.py`.

Each is called from Python with its operands as keywords. `In` is read, and `Out` is written.
"""

from lbpcore._api cimport In, Out, above, floats, maximum, splat
from poissonlbp._methods.shared.formulas cimport at_least, at_most, ramp, ratio, stabilise
from poissonlbp._methods.sparse.formulas cimport smoothness


cdef inline void similarity(
    In intensity, In dof, In local_exposure, In background_intensity,
    float bandwidth, float max_bandwidth, float min_dof,
    Out out_stabilised, Out out_falloff,
) noexcept nogil:
    """λ, variance-stabilised; and the falloff ē / 5h of the non-local weights.

    h = min(bandwidth × d, max_bandwidth), in noise variances. Where d ≤ `min_dof` the falloff is 0,
    and the pixel is skipped.
    """
    out_stabilised[0] = stabilise(intensity, background_intensity)
    cdef floats h = at_most(dof * bandwidth, max_bandwidth)
    out_falloff[0] = above(dof, splat(min_dof)) * local_exposure / (h * splat(5) + splat(1e-9))


cdef inline void refine(
    In intensity, In dof, In mean_data, In mean_intensity, In noise_fraction,
    float smooth_dof, float inflation, float self_weight, float min_fraction,
    Out out,
) noexcept nogil:
    """Move λ towards the non-local mean of the data, and then towards that of λ itself.

    The data's weight compares the two variances, d / (inflation × d + noise_fraction), and falls
    to 0 where the image is smooth. The result is at least a fraction of λ.
    """
    cdef floats one = splat(1)
    cdef floats weight = (
        (one - smoothness(dof, smooth_dof)) * dof / (dof * inflation + noise_fraction)
    )
    cdef floats refined = (
        intensity + weight * (mean_data - intensity)
        + (one - weight) * (mean_intensity - intensity) * self_weight
    )
    out[0] = maximum(refined, intensity * min_fraction)


cdef inline void weight_by_edges(
    In dof, In bimodality, float edge_dof, Out out_weight, Out out_weighted_bimodality
) noexcept nogil:
    """The weight max(d − edge_dof, 0), and the bimodality times that weight."""
    out_weight[0] = at_least(dof - edge_dof, 0)
    out_weighted_bimodality[0] = out_weight[0] * bimodality


cdef inline void flatten(
    In intensity, In dof, In mean_data, In noise_fraction, In weight, In weighted_bimodality,
    float edge_dof, float low_bimodality, float high_bimodality, float min_fraction,
    Out out,
) noexcept nogil:
    """Move λ towards the non-local mean of the data, by gate × gain.

    The gate rises from 0 to 1 between the two bimodalities. The gain is the fraction of the
    variance that the mean saves, 1 − max(noise_fraction, edge_dof) / d. The result is at least a
    fraction of λ.
    """
    cdef floats bimodality = ratio(weighted_bimodality, weight)
    cdef floats gate = ramp(bimodality, low_bimodality, high_bimodality)
    cdef floats gain = at_least(splat(1) - ratio(maximum(noise_fraction, splat(edge_dof)), dof), 0)
    out[0] = maximum(intensity + gate * gain * (mean_data - intensity), intensity * min_fraction)


cdef inline void fill_pits(
    In intensity, In brightest, In rim, float min_fraction, float contrast, Out out
) noexcept nogil:
    """λ, but at least a fraction of the rim around it, if a pixel nearby is far above that rim.

    The floor sets in between `contrast` times the rim and twice that. So a dark line is left alone.
    """
    cdef floats gate = at_most(ratio(brightest, rim * contrast + splat(1e-20)) - splat(1), 1)
    out[0] = maximum(intensity, rim * gate * min_fraction)
