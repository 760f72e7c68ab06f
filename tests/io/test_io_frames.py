"""Folders and patterns of numbered frames."""

import pickle

import numpy as np
import pytest
import tifffile

from poissonlbp import DataWarning
from poissonlbp.io import FileError, Image, read, write
from poissonlbp.io._internal import ReadOptions, open_in_parts, stack_name

DATA = np.random.default_rng(0).poisson(3, (4, 12, 14)).astype("u2")


def save(folder, names=(8, 9, 10, 11), template="frame_{}.tif"):
    like = Image(DATA[0], "YX", {"Y": (0.5, "µm"), "X": (0.5, "µm")})
    for name, frame in zip(names, DATA, strict=False):
        write(folder / template.format(name), frame, like=like, dtype="uint16")
    return folder


@pytest.mark.parametrize("suffix", [".tif", ".png", ".fits", ".csv"])
def test_natural_order_whole_and_in_windows(tmp_path, suffix):
    save(tmp_path, template="run2_{}" + suffix)
    (tmp_path / "notes.md").write_text("Notes")
    (tmp_path / f"._run2_8{suffix}").write_text("Left by a file manager")
    for path in (tmp_path, tmp_path / f"run2_*{suffix}"):
        image = read(path)
        assert image.axes == "IYX"
        np.testing.assert_array_equal(image.data, DATA)
        parts = open_in_parts(path, ReadOptions(None, None, DATA.nbytes * 2)).data
        window = np.s_[1:3, 2:7, 5:14]
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(parts))[window], DATA[window])


def test_spacing_size_limit_and_protection(tmp_path):
    image = read(save(tmp_path, (0, 10, 20, 30)))
    assert image.spacing == {"Y": (0.5, "µm"), "X": (0.5, "µm")}
    with pytest.raises(FileError, match="size limit"):
        read(tmp_path, max_bytes=DATA.nbytes - 1)
    for like in (image, read(tmp_path / "*.tif")):
        with pytest.raises(FileError, match="is an input"):
            write(tmp_path / "frame_10.tif", DATA, like=like, overwrite=True)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ((1, 2, 4, 9), "missing.*: 3, 5 to 8$"),
        ((1, 3), "missing.*: 2$"),
        (("1_300K", "2_290K", "4_305K"), "missing.*: 3$"),
        (("t1_z1", "t1_z2", "t2_z1"), "1 of their combinations"),
        ((1, 2, "dark"), r"left out: frame_dark\.tif"),
    ],
)
def test_irregular_numbers_are_announced(tmp_path, names, message):
    with pytest.warns(DataWarning, match=message):
        data = read(save(tmp_path, names)).data
    np.testing.assert_array_equal(data, DATA[: len(names) - ("dark" in names)])


def test_a_frame_unlike_the_rest(tmp_path):
    odd = save(tmp_path, (2, 3, 4), "{}.npy") / "1.npy"
    np.save(odd, DATA[0] + 0.5)
    with pytest.warns(DataWarning, match=r"1\.npy is unlike the other frames, with type float64"):
        np.testing.assert_array_equal(read(tmp_path).data[0], DATA[0] + 0.5)
    np.save(odd, DATA[0, 1:])
    with pytest.raises(FileError, match=r"1\.npy is unlike.*\(11, 14\) and not YX \(12, 14\)"):
        read(tmp_path)
    odd.write_bytes(b"")
    with pytest.raises(FileError, match=r"1\.npy: is empty"):
        read(tmp_path)


def test_what_is_not_one_series(tmp_path):
    with pytest.raises(FileError, match="no numbered frames"):
        read(tmp_path / "*.tif")
    save(save(tmp_path), template="dark_{}.tif")
    with pytest.raises(FileError, match=r"dark_\*\.tif, frame_\*\.tif"):
        read(tmp_path)
    tifffile.imwrite(tmp_path / "dark_08.tif", DATA[0])
    with pytest.raises(FileError, match="same number"):
        read(tmp_path / "dark_*.tif")


def test_key_applies_to_each_frame(tmp_path):
    for number, frame in enumerate(DATA):
        np.savez(tmp_path / f"{number}.npz", counts=frame, dark=0 * frame)
    np.testing.assert_array_equal(read(tmp_path, key="counts").data, DATA)


def test_the_name_of_a_stack(tmp_path):
    assert stack_name(tmp_path / "frame_*.tif") == "frame"
    assert stack_name(tmp_path / "*.tif") == stack_name(tmp_path) == tmp_path.name
