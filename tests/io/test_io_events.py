import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from event_lists import ARCSEC, pixel_cards, write_events, write_map

from poissonlbp import DataWarning
from poissonlbp.io import FileError, bin_events, read
from poissonlbp.io._events import table

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_samples = pytest.mark.skipif(not (DATA / "events").is_dir(), reason="needs the samples")


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "CHUNK_ROWS", 700)
    return tmp_path / "events.fits"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def wcs_of(image):
    header = image.metadata["header"]
    return WCS(header, fix=False).celestial


def histogram_on(image, sky):
    x, y = wcs_of(image).world_to_pixel(sky)
    return np.histogram2d(y, x, [np.arange(n + 1) - 0.5 for n in image.data.shape[-2:]])[0]


def at_one_place(path, columns, **cards):
    ones = np.ones(len(next(iter(columns.values()))[0]), "i2")
    return write_events(path, {"X": ones, "Y": ones, **columns}, **cards)


@pytest.mark.parametrize("ending", ["", ".gz"])
def test_integer_pixels_with_limits_and_nulls(path, rng, ending):
    x, y = rng.integers(1, 65, (2, 3000)).astype("i2")
    x[:5], y[5:12], x[12:15] = -1, -1, 70
    other = fits.BinTableHDU.from_columns([fits.Column("START", "D", array=[0.0])], name="GTI")
    columns = {"X": (x, {"null": -1}), "Y": (y, {"null": -1})}
    cards = pixel_cards(1, 64, 32) | {"TLMAX2": 80}
    image = bin_events(write_events(f"{path}{ending}", columns, before=[other], **cards), bin=4)
    edges = np.arange(0.5, 81, 4), np.arange(0.5, 65, 4)
    np.testing.assert_array_equal(image.data, np.histogram2d(y, x, edges)[0])
    tally = {"total": 3000, "binned": 2985, "null": 12, "rejected": 0, "outside": 3}
    assert image.metadata["events"] == tally
    assert image.spacing["X"] == (pytest.approx(4 * ARCSEC), "deg")


@pytest.mark.parametrize(
    "extra",
    [{}, {"TCROT2": 30.0}, {"TP1_1": 0.8, "TP1_2": -0.6, "TP2_1": 0.6, "TP2_2": 0.8}],
    ids=["upright", "angle", "matrix"],
)
@pytest.mark.parametrize("grid", [{"bin": 7}, {"bin": 0.5, "size": 31}, {"pixel_size": 0.001}])
def test_the_wcs_puts_each_event_where_the_list_does(path, rng, grid, extra):
    x, y = rng.uniform(0.5, 64.5, (2, 2000)).astype("f4")
    write_events(path, {"x": x, "y": y}, **pixel_cards(0.5, 64.5, 30.0), **extra)
    native = WCS(fits.getheader(path, 1), keysel=["pixel"], fix=False)
    sky = SkyCoord(*native.wcs_pix2world(x, y, 1), unit="deg")
    image = bin_events(path, **grid)
    np.testing.assert_array_equal(image.data, histogram_on(image, sky))
    assert image.data.sum() == 2000 or "size" in grid
    np.testing.assert_array_equal(bin_events(path, like=image).data, image.data)


def test_events_on_edges_fall_alike_by_bin_and_by_like(path, rng):
    x, y = rng.integers(0, 65, (2, 2000)) + 0.5
    write_events(path, {"x": x, "y": y}, **pixel_cards(0.5, 64.5, 32.5))
    image = bin_events(path, bin=2)
    np.testing.assert_array_equal(image.data, np.histogram2d(y, x, np.arange(0.5, 65, 2))[0])
    np.testing.assert_array_equal(bin_events(path, like=image).data, image.data)


def test_a_filter_on_position_crops_the_grid(path, rng):
    x, y = rng.integers(1, 65, (2, 3000))
    write_events(path, {"X": x, "Y": y}, **pixel_cards(1, 64, 32))
    cropped = bin_events(path, filters=["x=11:30", "y=:8"])
    np.testing.assert_array_equal(cropped.data, bin_events(path).data[:8, 10:30])
    assert cropped.metadata["header"]["CRPIX1"] == 22


def test_unsigned_columns_without_limits_or_wcs(path):
    x = np.array([40000, 40002, 40002], "u2")
    write_events(path, {"X": (x, {"format": "I", "bzero": 32768}), "Y": [7, 8, 8]})
    assert bin_events(path).data.tolist() == [[1, 0, 0], [0, 0, 2]]
    with pytest.raises(FileError, match="no WCS"):
        bin_events(path, pixel_size=0.1)


def test_numbers_written_as_strings(path):
    write_events(path, {"X": [3], "Y": [4]}, **pixel_cards(1, 8, 4))
    path.write_bytes(path.read_bytes().replace(b"  150.0", b"'150.0'"))
    assert bin_events(path).metadata["header"]["CRVAL1"] == 150


def test_uneven_bins_of_whole_pixels_are_warned_of(path):
    write_events(path, {"X": [3], "Y": [4]}, **pixel_cards(1, 8, 4))
    with pytest.warns(DataWarning, match="stripes"):
        bin_events(path, pixel_size=2.5 * ARCSEC)


@pytest.mark.parametrize("centre", [(83.6, 22), (0.2, -30), (359.9, 0), (40, 89.5), (0, -90)])
def test_a_field_anywhere_on_the_sky(path, rng, centre):
    angle, distance = rng.uniform(0, 360, 2000), rng.uniform(0, 2, 2000)
    sky = SkyCoord(*centre, unit="deg").directional_offset_by(
        angle * units.deg, distance * units.deg
    )
    write_events(path, {"RA": sky.ra.deg, "DEC": sky.dec.deg})
    image = bin_events(path, pixel_size=0.1)
    assert all(39 <= length <= 42 for length in image.data.shape)
    assert image.data.sum() == 2000
    np.testing.assert_array_equal(image.data, histogram_on(image, sky))


@pytest.fixture
def whole_sky(path, rng):
    ra, dec = rng.uniform(0, 360, 3000), np.degrees(np.arcsin(rng.uniform(-1, 1, 3000)))
    write_events(path, {"RA": [*ra, np.nan, 0], "DEC": [*dec, 0, -999]}, RADECSYS="FK5")
    return SkyCoord(ra, dec, unit="deg", frame="fk5")


def test_the_whole_sky(path, whole_sky):
    image = bin_events(path, pixel_size=10)
    assert (image.data.shape, image.data.sum()) == ((18, 36), 3000)
    assert image.metadata["events"]["null"] == 2
    np.testing.assert_array_equal(image.data, histogram_on(image, whole_sky))


def test_like_a_galactic_cube_that_runs_past_180_degrees(path, whole_sky):
    types = ("GLON-CAR", "GLAT-CAR")
    like = write_map(path.with_name("map.fits"), (2, 18, 36), types, (0, 0), 10, CRPIX1=36.5)
    sky = whole_sky.galactic
    expected = np.histogram2d(sky.b.deg, sky.l.deg, (18, 36), ((-90, 90), (0, 360)))[0]
    np.testing.assert_array_equal(bin_events(path, like=like).data, expected[:, ::-1])


@pytest.mark.parametrize("name", ["TAN", "SIN"])
def test_the_far_side_of_the_sky_is_outside(path, name):
    write_events(path, {"RA": [10.0, 190.0], "DEC": [20.0, -20.0]})
    types = (f"RA---{name}", f"DEC--{name}")
    image = bin_events(path, like=write_map(path.with_name("m.fits"), (3, 3), types, (10, 20), 1))
    assert image.data[1, 1] == image.data.sum() == image.metadata["events"]["outside"] == 1


def test_like_a_map_with_latitude_first(path):
    write_events(path, {"RA": [10.0], "DEC": [21.0]})
    like = write_map(path.with_name("m.fits"), (3, 5), ("DEC--TAN", "RA---TAN"), (20, 10), 1)
    assert np.argwhere(bin_events(path, like=like).data).tolist() == [[1, 1]]


@pytest.mark.parametrize(("unit", "kev"), [("eV", 1e-3), ("keV", 1), ("MeV", 1e3), ("TeV", 1e9)])
def test_bands_are_in_kev_and_count_a_shared_edge_once(path, unit, kev):
    energy = np.array([0.6, 0.7, 1, 1.1, 1.2, 2.3, 2.4, np.nan]) / kev
    at_one_place(path, {"ENERGY": (energy.astype("f4"), {"unit": unit})})
    assert bin_events(path, energy=(1.1, 2.3)).data.tolist() == [[3]]
    cube = bin_events(path, energy=[(0.7, 1.1), (1.1, 2.3), (0, np.inf)])
    assert (cube.axes, cube.data.ravel().tolist()) == ("EYX", [3, 2, 7])
    assert cube.metadata["events"]["null"] == 1


@pytest.mark.parametrize(
    ("mission", "band", "first", "last"),
    [(("XMM", "EPN"), (0.5, 2), 500, 2000), (("NuSTAR", "FPMB"), (3, 10), 35, 209)],
)
def test_channels_of_known_scale(path, mission, band, first, last):
    pi = [first - 1, first, first, last, last, last, last, *[last + 1] * 8]
    at_one_place(path, {"PI": (pi, {"unit": "chan"})}, TELESCOP=mission[0], INSTRUME=mission[1])
    assert bin_events(path, energy=band).data.sum() == 6


@pytest.mark.parametrize(
    ("filters", "kept"),
    [
        ("pi=2:3", 2),
        ("PI=1,3:", 3),
        (["PI=:3", "PI=2:"], 2),
        ("status=0", 3),
        ("status[10]=1", 1),
        ("GOOD=1", 3),
        ("CHIP=a,ccc", 3),
        ("PAIR[2]=5", 2),
    ],
)
def test_filters(path, filters, kept):
    status = np.zeros((4, 12), bool)
    status[2, 9] = True
    columns = {
        "PI": ([1, 2, 3, 4], {}),
        "TRACK": (np.array([[1], [1, 2], [], [3]], object), {"format": "PJ()"}),
        "STATUS": (status, {"format": "12X"}),
        "GOOD": ([True, False, True, True], {"format": "L"}),
        "CHIP": (["a", "bb", "a", "ccc"], {"format": "3A"}),
        "PAIR": ([[5, 5], [1, 5], [5, 1], [1, 1]], {"format": "2I"}),
    }
    assert bin_events(at_one_place(path, columns), filters=filters).data.sum() == kept


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"energy": (0.5, 2)}, "PI holds channels of unknown scale.*PI=LOW:HIGH"),
        ({"energy": (2, 0.5)}, "bands in keV"),
        ({"energy": [1, 2] * units.TeV}, "plain numbers in keV"),
        ({"filters": "GRADE=0"}, "no column GRADE.*X, Y, PI"),
        ({"filters": "PI>=3"}, "a filter such as"),
        ({"filters": "PI=3:1"}, "rising range"),
        ({"filters": "PI[2]=1"}, "no element 2"),
        ({"bin": 0}, "positive number"),
        ({"bin": 2, "pixel_size": 1}, "only one"),
        ({"bin": 1e-25}, "size limit"),
        ({"size": 10**6}, "size limit"),
        ({"max_bytes": 100}, "size limit"),
        ({"pixel_size": 4}, "fits in one pixel"),
        ({"hdu": 0}, "no table in HDU 0"),
    ],
)
def test_refusals(path, arguments, message):
    at_one_place(path, {"PI": ([1], {})}, **pixel_cards(1, 8, 4))
    with pytest.raises((ValueError, TypeError), match=message):
        bin_events(path, **arguments)


def test_an_empty_list_gives_zeros_and_says_so(path):
    write_events(path, {"X": np.zeros(0), "Y": np.zeros(0)}, **pixel_cards(0.5, 8.5, 4))
    with pytest.warns(DataWarning, match="empty image"):
        np.testing.assert_array_equal(bin_events(path).data, np.zeros((8, 8)))


def test_damage_is_noticed(path):
    whole = write_events(path, {"X": np.ones(999), "Y": np.ones(999)}).read_bytes()
    packed = gzip.compress(whole)
    for content in whole[:-4000], packed[:-20], packed[:-8] + bytes(4) + packed[-4:]:
        path.write_bytes(content)
        with pytest.raises(FileError, match="damaged"):
            bin_events(path)


def test_memory_is_far_below_the_size_of_the_list(path):
    ones = np.ones(200_000)
    packed = write_events(f"{path}.gz", {"X": ones, "Y": ones}, **pixel_cards(0.5, 8.5, 4))
    bin_events(packed)  # for its imports
    tracemalloc.start()
    try:
        assert bin_events(packed).data[0, 0] == len(ones)
        assert tracemalloc.get_traced_memory()[1] < 2 * ones.nbytes / 3
    finally:
        tracemalloc.stop()


@needs_samples
@pytest.mark.filterwarnings("ignore:RADECSYS")
def test_the_image_of_the_xmm_software():
    events = DATA / "events/xmm_mos1.fits.gz"
    theirs = read(DATA / "events/xmm_mos1_soft_image.fits.gz")
    for grid, margin in ({"like": theirs}, 0), ({"bin": 87, "size": 512}, 0), ({"bin": 87}, 42):
        ours = bin_events(events, energy=(0.5, 2), **grid)
        np.testing.assert_array_equal(ours.data, np.pad(theirs.data, margin))
        corners = np.array([[0, 0], [511, 300]])
        np.testing.assert_allclose(
            wcs_of(ours).wcs_pix2world(corners + margin, 0),
            wcs_of(theirs).wcs_pix2world(corners, 0),
            rtol=1e-12,
        )


@needs_samples
def test_fermi_on_a_galactic_grid():
    events = DATA / "formats/event_list_fermi.fits.gz"
    rows = fits.getdata(events, "EVENTS")
    x = (180 - rows["L"].astype(float)) % 360 - 180
    expected = np.histogram2d(rows["B"].astype(float), x, (200, 400), ((-5, 5), (-10, 10)))[0]
    image = bin_events(events, like=DATA / "real/fermi_gc_counts.fits.gz")
    np.testing.assert_array_equal(image.data, expected)
