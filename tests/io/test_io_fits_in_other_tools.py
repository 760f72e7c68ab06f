"""What the commands write, read back by Astropy and, where it is installed, by gammapy."""

import numpy as np
import pytest

import poissonlbp
from poissonlbp._cli import main

fits = pytest.importorskip("astropy.io.fits")
nddata = pytest.importorskip("astropy.nddata")
u = pytest.importorskip("astropy.units")
WCS = pytest.importorskip("astropy.wcs").WCS

COUNTS = np.random.default_rng(0).poisson(3, (3, 20, 24)).astype(np.int16)
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 83.6, "CRVAL2": 22.0}
SKY |= {"CRPIX1": 12.0, "CRPIX2": 10.0, "CDELT1": -0.01, "CDELT2": 0.01}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def maps():
    return pytest.importorskip("gammapy.maps", exc_type=ImportError)


def restore(source, *flags, ending=".fits"):
    outputs = ["-o", f"clean{ending}", "--std", f"error{ending}"]
    assert main(["restore", source, *outputs, *flags]) == 0


@pytest.mark.parametrize(("ending", "hdu"), [(".fits", 0), (".fits.gz", 0), (".fits.fz", 1)])
def test_astropy_gets_values_uncertainty_unit_and_wcs(ending, hdu):
    nddata.CCDData(COUNTS[0], unit="count", wcs=WCS(SKY)).write("counts.fits")
    exposure = np.full(COUNTS[0].shape, 50.0)
    nddata.CCDData(exposure, unit="cm2 s", wcs=WCS(SKY)).write("exposure.fits")
    restore("counts.fits", "--exposure", "exposure.fits", ending=ending)

    clean = nddata.CCDData.read(f"clean{ending}", hdu=hdu)
    error = nddata.CCDData.read(f"error{ending}", hdu=hdu)
    clean.uncertainty = nddata.StdDevUncertainty(error.data, unit=error.unit)

    expected = poissonlbp.restore(COUNTS[0], exposure=exposure)
    np.testing.assert_allclose(clean.data, expected.intensity, rtol=1e-5)
    np.testing.assert_allclose(clean.uncertainty.array, expected.std, rtol=1e-5)
    assert clean.unit == clean.uncertainty.unit == u.photon / u.cm**2 / u.s
    np.testing.assert_allclose(clean.wcs.pixel_to_world_values(11, 9), (83.6, 22.0))
    np.testing.assert_allclose(
        clean.wcs.pixel_to_world_values(0, 0), WCS(SKY).pixel_to_world_values(0, 0)
    )


@pytest.mark.parametrize(
    ("layout", "ending"),
    [("image", ".fits"), ("gadf", ".fits"), ("gadf", ".fits.fz"), ("fgst-ccube", ".fits.gz")],
)
def test_gammapy_gets_its_own_geometry_back(maps, layout, ending):
    energy = maps.MapAxis.from_energy_bounds("1 GeV", "1 TeV", nbin=3)
    axes, counts = (None, COUNTS[0]) if layout == "image" else ([energy], COUNTS)
    geom = maps.WcsGeom.create(npix=(24, 20), skydir=(10, -5), frame="galactic", axes=axes)
    maps.Map.from_geom(geom, data=counts).write("in.fits", format=layout if axes else "gadf")
    maps.Map.from_geom(geom, data=np.full(counts.shape, 50.0), unit="m2 s").write("exposure.fits")
    restore("in.fits", "--exposure", "exposure.fits", ending=ending)

    expected = poissonlbp.restore(counts, exposure=50.0)
    for name, values in ("clean", expected.intensity), ("error", expected.std):
        found = maps.Map.read(name + ending)
        assert found.geom == geom and found.unit == u.Unit("m-2 s-1")
        np.testing.assert_allclose(found.data, values, rtol=1e-4)


def test_gammapy_reads_the_bands_of_a_binned_list(maps):
    from event_lists import pixel_cards, write_events

    rng = np.random.default_rng(0)
    x, y = rng.uniform(0.5, 24.5, (2, 3000))
    columns = {"X": x, "Y": y, "ENERGY": (rng.uniform(500, 7000, 3000), {"unit": "eV"})}
    write_events("events.fits", columns, **pixel_cards(0.5, 24.5, 12.5))
    restore("events.fits", "--energy", "0.5:2,2:7")
    geom = maps.Map.read("clean.fits").geom
    np.testing.assert_allclose(geom.axes["energy"].edges.to_value("keV"), [0.5, 2, 7])
    np.testing.assert_allclose(geom.center_skydir.data.lon.deg, 150)
