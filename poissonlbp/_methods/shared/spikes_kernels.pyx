"""The pixel formulas of `spikes.py`. The symbols are those of `shared/pyramid.py`.

Each is called from Python with its operands as keywords. `In` is read, and `Out` is written.
"""

from lbpcore._api cimport In, Out, above, floats, maximum, minimum, splat, sqrt
from poissonlbp._methods.shared.formulas cimport at_least


cdef inline void observed_intensity(In photons, In exposure, In background, Out out) noexcept nogil:
    """(z − b) / e, and at least 0; or −1 where nothing was observed."""
    cdef floats unobserved = splat(1) - above(exposure, splat(0))
    out[0] = at_least(photons - background, 0) / (exposure + unobserved) - unobserved


cdef inline floats lower_if_spike(
    floats photons, floats root, floats exposure, floats background, floats reference,
    floats replacement, float factor, float margin,
) noexcept nogil:
    """z; or e replacement + b, where √z (`root`) > factor √(e reference + b) + margin."""
    cdef floats expected = exposure * at_least(reference, 0) + background
    cdef floats is_spike = above(root, sqrt(expected) * factor + margin)
    is_spike = is_spike * above(reference, splat(-0.5))  # the neighbour was observed
    expected = exposure * at_least(replacement, 0) + background
    return photons * (splat(1) - is_spike) + expected * is_spike


cdef inline void lower_spikes(
    In photons, In exposure, In background,
    In above_left, In above_centre, In above_right, In left, In right,
    In below_left, In below_centre, In below_right,
    float lone_factor, float lone_margin, float group_factor, float group_margin,
    Out out,
) noexcept nogil:
    """z, lowered to the level of its eight neighbours if it is far above them.

    The neighbours are intensities, and −1 where not observed. A lone spike is far above the
    brightest, and is lowered to the second. One of a group is far above the fourth, and is lowered
    to that.
    """
    cdef floats[8] neighbours = [
        above_left, above_centre, above_right, left, right, below_left, below_centre, below_right
    ]
    cdef floats[4] brightest  # in falling order
    cdef floats root = sqrt(at_least(photons, 0)), value
    cdef int i, j
    for j in range(4):
        brightest[j] = splat(-1)
    for i in range(8):
        value = neighbours[i]
        for j in range(4):
            brightest[j], value = maximum(brightest[j], value), minimum(brightest[j], value)
    photons = lower_if_spike(
        photons, root, exposure, background, brightest[0], brightest[1], lone_factor, lone_margin
    )
    out[0] = lower_if_spike(
        photons, root, exposure, background, brightest[3], brightest[3], group_factor, group_margin
    )
