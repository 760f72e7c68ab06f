"""The pixel formulas of `total_variation.py`. The symbols are those of `shared/pyramid.py`.

Each is called from Python with its operands as keywords. `In` is read, and `Out` is written.
"""

from lbpcore._api cimport In, Out, exp, floats, log, splat, sqrt
from poissonlbp._methods.shared.formulas cimport at_least, at_most, clip_to_counts, ratio


cdef inline void initial_guess(
    In fine, In coarse, In photons, In exposure, In background, In local_exposure,
    float min_photons, float max_deviation,
    Out out_intensity, Out out_log_intensity,
) noexcept nogil:
    """The mean of two estimates of λ, clipped to the counts and kept above 0; and its logarithm."""
    cdef floats mean = (at_least(fine, 0) + at_least(coarse, 0)) * splat(0.5)
    mean = clip_to_counts(mean, photons, exposure, background, max_deviation)
    out_intensity[0] = mean + splat(min_photons) / local_exposure
    out_log_intensity[0] = log(out_intensity[0])


cdef inline void squared_gradient(
    In intensity, In next_intensity, In noise, In next_noise, Out out
) noexcept nogil:
    """g² = (λ_j − λ_i)² over the mean of the two pixels' noise variances."""
    cdef floats difference = next_intensity - intensity
    out[0] = difference * (difference / (noise + next_noise)) * splat(2)


cdef inline void edge_coupling(
    In intensity, In next_intensity, In noise, In next_noise, In squared_gradient,
    In relative_exposure, In next_relative_exposure,
    float strength, float min_squared_gradient, float hole_squared_gradient,
    Out out,
) noexcept nogil:
    """The prior: α_ij = strength × p / |g|, the Gaussian bound on total variation at gradient g.

    p is the harmonic mean of the two pixels' precisions of ln λ, each λ² / noise. g² has a floor,
    and is raised where the pixels were not observed.
    """
    cdef floats log_variances = (
        noise / (intensity * intensity) + next_noise / (next_intensity * next_intensity)
    )
    cdef floats unobserved = splat(1) - (relative_exposure + next_relative_exposure) * splat(0.5)
    cdef floats gradient = sqrt(
        squared_gradient + min_squared_gradient + unobserved * hole_squared_gradient
    )
    out[0] = splat(2 * strength) / (log_variances * gradient)


cdef inline void newton_step(
    In log_intensity, In proposed, In log_variance, In photons, In exposure, In background,
    In local_exposure, In background_intensity,
    float damping,
    Out out_log_intensity, Out out_intensity, Out out_precision, Out out_information,
) noexcept nogil:
    """The likelihood: move m = ln λ towards `proposed`, and expand ln p(z | m) to second order.

    m moves by at most 1, and ⟨λ⟩ = exp(m + σ² / 2) where the pixel is fully observed. The precision
    is the Fisher information (eλ)² / μ, and the information is precision × m + (eλ / μ) (z − μ).
    """
    cdef floats step = at_most(at_least(proposed - log_intensity, -1), 1)
    cdef floats m = at_least(log_intensity + step, -30)
    cdef floats intensity = exp(
        m + at_most(log_variance, 2) * splat(0.5) * exposure / local_exposure
    )
    cdef floats signal = exposure * intensity
    cdef floats signal_fraction = ratio(signal, signal + background)
    # An unobserved pixel gets a little precision, or the first message to arrive would decide it.
    cdef floats inertia = (
        (local_exposure - exposure) * intensity
        * (intensity / (intensity + background_intensity)) * damping
    )
    cdef floats precision = signal_fraction * signal + inertia + splat(1e-25)
    out_log_intensity[0] = m
    out_intensity[0] = intensity
    out_precision[0] = precision
    out_information[0] = precision * m + signal_fraction * (photons - signal - background)
