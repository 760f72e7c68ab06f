"""Zarr, and reading and writing the other formats a part at a time."""

import json
import os
import pickle
import threading
from dataclasses import replace

import numpy as np
import pytest
import tifffile

zarr = pytest.importorskip("zarr")
fits = pytest.importorskip("astropy.io.fits")
import dask.array as da  # noqa: E402
import numcodecs  # noqa: E402

from poissonlbp import DataWarning  # noqa: E402
from poissonlbp._stream.drafts import Output  # noqa: E402
from poissonlbp._stream.save import save  # noqa: E402
from poissonlbp._stream.tasks import scheduler  # noqa: E402
from poissonlbp.io import FileError, Image, read, write  # noqa: E402
from poissonlbp.io._paths import check_paths  # noqa: E402
from poissonlbp.io._read_lazy import read_lazy  # noqa: E402
from poissonlbp.io._source import Request  # noqa: E402

COUNTS = np.random.default_rng(0).poisson(300, (2, 70, 90)).astype(np.uint16)
SCALE = {"Z": (2.0, "µm"), "Y": (0.5, "µm"), "X": (0.5, "µm")}


def test_zarr_keeps_values_axes_and_attributes(tmp_path):
    like = Image(COUNTS, "ZYX", SCALE, {"attributes": {"sample": "é"}})
    write(tmp_path / "a.ZARR", COUNTS / 2, like=like, settings={"n": 1}, unit="photon")
    stored = zarr.open_array(tmp_path / "a.ZARR", mode="r")
    np.testing.assert_array_equal(stored[...], COUNTS / 2)
    assert stored.attrs["sample"] == "é" and stored.metadata.dimension_names == ("z", "y", "x")
    image = read(tmp_path / "a.ZARR")
    assert (image.axes, image.spacing, image.data.dtype) == ("ZYX", SCALE, np.float32)
    assert image.metadata["poissonlbp"]["settings"] == {"n": 1}


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_gives_its_full_resolution(tmp_path, version):
    scales = {
        "axes": [{"name": a, "unit": "micrometer"} for a in "zyx"],
        "datasets": [
            {"path": p, "coordinateTransformations": [{"type": "scale", "scale": [2, s, s]}]}
            for p, s in (("s0", 0.5), ("s1", 1))
        ],
    }
    attributes = {"multiscales": [scales]}
    attributes = {"ome": attributes} if version == 3 else attributes
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=version, attributes=attributes)
    group.create_array("s0", data=COUNTS)
    group.create_array("s1", data=COUNTS[:, ::2, ::2])
    image = read(tmp_path / "a.zarr")
    np.testing.assert_array_equal(image.data, COUNTS)
    assert (image.axes, image.spacing) == ("ZYX", SCALE)
    assert read(tmp_path / "a.zarr", key="s1").spacing["X"] == (1, "µm")
    for key in ("s2", ".."):
        with pytest.raises(FileError, match="choose key from: s0, s1"):
            read(tmp_path / "a.zarr", key=key)


def test_ome_zarr_within_a_collection(tmp_path):
    """The layout that bioformats2raw writes."""
    axes = [{"name": "c"}, {"name": "y", "unit": "picometer"}, {"name": "x", "unit": "meter"}]
    moves = [{"type": "scale", "scale": [1, 2, 3]}]
    levels = [{"path": name, "coordinateTransformations": moves} for name in "01"]
    root = zarr.create_group(path := tmp_path / "a.zarr", zarr_format=2)
    group = root.create_group("0", attributes={"multiscales": [{"axes": axes, "datasets": levels}]})
    group.create_array("0", data=COUNTS)
    group.create_array("1", data=COUNTS[:, ::2, ::2])
    root.create_group("OME")
    (path / "OME" / "METADATA.ome.xml").touch()
    for image in (read(path), read(path, key="0/0"), read(path / "0" / "0")):
        np.testing.assert_array_equal(image.data, COUNTS)
        assert (image.axes, image.spacing) == ("CYX", {"Y": (2, "pm"), "X": (3, "m")})
    root.create_array("other", data=COUNTS)
    with pytest.raises(FileError, match="several images"):
        read(path)


def test_an_array_is_read_whatever_its_group_has(tmp_path):
    group = zarr.create_group(path := tmp_path / "a.zarr", zarr_format=2)
    grown = group.create_array("grown", data=COUNTS[:1])
    group.create_array("exotic", data=COUNTS)
    zarr.consolidate_metadata(path)
    grown.append(COUNTS[1:])
    exotic = path / "exotic" / ".zarray"
    exotic.write_text(json.dumps(json.loads(exotic.read_text()) | {"compressor": {"id": "new"}}))
    np.testing.assert_array_equal(read(path, key="grown").data, COUNTS)


def test_zarr_metadata_are_strict_json(tmp_path):
    write(tmp_path / "a.zarr", COUNTS, settings={"limit": np.inf})
    stored = json.loads((tmp_path / "a.zarr" / "zarr.json").read_text(), parse_constant=pytest.fail)
    assert stored["attributes"]["poissonlbp"]["settings"] == {"limit": "Infinity"}


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such names")
@pytest.mark.parametrize("name", ["a.zarr", "a.npy"])
def test_a_path_is_never_taken_for_a_url(tmp_path, name):
    (folder := tmp_path / "run::1").mkdir()
    write(folder / f"whole-{name}", COUNTS)
    stream(folder / name, Image(COUNTS, "ZYX"), "float32")
    assert list(tmp_path.iterdir()) == [folder]
    for path in (folder / name, folder / f"whole-{name}"):
        np.testing.assert_array_equal(read(path).data, COUNTS)


def test_tiles_of_zeros_are_stored(tmp_path):
    stream(tmp_path / "a.zarr", Image(0 * COUNTS, "ZYX"), "uint16")
    stored = zarr.open_array(tmp_path / "a.zarr", mode="r")
    assert stored.nchunks_initialized == stored.nchunks


def test_zarr_replaces_only_an_array_that_is_no_input(tmp_path):
    path = tmp_path / "a.zarr"
    write(path, COUNTS)
    with pytest.raises(FileError, match="already exists"):
        write(path, COUNTS)
    with pytest.raises(FileError, match="is an input"):
        write(path, COUNTS, like=read(path), overwrite=True)
    with pytest.raises(FileError, match="inside an input"):
        write(path / "b.tif", COUNTS, like=read(path))
    with pytest.raises(FileError, match="holds an input"):
        check_paths([path], [path / "mask.tif"], overwrite=True)
    write(path, COUNTS[0], overwrite=True)
    np.testing.assert_array_equal(read(path).data, COUNTS[0])
    assert list(tmp_path.iterdir()) == [path]

    zarr.create_group(tmp_path / "group.zarr")
    (tmp_path / "folder.zarr").mkdir()
    for name in ("group.zarr", "folder.zarr"):
        with pytest.raises(FileError, match="so it stays"):
            write(tmp_path / name, COUNTS, overwrite=True)
        with pytest.raises(FileError, match=r"no array|no Zarr folder"):
            read(tmp_path / name)


def test_bad_zarr_is_refused(tmp_path):
    options = {"shape": (4, 4), "dtype": "u2", "zarr_format": 2}
    for role in ("filters", "compressors"):
        zarr.create_array(tmp_path / f"{role}.zarr", **options, **{role: [numcodecs.Pickle()]})
        with pytest.raises(FileError, match="pickle"):
            read(tmp_path / f"{role}.zarr")
    zarr.create_array(tmp_path / "empty.zarr", **options)
    with pytest.warns(DataWarning, match="no stored chunks"):
        read(tmp_path / "empty.zarr")
    (tmp_path / "empty.zarr" / "0.0").write_bytes(b"cut")
    with pytest.raises(FileError, match="damaged"):
        read(tmp_path / "empty.zarr")
    with pytest.raises(FileError, match="damaged"):
        in_parts(tmp_path / "empty.zarr").data.compute()


def in_parts(path, max_bytes=COUNTS.nbytes // 2):
    """With a size limit that reading the whole would break."""
    chunks = (1, 32, 40)
    return read_lazy(path, Request(None, None, max_bytes), lambda i: chunks[-i.data.ndim :])


def scaled_fits(path):
    hdu = fits.ImageHDU(COUNTS.astype(np.int16))
    hdu.header.update(BSCALE=0.5, BZERO=7, BLANK=300)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path)


def separate_pages(path):
    for plane in COUNTS:
        tifffile.imwrite(path, plane, append=True)


WRITERS = {
    "plain.tif": lambda path: tifffile.imwrite(path, COUNTS, byteorder=">"),
    "imagej.tif": lambda path: write(path, COUNTS, like=Image(COUNTS, "ZYX", SCALE)),
    "tiled.tif": lambda path: tifffile.imwrite(path, COUNTS, tile=(16, 32), compression="zlib"),
    "strips.tif": lambda path: tifffile.imwrite(path, COUNTS, rowsperstrip=9, compression="lzw"),
    "pages.tif": separate_pages,
    "unsigned.fits": lambda path: fits.writeto(path, COUNTS),
    "scaled.fits": scaled_fits,
    "packed.fits.fz": lambda path: fits.CompImageHDU(COUNTS).writeto(path),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(COUNTS)),
    "a.zarr": lambda path: zarr.create_array(path, data=COUNTS, chunks=(1, 25, 25)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_reading_in_parts(tmp_path, name):
    WRITERS[name](tmp_path / name)
    lazy, whole = in_parts(tmp_path / name), read(tmp_path / name)
    expected = np.where(COUNTS == 300, np.nan, COUNTS / 2 + 7) if "scaled" in name else COUNTS
    sent = pickle.loads(pickle.dumps(lazy.data))
    np.testing.assert_array_equal(sent.compute(), expected)
    np.testing.assert_array_equal(sent[1, 3:50, 7].compute(), expected[1, 3:50, 7])
    assert (lazy.axes, lazy.spacing) == (whole.axes, whole.spacing)
    assert lazy.data.dtype == whole.data.dtype


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("planes", [1, 2])
def test_an_ome_series_in_a_companion_file(tmp_path, planes, compression):
    images = "".join(
        f'<Image ID="Image:{i}"><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="90" SizeY="70" '
        f'SizeZ="{planes}" SizeC="1" SizeT="1"><TiffData PlaneCount="{planes}">'
        f'<UUID FileName="{i}.ome.tif">urn:uuid:{i}</UUID></TiffData></Pixels></Image>'
        for i in (0, 1)
    )
    for i, order in enumerate("<>"):
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{i}">{images}</OME>'
        options = {"description": xml, "metadata": None, "compression": compression}
        tifffile.imwrite(tmp_path / f"{i}.ome.tif", COUNTS[:planes] + i, byteorder=order, **options)
    for opened, key in np.ndindex(2, 2):
        path, expected = tmp_path / f"{opened}.ome.tif", np.squeeze(COUNTS[:planes] + key)
        np.testing.assert_array_equal(read(path, key=key).data, expected)
        lazy = read_lazy(path, Request(None, key, 10**6), lambda image: image.data.shape)
        np.testing.assert_array_equal(lazy.data.compute(), expected)


@pytest.mark.parametrize("name", ["plain.tif", "tiled.tif", "unsigned.fits", "fortran.npy"])
def test_a_cut_file_is_refused_before_any_part_is_read(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(FileError, match="truncated or damaged"):
        in_parts(path)


def test_what_has_no_parts_is_read_whole(tmp_path):
    fits.writeto(path := tmp_path / "a.fits.gz", COUNTS)
    np.testing.assert_array_equal(in_parts(path, 10**6).data.compute(), COUNTS)
    with pytest.raises(FileError, match="size limit"):
        in_parts(path)


def stream(path, like, dtype):
    image = replace(like, data=da.from_array(like.data, (1, 32, 40, 1)[: like.data.ndim]))
    with scheduler(None, 1) as run:
        output = Output(path, image, np.dtype(dtype), {"n": 1}, "photon")
        return save([output], {}, run, resume=False, overwrite=False, progress=False)


@pytest.mark.parametrize(
    ("name", "axes", "dtype"),
    [
        ("a.tif", "ZYX", "float32"),
        ("a.tif", "QYX", "float64"),
        ("a.fits", "ZYX", "float32"),
        ("a.fits", "YXZ", "uint16"),
        ("a.fits", "ZYX", "uint32"),
        ("a.fits.gz", "ZYX", "int16"),
        ("a.npy", "ZYX", "int32"),
    ],
)
def test_writing_in_parts_gives_the_same_bytes(tmp_path, name, axes, dtype):
    like = Image(COUNTS, axes, {a: step for a, step in SCALE.items() if a in axes})
    write(
        tmp_path / f"whole-{name}", COUNTS, like=like, dtype=dtype, settings={"n": 1}, unit="photon"
    )
    assert stream(tmp_path / name, like, dtype)["mean"] == pytest.approx(COUNTS.mean())
    assert (tmp_path / name).read_bytes() == (tmp_path / f"whole-{name}").read_bytes()
    assert len(list(tmp_path.iterdir())) == 2


def test_losses_are_summed_over_the_parts(tmp_path):
    clipped = np.count_nonzero(COUNTS > 255)
    with pytest.warns(DataWarning, match=f"clips {clipped} of {COUNTS.size}") as caught:
        stream(tmp_path / "a.ome.tif", Image(COUNTS, "ZYX", SCALE), "uint8")
    assert len(caught) == 1
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.ome.tif"), COUNTS.clip(0, 255))
    assert read(tmp_path / "a.ome.tif").spacing == SCALE


@pytest.mark.parametrize("address", ["nonsense://", "tcp://127.0.0.1", "127.0.0.1:port"])
def test_a_malformed_address_leaves_no_thread(address):
    pytest.importorskip("distributed")
    before = set(threading.enumerate())
    with pytest.raises(OSError, match="check the address") as caught, scheduler(address, 1):
        pass
    assert address in str(caught.value) and set(threading.enumerate()) <= before


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_a_tiff_of_one_sample_is_grey(tmp_path, name):
    like = Image(COUNTS[..., None], "ZYXS", SCALE)
    write(tmp_path / f"whole-{name}", like.data, like=like)
    stream(tmp_path / name, like, "float32")
    for path in (tmp_path / name, tmp_path / f"whole-{name}"):
        np.testing.assert_array_equal(tifffile.imread(path), COUNTS)
        assert (read(path).axes, read(path).spacing) == ("ZYX", SCALE)


def test_zarr_attributes_become_json_or_are_refused_by_name(tmp_path):
    def write_with(attributes):
        like = Image(COUNTS, "ZYX", metadata={"attributes": attributes})
        write(tmp_path / "a.zarr", COUNTS, like=like)

    (endless := []).append(endless)
    for value in ({1}, b"x", 1j, np.array([1j]), {(1, 2): 3}, endless):
        with pytest.raises(FileError, match="JSON, which cannot hold 'odd'"):
            write_with({"fine": 1, "odd": value})
    with pytest.raises(FileError, match="no mapping"):
        write_with([1])
    assert not list(tmp_path.iterdir())
    write_with({"n": np.int64(3), "more": {"eye": np.eye(2)}})
    stored = zarr.open_array(tmp_path / "a.zarr", mode="r").attrs
    assert (stored["n"], stored["more"]) == (3, {"eye": [[1, 0], [0, 1]]})
