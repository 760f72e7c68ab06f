import argparse
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from event_lists import ARCSEC, pixel_cards, write_events, write_map

from poissonlbp._cli import events, options
from poissonlbp.io import read


@pytest.fixture
def photons(cli):
    """Y, X and energy of the events in evt.fits. A map of its middle is in map.fits."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0.5, 64.5, (2, 1000))
    energy = rng.uniform(100, 9000, 1000)
    columns = {"x": x, "y": y, "energy": (energy, {"unit": "eV"})}
    write_events("evt.fits", columns, **pixel_cards(0.5, 64.5, 32.5), TELESCOP="CHANDRA")
    write_map("map.fits", (6, 8), ("RA---TAN", "DEC--TAN"), (150, -11), 4 * ARCSEC)
    return y, x, energy


@pytest.mark.parametrize(
    "flags",
    ["--bin 4 --energy 0.5:2,2:7", "--pixel-size 4arcsec --energy 0.5:2 --energy 2:7"],
)
def test_a_cube(cli, photons, flags):
    y, x, energy = photons
    edges = np.arange(0.5, 65, 4)
    expected = np.histogramdd((energy, y, x), ([500, 2000, 7000], edges, edges))[0]
    (record,) = cli(f"bin evt.fits -o cube.fits {flags} --json").records
    cube = read("cube.fits")
    np.testing.assert_array_equal(cube.data, expected)
    assert (cube.axes, cube.metadata["header"]["TELESCOP"]) == ("EYX", "CHANDRA")
    assert fits.getdata("cube.fits", "EBOUNDS").tolist() == [[1, 0.5, 2], [2, 2, 7]]
    assert record["events"]["rejected"] == 1000 - record["photons"] == 1000 - expected.sum()


def test_dropped_events_are_reported(cli, photons):
    y, x, _ = photons
    inside = np.sum((abs(x - 32.5) < 16) & (abs(y - 32.5) < 12))
    (line,) = cli("bin evt.fits -o out.fits --like map.fits").out
    assert f"{inside} of 1,000 events, {1000 - inside} outside the grid" in line


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("evt.fits -o map.fits", "--overwrite"),
        ("evt.fits -o evt.fits --overwrite", "input"),
        ("evt.fits -o map.fits --like map.fits --overwrite", "input"),
        ("evt.fits -o out.fits --bin 1e-5", "size limit; give a larger --bin or --pixel-size"),
        ("evt.fits -o out.fits --like map.fits --size 3", "leave --size out"),
        ("evt.fits -o out.fits --energy 2:1", "give keV"),
        ("evt.fits -o out.fits --pixel-size 3mm", "give an angle"),
        ("map.fits -o out.fits", "no event list"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(cli, photons, flags, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = cli(f"bin {flags}")
    assert done.status != 0
    (line,) = done.err
    assert message in line
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def read_events(name, flags=""):
    parser = argparse.ArgumentParser()
    parser.add_argument("--exposure", type=options.number_or_file)
    options.add_reading(parser)
    events.add_event_flags(parser)
    return events.read_events(Path(name), parser.parse_args(flags.split()))


def test_an_exposure_map_gives_the_default_grid(photons):
    assert read_events("evt.fits", "--exposure map.fits").data.shape == (6, 8)
    assert read_events("evt.fits", "--exposure map.fits --bin 2").data.shape == (32, 32)
    assert read_events("evt.fits", "--exposure 5").data.shape == (64, 64)


def test_images_are_left_alone(photons, counts):
    for name in "map.fits", "in.npy":
        assert read_events(name) is None
        with pytest.raises(ValueError, match=r"no event list.*leave out --energy"):
            read_events(name, "--energy 1:2")


def test_a_file_with_both_is_an_image_until_events_are_asked_for(photons):
    fits.append("evt.fits", np.ones((3, 3)))
    assert read_events("evt.fits") is None
    assert read_events("evt.fits", "--bin 2").data.sum() == 1000
    assert read_events("evt.fits", "--hdu EVENTS").data.sum() == 1000
    assert read_events("evt.fits[EVENTS]").data.sum() == 1000


def test_restoring_a_list_is_restoring_its_image(cli, photons):
    cli("bin evt.fits -o counts.fits --like map.fits --energy 0.5:2,2:7")
    cli("restore counts.fits -o two.fits --exposure map.fits")
    done = cli("restore evt.fits -o one.fits --exposure map.fits --energy 0.5:2,2:7 --json")
    assert done.records[0]["events"]["binned"] == fits.getdata("counts.fits").sum()
    for hdu in 0, "EBOUNDS":
        np.testing.assert_array_equal(fits.getdata("one.fits", hdu), fits.getdata("two.fits", hdu))
