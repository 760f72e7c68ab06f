import numpy as np
import pytest

import poissonlbp

xr = pytest.importorskip("xarray")

COUNTS = np.random.default_rng(0).poisson(3, (20, 2, 24))


def test_dimensions_and_coordinates_are_kept():
    coords = {
        "y": ("y", 0.2 * np.arange(20), {"units": "µm"}),
        "band": ["soft", "hard"],
        "radius": (("y", "x"), np.hypot(*np.mgrid[:20, :24])),
        "seconds": 30,
    }
    labelled = xr.DataArray(COUNTS, coords, ("y", "band", "x"))
    found = poissonlbp.restore(labelled, axes=("y", "x"), exposure=2).to_xarray()
    plain = poissonlbp.restore(COUNTS, axes=(0, 2), exposure=2)
    for name in "intensity", "std", "fitted":
        expected = labelled.copy(data=getattr(plain, name)).rename(name)
        xr.testing.assert_identical(found[name], expected)


def test_a_plain_array_gets_the_names_that_xarray_would_give():
    found = poissonlbp.restore(COUNTS[:, 0]).to_xarray()
    assert found["intensity"].dims == xr.DataArray(COUNTS[:, 0]).dims


def test_a_lazy_result_keeps_them_too():
    pytest.importorskip("dask.array")
    labelled = xr.DataArray(COUNTS[:, 0], {"x": np.arange(24) / 2}, ("y", "x")).chunk()
    found = poissonlbp.restore_lazy(labelled).to_xarray()["intensity"]
    assert found.dims == ("y", "x") and found.chunks
    xr.testing.assert_identical(found["x"], labelled["x"])
