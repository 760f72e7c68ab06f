import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import poissonlbp
from poissonlbp import calibrate, io
from poissonlbp._analysis.calibrate import series
from poissonlbp._cli import main

SHAPE = 64, 72
_maps = np.random.default_rng(9)
GAIN = 2.2 * _maps.normal(1, 0.05, SHAPE) * _maps.normal(1, 0.03, SHAPE[1])
OFFSET, READ_NOISE = _maps.normal(100, 3, SHAPE), _maps.lognormal(0.7, 0.4, SHAPE)
LIGHT = np.linspace(0.6, 1, SHAPE[1]) * np.ones(SHAPE)


def frames(photons, n, flicker=0.0, seed=0):
    rng = np.random.default_rng(seed)
    lamp = 1 + flicker * np.sin(rng.uniform(0, 7, (n, 1, 1)) + np.arange(SHAPE[0])[:, None] / 9)
    counts = GAIN * rng.poisson(photons * LIGHT * lamp)
    return np.rint(counts + rng.normal(OFFSET, READ_NOISE, counts.shape))


DARKS = frames(0, 100)
FLATS = [frames(level, 30, flicker=0.1, seed=level) for level in (30, 200, 900)]


def test_the_maps_are_found_under_a_flickering_uneven_lamp():
    found = calibrate(DARKS, FLATS)
    assert_allclose(found.offset, DARKS.mean(axis=0), rtol=1e-6)
    assert_allclose(found.read_noise, DARKS.std(axis=0, ddof=1), rtol=1e-5)
    assert found.gain.mean() == pytest.approx(GAIN.mean(), rel=0.01)
    assert np.std(found.gain / GAIN) < 0.02  # a pixel's variance alone gives 0.15
    assert_allclose(found.variance / found.signal, GAIN.mean(), rtol=0.03)
    assert not found.bad_pixels.any()


def test_pixels_that_differ_only_in_efficiency_share_a_gain():
    rng = np.random.default_rng(0)
    flats = 2 * rng.poisson(300 * GAIN, (100, *SHAPE)) + DARKS
    assert np.std(calibrate(DARKS, flats).gain) < 0.02


def test_pieces_of_a_lazy_array_give_the_same(monkeypatch):
    whole = calibrate(DARKS, FLATS)
    monkeypatch.setattr(series, "PIXELS_PER_PIECE", 7 * LIGHT.size)
    pieces = calibrate(da.from_array(DARKS, 20), [da.from_array(a, 20) for a in FLATS])
    assert_allclose(pieces.gain, whole.gain, rtol=1e-5)


def test_bad_pixels_are_found_and_inputs_are_kept():
    darks, flats = DARKS.copy(), [flat.copy() for flat in FLATS]
    for values in darks, *flats:
        values[:, 3, 4], values[2, 20, 20] = 4095, np.nan
        values[:, 9, 9] += 900
    for values in flats:
        values[:, 30, 40] = darks[:30, 30, 40]
    flats[0][7, 50, 50] += 3000  # a cosmic ray
    before = darks.copy()
    found = calibrate(darks, flats)
    assert np.argwhere(found.bad_pixels).tolist() == [[3, 4], [9, 9], [20, 20], [30, 40]]
    assert np.isfinite([found.gain, found.offset, found.read_noise]).all()
    assert np.max(abs(found.gain / GAIN - 1)[~found.bad_pixels]) < 0.12
    assert_array_equal(darks, before)


def test_excess_and_shared_noise_leave_the_gain_in_true_photons():
    rng = np.random.default_rng(0)
    darks = rng.normal(100, 1, (20, 96, 96))
    amplified = darks + rng.gamma(rng.poisson(50, darks.shape), 30)
    assert calibrate(darks, amplified, excess_noise=2**0.5).gain.mean() == pytest.approx(30, 0.03)
    spread = darks + ndimage.uniform_filter(30.0 * rng.poisson(50, darks.shape), (1, 2, 2))
    assert calibrate(darks, spread).gain.mean() == pytest.approx(30, 0.1)


@pytest.mark.parametrize(
    ("darks", "flats", "words"),
    [
        (DARKS[:5], None, "too few frames"),
        (DARKS, [FLATS[0][:2]], "flat series 1 has too few"),
        (DARKS[0], None, "must be a series"),
        (DARKS, [FLATS[0], np.minimum(FLATS[2], 1800)], "flat series 2 is saturated"),
        (DARKS, [FLATS[0], 1500 * np.tanh(FLATS[2] / 1500)], "flat series 2 is saturated"),
        (DARKS, [FLATS[0][:, :60]], "same region"),
        (DARKS, [frames(0, 20, seed=1)], "hardly brighter"),
    ],
)
def test_bad_series_are_refused_by_name(darks, flats, words):
    with pytest.raises(ValueError, match=words):
        calibrate(darks, flats)


def test_clipped_darks_draw_a_warning():
    with pytest.warns(poissonlbp.DataWarning, match="clipped"):
        calibrate(np.maximum(DARKS - OFFSET.round(), 0))


def test_cosmic_rays_in_the_darks_are_left_out():
    darks, hit = DARKS.copy(), np.random.default_rng(0).random(SHAPE) < 0.05
    darks[40][hit] += 2000
    found, others = calibrate(darks, FLATS), np.delete(DARKS, 40, axis=0)
    assert_allclose(found.offset[hit], others.mean(axis=0)[hit], rtol=1e-6)
    assert_allclose(found.read_noise[hit], others.std(axis=0, ddof=1)[hit], rtol=1e-5)
    assert not found.bad_pixels.any()


@pytest.mark.parametrize("level", [0, 130])
def test_a_blank_or_lit_dark_is_named(level):
    darks = DARKS.copy()
    darks[17] *= level / 100
    with pytest.warns(poissonlbp.DataWarning) as caught:
        calibrate(darks)
    assert any("in frame 17" in str(warning.message) for warning in caught)


def test_a_photon_counter_has_no_offset_and_is_not_called_clipped():
    found = calibrate(np.zeros((20, *SHAPE), np.uint16))
    assert not found.offset.any()
    assert not found.read_noise.any()


@pytest.mark.parametrize("n_flats", [0, 2])
@pytest.mark.parametrize(("name", "more"), [("c.tif", []), ("c.fits", ["--chunks=64"])])
def test_the_command_writes_what_restore_takes(name, more, n_flats, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    darks, frame = DARKS.copy(), frames(8, 1, seed=5)[0]
    darks[:, 3, 4] = frame[3, 4] = 4095
    files = {"darks.tif": darks, "a.npy": FLATS[0], "b.fits": FLATS[1], "frame.tif": frame}
    for file, values in files.items():
        io.write(file, values)
    assert main(["calibrate", *list(files)[: 1 + n_flats], "-o", name, "--plot", "c.png"]) == 0
    assert main(["restore", "frame.tif", "--detector", name, "-o", "out.npy", *more]) == 0
    expected = poissonlbp.denoise(frame, **calibrate(darks, FLATS[:n_flats]).arguments)
    assert_allclose(np.load("out.npy"), expected, rtol=1e-3)


def test_another_file_or_shape_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    io.write("darks.tif", DARKS)
    io.write("small.tif", DARKS[0, :40])
    assert main(["calibrate", "darks.tif", "-o", "c.npy"]) == 1
    assert main(["calibrate", "darks.tif", "-o", "c.tif"]) == 0
    for detector, words in ("darks.tif", "no detector's file"), ("c.tif", "same region"):
        assert main(["restore", "small.tif", "--detector", detector, "-o", "out.tif"]) == 1
        assert words in capsys.readouterr().err
