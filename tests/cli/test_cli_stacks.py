"""The command on numbered frames, and on formats that are only read."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import poissonlbp
from poissonlbp._cli import main
from poissonlbp.io import read

COUNTS = np.random.default_rng(0).poisson(3, (3, 32, 32))


@pytest.mark.parametrize("tiles", [[], ["--chunks", "2048"]])
@pytest.mark.parametrize(
    ("source", "output"), [("run", "run.tif"), ("run/f_*.npy", "f.tif"), ("a.h5", "a.tif")]
)
def test_the_result_is_one_tiff(tmp_path, monkeypatch, source, output, tiles):
    monkeypatch.chdir(tmp_path)
    Path("run").mkdir()
    for number, frame in enumerate(COUNTS, start=9):
        np.save(f"run/f_{number}.npy", frame)
    with h5py.File("a.h5", "w") as file:
        file["counts"] = COUNTS
    assert main(["restore", source, "-o", "clean/", "--method", "adaptive", *tiles]) == 0
    expected = poissonlbp.denoise(COUNTS, method="adaptive")
    np.testing.assert_allclose(read(f"clean/{output}").data, expected, rtol=1e-4)
