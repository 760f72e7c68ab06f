import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from poissonlbp._version import __version__
from poissonlbp._warnings import DataWarning
from poissonlbp.io import FileError, Image, read, write
from poissonlbp.io._common import limits
from poissonlbp.io._formats import npy
from poissonlbp.io._paths import atomic_file, check_paths

DATA = np.random.default_rng(0).poisson(20, (12, 15))
BINARY = [".tif", ".ome.tif", ".fits", ".fits.gz", ".fits.fz", ".png", ".npy", ".npz"]
EVERY = [*BINARY, ".csv", ".txt"]


def saved(folder, suffix, **options):
    path = folder / f"a{suffix}"
    write(path, DATA, dtype="uint16", overwrite=True, **options)
    return path


@pytest.mark.parametrize("suffix", EVERY)
def test_round_trip_under_an_awkward_name(tmp_path, suffix):
    path = tmp_path / f"Zoë's [1] é{suffix.upper()}"
    dtypes = ["uint8", "uint16", "uint32", "int16", "int32", "float32", "float64"]
    for dtype in dtypes[:2] if suffix == ".png" else dtypes:
        write(str(path), DATA, dtype=dtype, overwrite=True)
        np.testing.assert_array_equal(read(str(path)).data, DATA)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [suffix for suffix in EVERY if suffix != ".npy"])
@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(text=st.text(st.sampled_from("'\"&<>/ =:\\\n\r\0\x7fé\udce9\U0001f52cEND"), max_size=200))
def test_user_text_stays_text(tmp_path_factory, suffix, text):
    given_settings = {"input": text, text: np.float32(2), "axes": (0, 1), "mask": DATA}
    path = saved(tmp_path_factory.getbasetemp(), suffix, settings=given_settings, unit=text)
    image = read(path)
    record = image.metadata["poissonlbp"]
    assert (record["version"], record["unit"]) == (__version__, text)
    expected = {"input": text, text: 2, "axes": [0, 1], "mask": "array of shape (12, 15)"}
    assert record["settings"] == expected
    np.testing.assert_array_equal(image.data, DATA)


@pytest.mark.parametrize("suffix", BINARY)
def test_a_cut_file_gives_one_line_or_the_right_values(tmp_path, suffix):
    path = saved(tmp_path, suffix)
    whole = path.read_bytes()
    refused = 0
    for length in np.linspace(0, len(whole) - 1, 40, dtype=int):
        path.write_bytes(whole[:length])
        try:
            np.testing.assert_array_equal(read(path).data, DATA)
        except FileError as error:
            assert str(error).startswith(f"{path}: ") and str(error).isprintable()
            refused += 1
    assert refused >= 20


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", BINARY)
def test_changed_bytes_give_an_image_or_the_error(tmp_path, suffix):
    path = saved(tmp_path, suffix)
    whole = np.frombuffer(path.read_bytes(), "uint8")
    rng = np.random.default_rng(0)
    for _ in range(40):
        changed = whole.copy()
        changed[rng.integers(0, min(len(whole), 500), 2)] = rng.integers(0, 256, 2)
        path.write_bytes(changed.tobytes())
        try:
            assert read(path, max_bytes=10**6).data.ndim >= 2
        except FileError as error:
            assert str(error).isprintable()


def test_files_that_are_not_what_they_seem(tmp_path):
    cases = {
        "b.tif": (saved(tmp_path, ".png").read_bytes(), "named as TIFF but holds PNG"),
        "b.csv": (saved(tmp_path, ".npy").read_bytes(), "rename it to end in .npy"),
        "b.fits": (b"<html>Not found</html>", "no FITS file"),
        "b.png": (b"\xff\xd8\xff\xe0", "JPEG"),
        "b.npy": (b"", "empty"),
        "b.xyz": (b"1 2", "no format"),
    }
    for name, (content, message) in cases.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(FileError, match=message):
            read(tmp_path / name)
    with pytest.raises(FileError, match="folder"):
        read(tmp_path)
    with pytest.raises(FileError, match=r"two\\nlines.tif: cannot be opened"):
        read(tmp_path / "two\nlines.tif")
    with pytest.raises(FileError, match="hdu does not apply"):
        read(tmp_path / "a.png", hdu=1)


def test_an_unknown_ending_is_read_by_content(tmp_path):
    path = saved(tmp_path, ".fits.gz").rename(tmp_path / "a.img.gz")
    np.testing.assert_array_equal(read(path).data, DATA)


@pytest.mark.parametrize("suffix", EVERY)
def test_size_limit_and_memory(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"a{suffix}"
    write(path, np.zeros((200, 200)), dtype="uint8")
    with pytest.raises(FileError, match="size limit"):
        read(path, max_bytes=39_999)
    monkeypatch.setattr(limits, "available_memory", lambda: 50_000)
    with pytest.raises(FileError, match="of memory"):
        read(path)


@pytest.mark.skipif(sys.platform == "win32", reason="the memory is not known there")
def test_a_header_that_promises_more_than_any_memory(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (2**30, 2**25)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(FileError, match="of memory"):
        read(tmp_path / "a.npy", max_bytes=np.inf)


def test_overwriting_needs_asking_and_spares_the_input(tmp_path):
    path = saved(tmp_path, ".npy")
    with pytest.raises(FileError, match="already exists"):
        write(path, DATA + 1)
    with pytest.raises(FileError, match="is an input"):
        write(path, DATA + 1, like=read(path), overwrite=True)
    np.testing.assert_array_equal(np.load(path), DATA)


@pytest.mark.skipif(sys.platform == "win32", reason="links need privileges there")
def test_output_paths_are_checked_through_links(tmp_path):
    source = saved(tmp_path, ".npy")
    (tmp_path / "soft.npy").symlink_to(source)
    (tmp_path / "hard.npy").hardlink_to(source)
    (tmp_path / "here").symlink_to(tmp_path)
    before = set(tmp_path.iterdir())
    for outputs, message in [
        (["soft.npy"], "is an input"),
        (["hard.npy"], "is an input"),
        (["here/a.npy"], "is an input"),
        (["new.npy", "here/new.npy"], "two outputs"),
        (["absent/new.npy"], "no folder"),
        (["here"], "is a folder"),
        (["n" * 300 + ".npy"], "cannot be written"),
    ]:
        with pytest.raises(FileError, match=message):
            check_paths([tmp_path / name for name in outputs], [source], overwrite=True)
    check_paths([tmp_path / "new.npy"], [source])
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(28, "No space"), FileError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch, fault, raised):
    path = saved(tmp_path, ".npy")

    def fail(file, *rest):
        file.write(b"half")
        raise fault

    monkeypatch.setattr(npy, "save", fail)
    with pytest.raises(raised):
        write(path, DATA + 1, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    np.testing.assert_array_equal(np.load(path), DATA)


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "a.npy"
    with pytest.raises(FileError, match="already exists"), atomic_file(path, overwrite=False):
        path.write_text("theirs")
    assert path.read_text() == "theirs"


def test_outputs_get_ordinary_permissions(tmp_path):
    (tmp_path / "plain").touch()
    assert saved(tmp_path, ".npy").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_integer_output_says_what_it_loses(tmp_path):
    with pytest.warns(DataWarning, match="rounding to uint8 changes 50%") as caught:
        write(tmp_path / "a.npy", [[0.2, 0.6], [100.4, 50]], dtype="uint8")
    assert caught[0].filename == __file__
    assert np.load(tmp_path / "a.npy").tolist() == [[0, 1], [100, 50]]
    with pytest.warns(DataWarning, match="clips 2 of 4"):
        write(tmp_path / "b.npy", [[-5, 300], [100.4, 50]], dtype="uint8")
    assert np.load(tmp_path / "b.npy").tolist() == [[0, 255], [100, 50]]
    with pytest.raises(FileError, match="NaN"):
        write(tmp_path / "c.npy", [[np.nan, 1]], dtype="uint8")
    with pytest.raises(FileError, match="too large"):
        write(tmp_path / "c.npy", [[1e300, 1]])


def test_masked_values_become_nan(tmp_path):
    write(tmp_path / "a.npy", np.ma.masked_greater(DATA, 20))
    expected = np.where(DATA > 20, np.nan, DATA).astype("f4")
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), expected, strict=True)


@pytest.mark.parametrize(
    ("name", "data", "options", "message"),
    [
        ("a.jpg", DATA, {}, "no format"),
        ("a.csv", [DATA, DATA], {}, "one matrix"),
        ("a.ome.tif", [DATA, DATA], {}, "OME-TIFF needs"),
        ("a.tif", DATA[0], {}, "rows and columns"),
        ("a.tif", DATA * 1j, {}, "real numbers"),
        ("a.tif", DATA, {"dtype": "complex64"}, "dtype must be"),
        ("a.tif", DATA, {"like": DATA}, "like must be"),
        ("a.tif", DATA.T, {"like": Image(DATA, "YX")}, "like has"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, name, data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        write(tmp_path / name, data, **options)
    assert not list(tmp_path.iterdir())


def test_libraries_load_late_and_a_missing_extra_is_named(tmp_path):
    script = f"""
import sys, poissonlbp.io
assert not {{"tifffile", "astropy", "PIL", "imagecodecs"}} & set(sys.modules)
sys.modules["astropy"] = None
poissonlbp.io.read({str(saved(tmp_path, ".fits"))!r})
"""
    root = Path(npy.__file__).parents[3]
    line = [sys.executable, "-c", script]
    run = subprocess.run(line, capture_output=True, text=True, cwd=root, timeout=120)
    assert run.stderr.rstrip().endswith('pip install "poissonlbp[fits]"')
