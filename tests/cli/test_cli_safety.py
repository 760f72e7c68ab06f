"""Nothing is lost, and each problem gets one line."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib.figure import Figure

from poissonlbp._cli.restore import in_memory
from poissonlbp._tiles.files.read import fingerprint
from poissonlbp.io import FileError, read, write


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def raising(error):
    def fail(*args, **kwargs):
        raise error

    return fail


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("in.npy -o old.npy", 1, "--overwrite"),
        ("in.npy -o in.npy --overwrite", 1, "is an input"),
        ("in.npy -o old.npy --mask old.npy --overwrite", 1, "is an input"),
        ("in.npy -o a.npy --std a.npy", 1, "two outputs"),
        ("in.npy -o a.npy --plot a.doc", 1, ".png"),
        ("in.npy -o a.npy --std b.png", 1, "b.png"),
        ("in.npy -o a.jpg", 1, "no format"),
        ("in.npy -o none/a.npy", 1, "no folder"),
        ("in.npy old.npy -o a.npy", 1, "name a folder"),
        ("in.npy sub/in.npy -o new/deep", 1, "two outputs"),
        ("in.npy old.npy -o . --overwrite", 1, "is an input"),
        ("in.npy -o a.npy --max-bytes 1k", 1, "--max-bytes"),
        ("in.npy -o a.npy --axes ZYX", 1, "YX of shape"),
        ("in.npy -o a.npy --axes 0,2", 1, "0 to 1"),
        ("in.npy -o a.npy --hdu 1", 1, "--hdu"),
        ("in.npy -o a.npy --read-noise -1", 1, "--read-noise must"),
        ("in.npy -o a.npy --exposure old.npy", 1, "--exposure has the shape"),
        ("in.npy -o a.npy --exposure none.npy", 1, "none.npy"),
        ("in.npy -o a.npy --mask 1", 1, "every pixel"),
        ("'no\nfile.npy' -o a.npy", 1, "no\\nfile.npy"),
        ("in.npy -o a.npy --axes Y", 2, "--axes"),
        ("in.npy -o a.npy --spacing 0,1", 2, "--spacing"),
        ("in.npy -o a.npy --workers 0", 2, "--workers"),
        ("in.npy -o a.npy --gain nan", 2, "--gain"),
        ("in.npy -o a.npy --max-bytes much", 2, "--max-bytes"),
    ],
)
def test_refused_before_computing(cli, counts, monkeypatch, flags, status, words):
    np.save("old.npy", np.zeros((3, 3)))
    os.mkdir("sub")
    np.save("sub/in.npy", counts)
    before = snapshot()
    monkeypatch.setattr(in_memory, "restore_observation", raising(AssertionError("computed")))
    done = cli(f"restore {flags}")
    assert (done.status, done.out, len(done.err)) == (status, [], 1)
    assert words in done.err[0]
    assert snapshot() == before


def test_bad_files_do_not_stop_the_rest(cli, counts):
    Path("empty.tif").touch()
    Path("cut.npy").write_bytes(Path("in.npy").read_bytes()[:200])
    np.savetxt("Fe Kα.TXT", counts, "%d")
    done = cli("restore empty.tif in.npy cut.npy 'Fe Kα.TXT' -o out --std out --json")
    assert (done.status, len(done.err)) == (1, 2)
    assert [record["ok"] for record in done.records] == [False, True, False, True]
    assert set(os.listdir("out")) == {"Fe Kα.TXT", "Fe Kα_std.TXT", "in.npy", "in_std.npy"}


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [(OSError("disk full"), 1, " look.png: cannot"), (KeyboardInterrupt(), 130, "interrupted")],
)
def test_a_failing_last_output_leaves_nothing(cli, counts, monkeypatch, error, status, words):
    np.save("old.npy", np.zeros((3, 3)))
    before = snapshot()
    monkeypatch.setattr(Figure, "savefig", raising(error))
    done = cli("restore in.npy -o old.npy --std errors/ --plot look.png --overwrite")
    assert (done.status, len(done.err)) == (status, 1) and words in done.err[0]
    assert snapshot() == before


def test_overwrite(cli, counts):
    np.save("old.npy", np.zeros((3, 3)))
    assert cli("restore in.npy -o old.npy --overwrite").status == 0
    assert np.load("old.npy").shape == counts.shape


def test_missing_matplotlib_is_named(cli, counts):
    code = (
        "import sys; sys.modules['matplotlib'] = None; from poissonlbp._cli import main;"
        "sys.exit(main('restore in.npy -o a.npy --plot a.png'.split()))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    [line] = done.stderr.splitlines()
    assert done.returncode == 1 and "poissonlbp[plot]" in line
    assert os.listdir() == ["in.npy"]


@pytest.fixture
def data_set(cli, counts):
    """An OME-TIFF of two series: that of set/0.tif, and that of its companion set/1.tif."""
    images = "".join(
        f'<Image ID="Image:{i}"><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="40" SizeY="32" '
        f'SizeZ="1" SizeC="1" SizeT="1"><TiffData><UUID FileName="{i}.tif">urn:uuid:{i}</UUID>'
        "</TiffData></Pixels></Image>"
        for i in (0, 1)
    )
    os.mkdir("set")
    for i in (0, 1):
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{i}">{images}</OME>'
        tifffile.imwrite(f"set/{i}.tif", counts, description=xml, metadata=None)


@pytest.mark.parametrize(
    "line",
    [
        "restore set/0.tif --key 0 -o set/1.tif",
        "restore set/0.tif --key 1 -o a.tif --std set/1.tif --chunks 64",
        "restore in.npy --exposure set/0.tif[1] -o set/1.tif",
        "simulate set/0.tif --key 1 -o set/1.tif",
    ],
)
def test_a_companion_file_is_an_input(cli, data_set, line):
    before = snapshot()
    done = cli(f"{line} --overwrite")
    assert done.status == 1 and "set/1.tif: is an input" in done.err[0]
    assert snapshot() == before


def test_a_companion_file_counts_for_write_and_for_resuming(data_set, counts):
    with pytest.raises(FileError, match="is an input"):
        write("set/1.tif", counts, like=read("set/0.tif", key=0), overwrite=True)
    Path("set/2.tif").touch()
    write("set/2.tif", counts, like=read("set/0.tif", key=0), overwrite=True)
    before = fingerprint(Path("set/0.tif"))
    os.utime("set/1.tif", (0, 0))
    assert fingerprint(Path("set/0.tif")) != before


def test_micro_managers_files_belong_together(cli, counts, monkeypatch):
    for name in ("a[1]_MMStack.ome.tif", "a[1]_MMStack_1.ome.tif"):
        tifffile.imwrite(name, counts)
    monkeypatch.setattr(tifffile.TiffFile, "is_mmstack", True, raising=False)
    done = cli("restore a[1]_MMStack.ome.tif -o a[1]_MMStack_1.ome.tif --overwrite")
    assert done.status == 1 and "is an input" in done.err[0]
