"""HDF5 and NeXus: the choice of an image, its axes, filters, links and windows."""

import pickle

import h5py
import hdf5plugin
import numpy as np
import pytest

from poissonlbp import DataWarning
from poissonlbp.io import FileError, read
from poissonlbp.io._internal import ReadOptions, files_of, open_in_parts

DATA = np.random.default_rng(0).poisson(3, (5, 12, 14)).astype("u2")


def save(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def nx_group(parent, name, nx_class, **attributes):
    group = parent.create_group(name)
    group.attrs.update(NX_class=np.bytes_(nx_class), **attributes)
    return group


def window_of(path, window):
    data = open_in_parts(path, ReadOptions(None, None, 2**20)).data
    assert not isinstance(data, np.ndarray)
    return pickle.loads(pickle.dumps(data))[window]


def virtual(path, source):
    layout = h5py.VirtualLayout(DATA.shape, DATA.dtype)
    layout[:] = h5py.VirtualSource(source, "a", DATA.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("v", layout)
    return path


def linked(path, source):
    return save(path, v=h5py.ExternalLink(source, "a"))


@pytest.mark.parametrize("name", ["Bitshuffle", "Blosc", "LZ4", "Zstd"])
def test_compressed_whole_and_in_windows(tmp_path, name):
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=512) as file:
        file.create_dataset("a/b", data=DATA, chunks=(1, 8, 8), **getattr(hdf5plugin, name)())
    np.testing.assert_array_equal(read(path).data, DATA)
    window = np.s_[1:4, 3:9, 5:14]
    np.testing.assert_array_equal(window_of(path, window), DATA[window])


def test_key_chooses_among_several(tmp_path):
    path = save(tmp_path / "a.h5", dark=DATA[0], light=DATA, alias=h5py.SoftLink("/light"))
    with pytest.raises(FileError, match=r"choose key from: dark, light$"):
        read(path)
    for key in ("light", "/light", "alias", 1):
        np.testing.assert_array_equal(read(path, key=key).data, DATA)
    with pytest.raises(FileError, match="has no image 'flat'"):
        read(path, key="flat")
    with pytest.warns(DataWarning, match="several images"):
        assert read(save(path, dark=DATA[0], data=DATA)).data.shape == DATA.shape


def test_nexus_default_signal_and_axes(tmp_path):
    with h5py.File(path := tmp_path / "a.nxs", "w") as file:
        file.attrs["default"] = "second"
        nx_group(nx_group(file, "first", "NXentry"), "data", "NXdata")["data"] = DATA[0]
        entry = nx_group(file, "second", "NXentry", default="map")
        group = nx_group(entry, "map", "NXdata", signal="counts", axes=["sy", "sx", "mca"])
        group.update(counts=DATA, errors=DATA + 1, sy=np.arange(5) * -2.0, sx=np.arange(13) / 2)
        group["mca"] = np.arange(14) * 0.25
        for name, unit in (("sy", "um"), ("sx", "um"), ("mca", "keV")):
            group[name].attrs["units"] = unit
    image = read(path)
    np.testing.assert_array_equal(image.data, DATA)
    assert image.axes == "YXE"
    assert image.spacing == {"Y": (2, "µm"), "X": (0.5, "µm"), "E": (0.25, "keV")}
    assert read(path, key="first/data").data.shape == DATA.shape[1:]
    assert read(path, key="second/map/errors").axes == "YXE"


def test_an_eiger_series_is_joined(tmp_path):
    with h5py.File(path := tmp_path / "a_master.h5", "w") as file:
        entry = nx_group(file, "entry", "NXentry")
        group = nx_group(entry, "data", "NXdata")
        for number, part in ((1, DATA[:3]), (2, DATA[3:])):
            block = save(tmp_path / f"a_data_{number:06}.h5", a=part)
            group[f"data_{number:06}"] = h5py.ExternalLink(block.name, "a")
        detector = nx_group(nx_group(entry, "instrument", "NXinstrument"), "eiger", "NXdetector")
        detector.update(x_pixel_size=75e-6, pixel_mask=DATA[0])
        detector["x_pixel_size"].attrs["units"] = "m"
    image = read(path)
    np.testing.assert_array_equal(image.data, DATA)
    assert image.spacing == {"X": (75e-6, "m")}
    for window in (np.s_[2:4, 1:5, 0:9], np.s_[4:5, 0:12, 0:14], np.s_[0:3, 0:2, 0:2]):
        np.testing.assert_array_equal(window_of(path, window), DATA[window])
    assert files_of(path) == set(tmp_path.iterdir())
    block.unlink()
    with pytest.raises(FileError, match=r"a_data_000002\.h5, which is missing"):
        read(path)


@pytest.mark.parametrize("link", [linked, virtual])
def test_links_stay_in_the_folder(tmp_path, link):
    (inside := tmp_path / "inside").mkdir()
    outside = save(tmp_path / "private.h5", a=DATA)
    save(inside / "near.h5", a=DATA)
    save(inside / "relay.h5", a=h5py.ExternalLink("../private.h5", "a"))
    for source in ("near.h5", str(inside / "near.h5"), str(tmp_path / "moved" / "near.h5")):
        np.testing.assert_array_equal(read(link(inside / "a.h5", source)).data, DATA)
    for source in ("../private.h5", str(outside), "relay.h5"):
        with pytest.raises(FileError, match="outside its own folder"):
            read(link(inside / "a.h5", source))
    with pytest.raises(FileError, match="missing"):
        read(link(inside / "a.h5", "absent.h5"))


def test_a_virtual_source_that_is_too_short(tmp_path):
    save(tmp_path / "short.h5", a=DATA[:2])
    with pytest.raises(FileError, match="damaged"):
        read(virtual(tmp_path / "a.h5", "short.h5"))


def test_raw_storage_circles_and_unwritten_chunks(tmp_path):
    DATA.tofile(raw := tmp_path / "raw")
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("raw", DATA.shape, DATA.dtype, external=[(raw, 0, DATA.nbytes)])
        file["circle"] = h5py.SoftLink("/circle")
        file.create_dataset("begun", DATA.shape, DATA.dtype, chunks=(1, 12, 14))[0] = 1
        file.create_dataset("huge", (10**6, 10**6), "u1", chunks=(64, 64))
    for key, message in (("raw", "raw file"), ("circle", "run in a circle")):
        with pytest.raises(FileError, match=message):
            read(path, key=key)
    with pytest.warns(DataWarning, match="never written"):
        assert read(path, key="begun").data.sum() == 12 * 14
    with pytest.warns(DataWarning), pytest.raises(FileError, match="size limit"):
        read(path, key="huge")
