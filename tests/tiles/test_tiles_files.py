"""Files read into Dask arrays, and written from them, a part at a time."""

import os
import pickle
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
import tifffile

zarr = pytest.importorskip("zarr")
fits = pytest.importorskip("astropy.io.fits")
import dask.array as da  # noqa: E402

from poissonlbp import DataWarning  # noqa: E402
from poissonlbp._tiles.files.read import read_lazy  # noqa: E402
from poissonlbp._tiles.files.save import Output, save  # noqa: E402
from poissonlbp._tiles.scheduler import scheduler  # noqa: E402
from poissonlbp.io import FileError, Image, read, write  # noqa: E402
from poissonlbp.io._common import raw  # noqa: E402
from poissonlbp.io._internal import ReadOptions, open_in_parts  # noqa: E402

COUNTS = np.random.default_rng(0).poisson(300, (2, 70, 90)).astype(np.uint16)
SCALE = {"Z": (2.0, "µm"), "Y": (0.5, "µm"), "X": (0.5, "µm")}


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such names")
@pytest.mark.parametrize("name", ["a.zarr", "a.npy"])
def test_a_path_is_never_taken_for_a_url(tmp_path, name):
    (folder := tmp_path / "run::1").mkdir()
    write(folder / f"whole-{name}", COUNTS)
    save_in_parts(folder / name, Image(COUNTS, "ZYX"), "float32")
    assert list(tmp_path.iterdir()) == [folder]
    for path in (folder / name, folder / f"whole-{name}"):
        np.testing.assert_array_equal(read(path).data, COUNTS)


def test_tiles_of_zeros_are_stored(tmp_path):
    save_in_parts(tmp_path / "a.zarr", Image(0 * COUNTS, "ZYX"), "uint16")
    stored = zarr.open_array(tmp_path / "a.zarr", mode="r")
    assert stored.nchunks_initialized == stored.nchunks


def read_in_parts(path, max_bytes=COUNTS.nbytes // 2):
    """With a size limit that reading the whole would break."""
    chunks = (1, 32, 40)
    return read_lazy(path, ReadOptions(None, None, max_bytes), lambda i: chunks[-i.data.ndim :])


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
    lazy, whole = read_in_parts(tmp_path / name), read(tmp_path / name)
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
        lazy = read_lazy(path, ReadOptions(None, key, 10**6), lambda image: image.data.shape)
        np.testing.assert_array_equal(lazy.data.compute(), expected)


@pytest.mark.parametrize("name", ["plain.tif", "tiled.tif", "unsigned.fits", "fortran.npy"])
def test_a_cut_file_is_refused_before_any_part_is_read(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(FileError, match="truncated or damaged"):
        read_in_parts(path)


def test_a_damaged_zarr_chunk_is_refused_when_it_is_read(tmp_path):
    zarr.create_array(path := tmp_path / "a.zarr", shape=(4, 4), dtype="u2", zarr_format=2)
    (path / "0.0").write_bytes(b"cut")
    with pytest.raises(FileError, match="damaged"):
        read_in_parts(path).data.compute()


def test_what_has_no_parts_is_read_whole(tmp_path):
    fits.writeto(path := tmp_path / "a.fits.gz", COUNTS)
    np.testing.assert_array_equal(read_in_parts(path, 10**6).data.compute(), COUNTS)
    with pytest.raises(FileError, match="size limit"):
        read_in_parts(path)


def save_in_parts(path, like, dtype):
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
    assert save_in_parts(tmp_path / name, like, dtype).mean == pytest.approx(COUNTS.mean())
    assert (tmp_path / name).read_bytes() == (tmp_path / f"whole-{name}").read_bytes()
    assert len(list(tmp_path.iterdir())) == 2


def test_losses_are_summed_over_the_parts(tmp_path):
    clipped = np.count_nonzero(COUNTS > 255)
    with pytest.warns(DataWarning, match=f"clips {clipped} of {COUNTS.size}") as caught:
        save_in_parts(tmp_path / "a.ome.tif", Image(COUNTS, "ZYX", SCALE), "uint8")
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
    save_in_parts(tmp_path / name, like, "float32")
    for path in (tmp_path / name, tmp_path / f"whole-{name}"):
        np.testing.assert_array_equal(tifffile.imread(path), COUNTS)
        assert (read(path).axes, read(path).spacing) == ("ZYX", SCALE)


@pytest.mark.parametrize("name", ["plain.tif", "unsigned.fits", "fortran.npy"])
def test_a_window_is_mapped_in_small_pieces(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(raw, "_MOST_MAPPED", 500)
    np.testing.assert_array_equal(read_in_parts(tmp_path / name).data.compute(), COUNTS)


@pytest.mark.skipif(sys.platform != "linux", reason="needs sparse files and an address limit")
def test_a_file_larger_than_the_address_space(tmp_path):
    import resource

    side = 2**18  # 64 GiB, of which only the last row is on the disk
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "u1", "fortran_order": False, "shape": (side, side)}
        np.lib.format.write_array_header_1_0(file, header)
        file.seek(side * side - 1, os.SEEK_CUR)
        file.write(b"\7")
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (side * side // 2, before[1]))
    try:
        stored = open_in_parts(tmp_path / "a.npy", ReadOptions(None, None, 2**30)).data
        corner = stored[side - 300 :, side - 2 :]
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    assert corner.shape == (300, 2) and corner.sum() == corner[-1, -1] == 7


def test_a_worker_that_outlives_its_run_writes_nothing(tmp_path):
    image = Image(da.from_array(COUNTS), "ZYX")
    outputs, left_over = [Output(tmp_path / "a.npy", image, np.dtype("f4"), {}, None)], []

    def interrupted(tasks, advance):
        left_over.extend(tasks)
        raise KeyboardInterrupt

    def beside_the_old_worker(tasks, advance):
        with pytest.raises(FileError, match="another run"):
            left_over[0].compute()
        tasks[0].compute()

    with pytest.raises(KeyboardInterrupt):
        save(outputs, {}, interrupted, resume=False, overwrite=False, progress=False)
    save(outputs, {}, beside_the_old_worker, resume=False, overwrite=True, progress=False)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), COUNTS)
