import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from cameras import CAMERA, blobs, record, restored
from numpy.testing import assert_allclose, assert_array_equal

from poissonlbp._cli import main

COUNTS = np.random.default_rng(0).poisson(3, (20, 24))


def test_quantities_are_converted():
    timed = restored(COUNTS * u.ct, exposure=2 * u.ks, background=5e-4 * u.ct / u.s)[0]
    assert_allclose(timed.intensity, restored(COUNTS, exposure=2, background=1)[0].intensity, 1e-4)
    frame = record(blobs(9, shape=(32, 32)))
    sheet = {"gain": 1 / 3 * u.electron / u.adu, "offset": 200 * u.adu}
    sheet["read_noise"] = 2.5 / 3 * u.electron
    expected = restored(frame, **CAMERA)[0].intensity
    assert_allclose(restored(frame * u.adu, **sheet)[0].intensity, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [("counts", COUNTS * u.ct / u.s), ("background", 1 * u.ct / u.s), ("offset", 1 * u.V)],
)
def test_other_units_are_refused(name, value):
    with pytest.raises(ValueError, match=f"{name} has the unit"):
        restored(**{"counts": COUNTS, name: value})


def test_a_labelled_quantity_keeps_its_unit():
    rate = pytest.importorskip("xarray").DataArray(COUNTS * u.ct / u.s)
    if not isinstance(rate.data, u.Quantity):
        pytest.skip("this xarray drops the unit itself")
    with pytest.raises(ValueError, match="counts has the unit"):
        restored(rate)


@pytest.mark.parametrize(("unit", "is_rate"), [("cts/s", 1), ("count s-1", 1), ("counts/pixel", 0)])
def test_a_file_of_background_rates_is_noticed(tmp_path, monkeypatch, capsys, unit, is_rate):
    monkeypatch.chdir(tmp_path)
    fits.writeto("c.fits", COUNTS)
    fits.writeto("b.fits", np.full(COUNTS.shape, 1e-4), fits.Header({"BUNIT": unit}))
    assert main(["restore", "c.fits", "--background", "b.fits", "-o", "o.fits"]) == 0
    assert capsys.readouterr().err.count("is a rate") == is_rate


def test_axes_and_maps_go_by_name():
    xarray = pytest.importorskip("xarray")
    cube = np.random.default_rng(0).poisson(3, (20, 24, 6))
    exposure = np.linspace(1, 1.2, 480).reshape(24, 20)
    labelled = xarray.DataArray(cube, dims=("y", "x", "time"))
    named, said = restored(
        labelled, axes=("y", "x"), exposure=xarray.DataArray(exposure, dims=("x", "y"))
    )
    plain = restored(cube, axes=(0, 1), exposure=exposure.T[..., None])[0]
    assert_array_equal(named.intensity, plain.intensity)
    assert (named.to_xarray().intensity.dims, said) == (labelled.dims, [])
    assert "'time' does not look like space" in restored(labelled)[1][0]
    with pytest.raises(ValueError, match="not among"):
        restored(labelled, axes=("y", "z"))
