"""Where the field of view fades out, and in wide gaps, fall back from the network to the pilot.

With no data, the network would draw a faint pattern of its own. With very little, it would take one
or two photons, divided by a tiny exposure, for a bright source.
"""

import numpy as np

from poissonlbp._methods.learned import field_edge_kernels as kernels
from poissonlbp._methods.learned.candidates import WIDE_SIGMAS, Pilot
from poissonlbp._methods.learned.mixture import Mixture
from poissonlbp._methods.shared.pyramid import Level

# The coverage is the exposure nearby over the usual exposure further around.
NEAR_SIGMA, AROUND_SIGMA = 0.7, 4.0  # in bins of the coarsest level
NO_COVERAGE, FULL_COVERAGE = 0.1, 0.5  # the latter is that at a sharp edge of the field
FEW_PHOTONS, ENOUGH_PHOTONS = 6.0, 14.0  # in the window of the pilot's wide blur


def fall_back(level: Level, pilot: Pilot, mixture: Mixture) -> None:
    """Change `mixture` in place."""
    if isinstance(level.exposure, float):
        return
    coarsest = level.pyramid()[-1]
    exposure, blur = np.asarray(coarsest.exposure), coarsest.filters.blur
    usual = blur(exposure * exposure, AROUND_SIGMA) / (blur(exposure, AROUND_SIGMA) + 1e-30)
    coverage = blur(exposure, NEAR_SIGMA) / (usual + 1e-30)
    if coverage.min() >= FULL_COVERAGE:
        return
    kernels.fall_back(
        level.workers,
        intensity=mixture.intensity,
        variance=mixture.variance,
        pilot=pilot.intensity,
        pilot_wide=pilot.wide,
        pilot_widest=pilot.widest,
        coverage=level.upsample_from_coarsest(coverage),
        exposure=level.exposure,
        local_exposure=level.local_exposure,
        no_coverage=NO_COVERAGE,
        full_coverage=FULL_COVERAGE,
        window_area=2 * np.pi * WIDE_SIGMAS[0] ** 2,
        few_photons=FEW_PHOTONS,
        enough_photons=ENOUGH_PHOTONS,
        out_intensity=mixture.intensity,
        out_variance=mixture.variance,
    )
