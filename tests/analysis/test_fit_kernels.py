"""The kernels that fit sources, against SciPy's splines and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, stats

from poissonlbp._points import windows_kernels
from poissonlbp._points.profile import Profile
from poissonlbp.psf import gaussian


@pytest.mark.parametrize(("fwhm", "box"), [((3, 4), (13, 16)), ((4, 3, 3), (9, 12, 11))])
def test_a_stamp_and_its_derivatives(instruction_set, fwhm, box):
    psf, ndim = gaussian(fwhm), len(box)
    profile = Profile(psf, np.array([2.0, 1.0, 1.0])[-ndim:])
    position = np.random.default_rng(0).uniform(-1, box, (6, ndim))
    point = np.zeros(len(position))
    stamps = profile.stamps(position, point, box, derivatives=True)
    for stamp, centre in zip(stamps[:, 0], position, strict=True):
        places = (np.indices(box).reshape(ndim, -1).T - centre + np.array(psf.shape) // 2).T
        root = ndimage.map_coordinates(np.sqrt(psf), places, mode="grid-constant")
        assert_allclose(stamp, root**2, rtol=0.005, atol=1e-6)  # it makes up for the spline's loss
    for k, step in enumerate(1e-6 * np.eye(ndim + 1), start=1):
        moved = profile.stamps(position + step[:-1], point + step[-1], box)[:, 0]
        assert_allclose(stamps[:, k], (moved - stamps[:, 0]) / 1e-6, atol=0.005 * psf.max())


@pytest.mark.parametrize("far", [1e4, -1e4, 1e300, -1e300])
def test_a_distant_source_gives_no_light(far):
    profile = Profile(gaussian((3, 3)), np.ones(2))
    assert not profile.stamps(np.array([[far, 2.0]]), np.zeros(1), (5, 5)).any()


def test_the_deviance_its_score_and_the_information(instruction_set):
    rng, n_pixels = np.random.default_rng(0), 37
    stamps, terms = rng.random((1, 2, 4, n_pixels)), rng.random((3, n_pixels))
    exposure, fixed = rng.random((2, n_pixels))
    parameters, photons = rng.random(11) + 0.5, rng.poisson(2, n_pixels)

    def mean(p):  # each source is its flux times a stamp that moves linearly with the rest
        sources, moved = p[:8].reshape(2, 4), (p - parameters)[:8].reshape(2, 4)
        moved[:, 0] = 1
        return fixed + exposure * (
            np.einsum("s,sk,skp->p", sources[:, 0], moved, stamps[0]) + p[8:] @ terms
        )

    deviance, score, information = np.empty(1), np.empty((1, 11)), np.empty((1, 11, 11))
    windows_kernels.expand(
        1,
        maps=np.array([[photons, exposure, fixed, 0 * fixed]]),
        stamps=stamps,
        terms=terms,
        parameters=parameters[None],
        out_deviance=deviance,
        out_score=score,
        out_information=information,
    )
    mu = mean(parameters)
    slopes = np.array([mean(parameters + step) - mu for step in 1e-7 * np.eye(11)]) / 1e-7
    likelihood = stats.poisson.logpmf(photons, mu) - stats.poisson.logpmf(photons, 1) - 1
    assert_allclose(deviance, -2 * likelihood.sum())
    assert_allclose(score[0], slopes @ (photons / mu - 1), atol=1e-5)
    assert_allclose(information[0], slopes / mu @ slopes.T, rtol=1e-5)
