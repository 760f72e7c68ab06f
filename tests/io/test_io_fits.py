import gzip

import numpy as np
import pytest

from poissonlbp._warnings import DataWarning
from poissonlbp.io import FileError, Image, read, write

fits = pytest.importorskip("astropy.io.fits")
WCS = pytest.importorskip("astropy.wcs").WCS

DATA = np.arange(30).reshape(5, 6)
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 83.6, "CRVAL2": 22.0}
ROTATED = {"CD1_1": -0.003, "CD2_1": 0.004, "CD1_2": 0.008, "CD2_2": 0.006}


def save_stored(path, stored, **cards):
    hdu = fits.PrimaryHDU(stored)
    hdu.header.update(cards)
    hdu.writeto(path, checksum=True)
    return path


def events():
    return fits.BinTableHDU.from_columns([fits.Column("X", "E", array=[1.0])], name="EVENTS")


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_values_and_type_are_kept(tmp_path, dtype, name):
    limits = (np.finfo if dtype[0] == "f" else np.iinfo)(dtype)
    data = np.array([[limits.min, 0], [1, limits.max]], dtype)
    fits.writeto(tmp_path / name, data)
    np.testing.assert_array_equal(read(tmp_path / name).data, data, strict=True)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4"])
def test_rice_compression(tmp_path, dtype):
    fits.CompImageHDU(DATA.astype(dtype)).writeto(tmp_path / "a.fits.fz")
    np.testing.assert_array_equal(
        read(tmp_path / "a.fits.fz").data, DATA.astype(dtype), strict=True
    )


@pytest.mark.parametrize(("scale", "zero"), [(1, 0), (1, 32768), (1, 100), (0.5, -3.25)])
@pytest.mark.parametrize("blank", [0, 7, -99])
def test_scaling_and_blank(tmp_path, scale, zero, blank):
    path = save_stored(
        tmp_path / "a.fits", DATA.astype("i2"), BSCALE=scale, BZERO=zero, BLANK=blank
    )
    data = read(path).data
    np.testing.assert_array_equal(data, np.where(blank == DATA, np.nan, zero + scale * DATA))
    assert (data.dtype.kind != "f") == (scale == 1 and blank == -99)


@pytest.mark.parametrize("name", ["b.fits", "b.fits.gz", "b.fits.fz"])
def test_wcs_survives_and_stale_cards_do_not(tmp_path, name):
    stale = {"BSCALE": 2, "BZERO": 5, "BLANK": -1, "DATAMAX": 63}
    cards = SKY | ROTATED | stale | {"OBJECT": "Crab", "BUNIT": "adu", "HISTORY": "binned"}
    image = read(save_stored(tmp_path / "a.fits", DATA.astype("i2"), **cards))
    assert image.spacing_along((0, 1)) == pytest.approx((0.01, 0.005))
    before = image.metadata["header"].tostring()
    result = np.where(DATA == 3, np.nan, DATA / 7)
    write(tmp_path / name, result, like=image, unit="photon")
    assert image.metadata["header"].tostring() == before

    with fits.open(tmp_path / name) as hdus:
        hdus.verify("exception")
        header = hdus[-1].header
        np.testing.assert_array_equal(hdus[-1].data, result.astype("f4"))
    assert not {*stale, "CHECKSUM", "DATASUM"} & set(header)
    assert (header["OBJECT"], header["BUNIT"], header["HISTORY"][0]) == ("Crab", "photon", "binned")
    expected = WCS(SKY | ROTATED).pixel_to_world_values(4, 2)
    np.testing.assert_allclose(WCS(header).pixel_to_world_values(4, 2), expected, rtol=1e-14)


def test_extensions(tmp_path):
    path = tmp_path / "a.fits"
    primary = fits.PrimaryHDU(header=fits.Header({"TELESCOP": "HST", "OBJECT": "field"}))
    own = fits.Header({"OBJECT": "star"})
    images = [fits.ImageHDU(DATA + n, own, name="SCI", ver=n) for n in (1, 2)]
    fits.HDUList([primary, events(), *images]).writeto(path)
    with pytest.warns(DataWarning, match=r"HDU 2 \(SCI\) is read"):
        header = read(path).metadata["header"]
    assert (header["TELESCOP"], header["OBJECT"]) == ("HST", "star")
    for hdu, first in [(2, 1), ("3", 2), ("sci", 1), ("SCI, 2", 2)]:
        assert read(path, hdu=hdu).data[0, 0] == first
    for hdu, message in [(0, "holds no image"), (1, "is a table"), ("ERR", "has no HDU")]:
        with pytest.raises(FileError, match=f"{message}.*choose hdu from: 2"):
            read(path, hdu=hdu)


def test_event_list(tmp_path):
    events().writeto(tmp_path / "a.fits")
    with pytest.raises(FileError, match=r"event list.*bin the events"):
        read(tmp_path / "a.fits")


@pytest.mark.parametrize(
    ("types", "axes"),
    [
        (["GLON-CAR", "GLAT-CAR", "Energy"], "EYX"),
        (["WAVE", "RA---TAN", "DEC--TAN"], "YXE"),
        (["", "", "TIME"], "TYX"),
        (["", "", ""], "QYX"),
    ],
)
def test_cube_axes(tmp_path, types, axes):
    cards = {f"CTYPE{n}": name for n, name in enumerate(types, 1)}
    assert read(save_stored(tmp_path / "a.fits", np.ones((2, 3, 4)), **cards)).axes == axes


def test_a_microscope_image_keeps_its_scale(tmp_path):
    data = np.arange(60).reshape(4, 5, 3)
    write(tmp_path / "a.fits", data, like=Image(data, "YXS", {"Y": (2, "µm"), "X": (3, "µm")}))
    written, header = fits.getdata(tmp_path / "a.fits", header=True)
    np.testing.assert_array_equal(written, np.moveaxis(data, 2, 0))
    assert (header["CDELT1"], header["CDELT2"], header["CUNIT1"]) == (3, 2, "um")


def test_cards_that_break_the_standard_do_not_stop_the_work(tmp_path):
    path = save_stored(tmp_path / "a.fits", DATA, OBSERVER="Rene", AAAA=1234567, BBBB=1)
    raw = path.read_bytes().replace(b"Rene", b"Ren\xe9").replace(b"1234567", b"1.2.3 x")
    path.write_bytes(raw.replace(b"BBBB", b"b$\tb"))
    write(tmp_path / "b.fits", DATA, like=read(path))
    with fits.open(tmp_path / "b.fits") as hdus:
        hdus.verify("exception")
        assert hdus[0].header["OBSERVER"].startswith("Ren")


def test_lookup_tables_left_behind_get_a_warning(tmp_path):
    image = read(save_stored(tmp_path / "a.fits", DATA, CPDIS1="Lookup"))
    with pytest.warns(DataWarning, match="lookup tables"):
        write(tmp_path / "b.fits", DATA, like=image)


def test_gzip_checksum_is_tested(tmp_path):
    packed = bytearray(gzip.compress(save_stored(tmp_path / "a.fits", DATA).read_bytes(), 0))
    packed[3000] ^= 1
    (tmp_path / "a.fits.gz").write_bytes(packed)
    with pytest.raises(FileError, match="damaged"):
        read(tmp_path / "a.fits.gz")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_is_judged_from_the_header(tmp_path, pack):
    cards = {"SIMPLE": True, "BITPIX": 16, "NAXIS": 2, "NAXIS1": 10**6, "NAXIS2": 10**6}
    (tmp_path / "a.fits").write_bytes(pack(fits.Header(cards).tostring().encode()))
    with pytest.raises(FileError, match=r"1\.819 TiB.*size limit of 4 GiB"):
        read(tmp_path / "a.fits")


def test_gzip_bombs_outside_the_image(tmp_path):
    path = tmp_path / "a.fits.gz"
    fits.HDUList([fits.PrimaryHDU(np.zeros(10**5)), fits.ImageHDU(DATA)]).writeto(path)
    with pytest.raises(FileError, match="size limit"):
        read(path, max_bytes=10**4)
    path.write_bytes(gzip.compress(b"SIMPLE  =".ljust(2**26), 1))
    with pytest.raises(FileError, match="has no end"):
        read(path)


LINEAR = {"CRPIX1": 2.0, "CRPIX2": 3.0, "CDELT1": -0.004, "CDELT2": 0.004}


@pytest.mark.parametrize(
    ("primary", "own", "expected"),
    [
        (SKY | ROTATED, SKY | LINEAR, SKY | LINEAR),
        (SKY | LINEAR | {"CROTA2": 30.0}, SKY | LINEAR, SKY | LINEAR),
        (SKY | {"PC1_2": 0.5, "CUNIT1": "arcsec", "LONPOLE": 90.0}, SKY | LINEAR, SKY | LINEAR),
        (SKY | ROTATED, LINEAR, SKY | LINEAR),
        (SKY | ROTATED, {"CRPIX1": 9.0}, SKY | ROTATED | {"CRPIX1": 9.0}),
    ],
)
def test_an_extension_inherits_no_card_that_would_move_it(tmp_path, primary, own, expected):
    units = [fits.PrimaryHDU(header=fits.Header(primary)), fits.ImageHDU(DATA, fits.Header(own))]
    units[0].header["EQUINOX"] = 1950.0
    fits.HDUList(units).writeto(tmp_path / "a.fits")
    header = read(tmp_path / "a.fits").metadata["header"]
    assert header["EQUINOX"] == 1950
    places = [WCS(cards).pixel_to_world_values(40, 20) for cards in (header, expected)]
    np.testing.assert_allclose(*places, rtol=1e-14)


def test_distortion_tables_are_kept(tmp_path):
    wcs = WCS(SKY | LINEAR)
    table = pytest.importorskip("astropy.wcs").DistortionLookupTable
    wcs.cpdis1, wcs.cpdis2 = (
        table(np.full((2, 2), n, "f4"), (1, 1), (1, 1), (9, 9)) for n in (3, 5)
    )
    units = wcs.to_fits()
    units[0].data = DATA
    units.writeto(tmp_path / "a.fits")
    write(tmp_path / "b.fits", DATA, like=read(tmp_path / "a.fits"))
    with fits.open(tmp_path / "b.fits") as written:
        place = WCS(written[0].header, written).pixel_to_world_values(1, 1)
    np.testing.assert_allclose(place, WCS(SKY | LINEAR).pixel_to_world_values(4, 6), rtol=1e-12)
