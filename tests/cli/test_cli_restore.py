"""The command gives what the Python call gives."""

import inspect
import os

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from poissonlbp import restore
from poissonlbp._cli import build_parser
from poissonlbp.io import read


def test_every_argument_has_a_flag():
    args = build_parser().parse_args(["restore", "a", "-o", "b"])
    assert set(inspect.signature(restore).parameters) - set(vars(args)) == {"counts"}


@pytest.mark.parametrize("method", ["learned", "sparse", "adaptive", "lbp"])
def test_outputs(cli, counts, method):
    done = cli(f"restore in.npy -o out.tif --std std.fits --method {method}")
    assert (done.status, len(done.out), done.err) == (0, 1, [])
    expected = restore(counts, method=method)
    assert_array_equal(tifffile.imread("out.tif"), expected.intensity)
    assert_array_equal(fits.getdata("std.fits"), expected.std)
    assert read("out.tif").metadata["poissonlbp"]["settings"]["method"] == method
    assert sorted(os.listdir()) == ["in.npy", "out.tif", "std.fits"]


def test_maps_and_units(cli, counts):
    exposure = np.tile(np.linspace(1, 3, 32)[:, None], 40)
    mask = np.eye(32, 40, dtype=np.uint8)
    fits.HDUList(
        [
            fits.PrimaryHDU(header=fits.Header({"OBJECT": "M1"})),
            fits.ImageHDU(exposure, fits.Header({"BUNIT": "s"}), name="EXP"),
            fits.ImageHDU(2.0 * counts - 10, fits.Header({"BUNIT": "DN"}), name="SCI"),
        ]
    ).writeto("all.fits")
    np.savez("maps.npz", bad=mask, other=1 - mask)
    line = (
        "restore all.fits --hdu SCI --exposure all.fits[EXP] --mask maps.npz[bad] "
        "--background 0.5 --gain 2 --offset -1e1 --read-noise 0.1 --workers 1"
    )
    detector = {"gain": 2, "offset": -10, "read_noise": 0.1}
    result = restore(2.0 * counts - 10, exposure=exposure, mask=mask, background=0.5, **detector)

    assert cli(f"{line} -o rate.fits").status == 0
    assert_allclose(fits.getdata("rate.fits"), result.intensity, rtol=1e-6)
    assert fits.getval("rate.fits", "BUNIT") == "photon / (s)"
    assert cli(f"{line} -o dn.fits --std std.fits --units input").status == 0
    assert_allclose(fits.getdata("dn.fits"), 2 * (exposure * result.intensity + 0.5) - 10, 0, 1e-4)
    assert_allclose(fits.getdata("std.fits"), 2 * exposure * result.std, rtol=1e-6)
    assert (fits.getval("std.fits", "BUNIT"), fits.getval("dn.fits", "OBJECT")) == ("DN", "M1")


def test_estimated_gain_is_reported(cli):
    frame = 3 * np.random.default_rng(1).poisson(np.tile(np.linspace(2, 50, 96), (96, 1))) + 100
    np.save("camera.npy", frame)
    [record] = cli("restore camera.npy -o out.npy --gain auto --offset 100 --json").records
    assert record["detector"]["gain"] == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("", {"axes": (2, 3)}),
        ("--axes -2,-1", {"axes": (2, 3)}),
        ("--axes zyx", {"axes": (0, 2, 3), "spacing": (2, 0.5, 0.5)}),
        ("--axes 0,-2,3", {"axes": (0, 2, 3), "spacing": (2, 0.5, 0.5)}),
        ("--axes XYZ --spacing 1,1,2", {"axes": (0, 2, 3), "spacing": (2, 1, 1)}),
    ],
)
def test_axes_and_spacing(cli, flags, arguments):
    stack = np.random.default_rng(2).poisson(4, (6, 2, 16, 16)).astype(np.uint8)
    metadata = {"axes": "ZCYX", "spacing": 2, "unit": "um"}
    tifffile.imwrite("in.tif", stack, imagej=True, resolution=(2, 2), metadata=metadata)
    assert cli(f"restore in.tif -o out.tif {flags}").status == 0
    output = read("out.tif")
    assert_allclose(output.data, restore(stack, **arguments).intensity, rtol=1e-5)
    assert (output.axes, output.spacing["Z"]) == ("ZCYX", (2, "µm"))


def test_a_plane_masks_each_colour(cli):
    colour = np.random.default_rng(3).poisson((2, 5, 9), (16, 20, 3)).astype(np.uint8)
    Image.fromarray(colour).save("rgb.png")
    np.save("mask.npy", mask := np.eye(16, 20))
    assert cli("restore rgb.png -o out/ --mask mask.npy --plot out/").status == 0
    expected = restore(colour, axes=(0, 1), mask=mask[..., None]).intensity
    assert_array_equal(read("out/rgb.tif").data, expected)
    with Image.open("out/rgb_plot.png") as picture:
        assert picture.width > 1000


def test_unlabelled_colour_is_not_taken_for_planes(cli):
    np.save("rgb.npy", np.ones((16, 20, 3)))
    done = cli("restore rgb.npy -o out.npy")
    assert done.status == 1 and "--axes 0,1" in done.err[0]


def test_warnings_name_flags_and_outputs(cli, counts):
    np.save("camera.npy", 100 * counts + 100)  # with an offset, so that nothing is faint
    done = cli("restore camera.npy -o out.png --dtype uint8 --json")
    noise, clipping = done.records[0]["warnings"]
    assert "--gain auto" in noise
    assert clipping.startswith("out.png: uint8 clips") and "--dtype" in clipping
    assert (done.status, len(done.err)) == (0, 2)


def test_progress(cli, counts):
    assert "100%" in cli("restore in.npy -o out.npy --progress").err[-1]
