"""`poissonlbp.psf` against closed forms, and PSFs as people bring them."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from poissonlbp import DataWarning, denoise, psf
from poissonlbp._observation.psf import checked_psf

LENS = {"aperture": 0.3, "wavelength": 0.5, "index": 1.33}


def middle(values, radius):
    return values[tuple(slice(n // 2 - radius, n // 2 + radius + 1) for n in values.shape)]


def test_a_weak_lens_gives_airys_pattern_and_the_known_depth_of_focus():
    found = psf.microscope(spacing=0.05, **LENS)
    line = found[len(found) // 2, len(found) // 2 :]
    v = 2 * np.pi * 0.3 / 0.5 * 0.05 * np.arange(len(line)) + 1e-9
    assert_allclose(line / line[0], (2 * special.j1(v) / v) ** 2, atol=0.004)
    widths = psf.fwhm(psf.microscope(spacing=(1, 0.15, 0.15), **LENS), (1, 0.15, 0.15))
    assert_allclose(widths, [1.772 * 1.33 * 0.5 / 0.09, *[0.514 * 0.5 / 0.3] * 2], rtol=0.03)


def test_each_kind_of_microscope_narrows_the_widefield_psf_as_it_should():
    def widths(kind, **more):
        return psf.fwhm(psf.microscope(kind, spacing=(1, 0.1, 0.1), **LENS, **more))

    wide = widths("widefield")
    # The square of Airy's pattern is 0.72 times as wide.
    assert_allclose(widths("two-photon", excitation=0.5) / wide, 0.72, atol=0.02)
    assert_allclose(widths("confocal", excitation=0.5, pinhole=0.05) / wide, 0.72, atol=0.02)
    assert_allclose(widths("light-sheet", sheet=4)[0], (wide[0] ** -2 + 4**-2) ** -0.5, rtol=0.03)


def test_profiles_have_their_widths():
    assert_allclose(psf.fwhm(psf.gaussian((9, 6, 4))), (9, 6, 4), rtol=0.01)
    assert_allclose(psf.fwhm(psf.king(6, 2)), 12 * np.sqrt(2**0.5 - 1), rtol=0.015)


@pytest.mark.parametrize("factor", [0.5, 1.7, 2])
def test_resampling_keeps_the_width_and_the_centre(factor):
    found = psf.resampled(psf.gaussian((16, 12)), 1, factor)
    assert_allclose(psf.fwhm(found, factor), (16, 12), rtol=0.02)
    assert_allclose(found, found[::-1, ::-1], atol=1e-9)


@pytest.mark.parametrize("sigmas", [(1.6, 2.0), (2.5, 1.5, 1.5)])
def test_beads_are_found_aligned_and_averaged(sigmas):
    shape, rng = (41, 120, 120)[-len(sigmas) :], np.random.default_rng(0)
    light, pixels = np.full(shape, 5.0), np.indices(shape).T
    for y, x in np.mgrid[20:120:40, 20:120:40].reshape(2, -1).T:
        place = np.array([20, y, x])[-len(sigmas) :] + rng.uniform(-2, 2, len(sigmas))
        widening = 2 if y == x == 60 else 1  # a clump
        light += 800 * np.exp(-0.5 * np.sum(((pixels - place) / sigmas / widening) ** 2, -1)).T
    found = psf.from_beads(rng.poisson(light) + rng.normal(100, 2, shape))
    wanted = psf.gaussian(2.3548 * np.array(sigmas))
    # The wings' noise takes a few per cent of the light. The clump would take 25% off the peak.
    assert_allclose(middle(found, 5), middle(wanted, 5), atol=0.06 * wanted.max())


def test_a_sloping_sky_stays_out_of_the_psf():
    y, x = np.indices((120, 120))
    light = 100.0 + 3 * x
    for row, column in np.mgrid[20:120:40, 20:120:40].reshape(2, -1).T:
        light += 3000 * np.exp(-0.5 * ((y - row) ** 2 + (x - column) ** 2) / 1.6**2)
    found = psf.from_beads(np.random.default_rng(0).poisson(light))
    y, x = (np.indices(found.shape).T - np.array(found.shape) // 2).T
    assert found[np.hypot(y, x) < 4 * 1.6].sum() > 0.95 * found.sum()


def test_an_image_without_beads_is_refused():
    with pytest.raises(ValueError, match="no bead"):
        psf.from_beads(np.random.default_rng(0).poisson(50, (64, 64)))


CLEAN = psf.gaussian(4)
BEAD = 1e5 * np.pad(CLEAN, 20)


@pytest.mark.parametrize(
    ("make", "fault"),
    [
        (lambda rng: np.pad(CLEAN, ((0, 12), (8, 0))), "off its centre"),
        (lambda rng: np.fft.ifftshift(CLEAN), "Fourier order"),
        (lambda rng: rng.normal(100 + BEAD, 2), "an offset"),
        (lambda rng: rng.normal(100 + BEAD + np.arange(len(BEAD)) / 2, 2), "an offset"),
        (lambda rng: 500 + middle(BEAD, 6), "an offset"),
        (lambda rng: np.maximum(rng.normal(BEAD, 5), 0), "an offset"),
        (lambda rng: rng.normal(BEAD, 5), "noisy"),
    ],
)
def test_what_is_unambiguous_is_mended_with_a_warning(make, fault):
    with pytest.warns(DataWarning, match=f"psf .*{fault}"):
        mended = checked_psf(make(np.random.default_rng(0)))
    # Of noise, 1% of the light stays, where its positive half would be 6%.
    allowed = 0.02 if fault == "noisy" else 0.005
    assert_allclose(middle(mended, 5), middle(CLEAN, 5), atol=allowed * CLEAN.max())


@pytest.mark.parametrize("height", [0.8, 3])
def test_a_hot_pixel_is_named_and_does_not_become_the_centre(height):
    given = BEAD.copy()
    given[3, 40] = height * BEAD.max()
    with pytest.warns(DataWarning, match=r"second peak at \(3, 40\)"):
        checked = checked_psf(given)
    assert_allclose(middle(checked, 5), middle(given, 5) / given.sum(), rtol=1e-3)


@pytest.mark.parametrize("kind", ["wings", "cut short", "lobes", "speckle", "traced"])
def test_an_odd_psf_that_is_sound_is_left_alone(kind):
    rng, (y, x) = np.random.default_rng(0), np.mgrid[-15:16, -15:16]
    given = {
        "wings": 1 / (4 + y**2 + x**2),
        "cut short": np.exp(-(y**2 + x**2) / 300),
        "lobes": np.exp(-(y**2 + x**2) / 90) * np.cos(x / 2) ** 2,
        "speckle": rng.random(x.shape),
        "traced": rng.poisson(3000 * (4 + y**2 + x**2) ** -1.5),
    }[kind]
    with warnings.catch_warnings(action="error"):
        assert_allclose(checked_psf(given), given / given.sum())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: psf.fwhm(psf.gaussian(5)[9:]), "half of it"),
        (lambda: psf.gaussian(-1), "width"),
        (lambda: psf.gaussian((1e6, 1e6)), "huge"),
        (lambda: psf.king(2, slope=1), "slope"),
        (lambda: psf.microscope(aperture=1.4, wavelength=0.5, index=1.33, spacing=0.1), "below"),
        (lambda: psf.microscope(aperture=1, wavelength=500, index=1.3, spacing=0.1), "one unit"),
        (lambda: psf.microscope("light-sheet", spacing=(1, 1, 1), **LENS), "thickness"),
    ],
)
def test_the_rest_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("shape", [(1, 9), (9, 9)])
def test_a_flat_psf_is_taken_as_it_is(shape):
    assert_allclose(checked_psf(np.ones(shape)), np.full(shape, 1 / np.prod(shape)))


def test_psfs_of_unlike_sizes_may_be_given_as_a_list():
    narrow, wide = psf.gaussian(2), psf.gaussian(5)
    counts = np.random.default_rng(0).poisson(np.arange(40), (2, 40, 40))
    together = denoise(counts, psf=[narrow, wide], channel_axis=0)
    assert_allclose(
        together, [denoise(counts[0], psf=narrow), denoise(counts[1], psf=wide)], rtol=1e-3
    )
