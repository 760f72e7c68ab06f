import numpy as np
import pytest
from cameras import restored
from numpy.testing import assert_array_equal

from poissonlbp._cli import main

COLUMNS = np.arange(100)
SEEN = (COLUMNS < 60) & ((COLUMNS < 20) | (COLUMNS >= 30))  # a gap between chips, and an edge
FAR = np.broadcast_to(COLUMNS > 59 + 8, (32, 100))
COUNTS = np.random.default_rng(0).poisson(2, FAR.shape) * SEEN


@pytest.mark.parametrize("chunks", [None, 50])
def test_only_what_is_far_from_data_is_blank(chunks):
    result, said = restored(COUNTS, mask=~SEEN, blank_unobserved=True, chunks=chunks)
    filled = restored(COUNTS, mask=~SEEN, chunks=chunks)[0]
    assert_array_equal(result.intensity, np.where(FAR, np.nan, filled.intensity))
    assert_array_equal(np.isnan(result.std), FAR)
    assert said == []


@pytest.mark.parametrize("flags", [[], ["--chunks", "64"]])
def test_the_command_writes_blanks(tmp_path, monkeypatch, capsys, flags):
    monkeypatch.chdir(tmp_path)
    np.save("c.npy", COUNTS)
    np.save("e.npy", np.broadcast_to(1.0 * SEEN, FAR.shape))
    line = "restore c.npy --exposure e.npy -o o.npy --blank-unobserved --method adaptive"
    assert main([*line.split(), *flags]) == 0
    assert_array_equal(np.isnan(np.load("o.npy")), FAR)
    assert "nan" not in capsys.readouterr().out
