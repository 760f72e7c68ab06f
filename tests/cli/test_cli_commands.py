"""Help, compare, simulate and demo."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage, special

from poissonlbp._cli import COMMANDS, options
from poissonlbp.io._common import dtypes, limits
from poissonlbp.simulation import split_photons


@pytest.mark.parametrize("words", [[], *([name] for name in COMMANDS)])
def test_help_is_light_and_documented(words):
    line = [sys.executable, "-X", "importtime", "-m", "poissonlbp", *words, "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True, timeout=120)
    loaded = {row.split("|")[-1].strip().split(".")[0] for row in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"numpy", "scipy", "matplotlib", "astropy", "tifffile", "PIL", "dask"}
    manual = (Path(__file__).parents[2] / "docs/command-line.md").read_text(encoding="utf-8")
    flags = set(re.findall(r"^  (?:-\w(?: \w+)?, )?(--[a-z-]+)", done.stdout, re.MULTILINE))
    assert {flag for flag in flags if f"`{flag}`" not in manual} <= {"--version"}


def test_choices_are_the_librarys():
    assert options.DTYPES == dtypes.DTYPES
    assert options.MAX_BYTES == limits.MAX_BYTES


@pytest.mark.parametrize(
    ("text", "size"), [("100", 100), ("1.5k", 1536), ("2 GiB", 2**31), ("inf", np.inf)]
)
def test_sizes(text, size):
    assert options.size(text) == size


def test_compare_with_truth(cli, counts, truth):
    np.save("truth.npy", truth)
    done = cli("compare in.npy --truth truth.npy --methods median,sparse,glbp -o all.png --json")
    rows = {row["method"]: row for row in done.records[0]["methods"]}
    error = np.mean((ndimage.median_filter(counts, 3, mode="nearest") - truth) ** 2)
    assert rows["median"]["psnr"] == pytest.approx(10 * np.log10(10**2 / error))
    gain = 10 * np.log10(np.mean((counts - truth) ** 2) / error)
    assert rows["median"]["isnr"] == pytest.approx(gain)
    scores = [row["psnr"] for row in rows.values()]
    assert scores == sorted(scores, reverse=True) and len(scores) == 4
    assert Path("all.png").exists()


def test_compare_scores_the_half_held_back(cli, counts):
    np.save("stack.npy", [counts, 0 * counts])
    done = cli("compare stack.npy --plane 0 --crop :,20: --methods median --seed 4 --json")
    first, second = split_photons(counts[:, 20:], 4)
    guess = np.maximum(ndimage.median_filter(first, 3, mode="nearest"), 0.01 * second.mean())
    deviance = 2 * np.mean(special.xlogy(second, second / guess) - second + guess)
    best = done.records[0]["methods"][0]
    assert (best["method"], best["deviance"]) == ("median", pytest.approx(deviance))


def test_compare_by_default(cli, counts, monkeypatch):
    monkeypatch.setitem(sys.modules, "bm3d", None)
    done = cli("compare in.npy --crop :8,:")
    rows = {line.split()[0]: line for line in done.out if line}
    assert done.status == 0 and {"sparse", "adaptive", "lbp", "glbp", "Exact"} <= set(rows)
    assert "poissonlbp[bm3d]" in rows["bm3d-raw"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("compare in.npy --crop 90:99,:", "--crop"),
        ("compare in.npy --plane 1", "other axis"),
        ("compare in.npy --truth signed.npy", "--truth has the shape"),
        ("compare signed.npy", "negative"),
        ("simulate signed.npy -o out.npy", "--peak"),
        ("simulate in.npy -o out.npy --low 1", "--peak"),
        ("simulate in.npy -o in.npy --overwrite", "is an input"),
        ("demo --counts in.npy", "--overwrite"),
    ],
)
def test_refusals(cli, counts, line, words):
    np.save("signed.npy", np.eye(4) - 0.5)
    done = cli(line)
    assert (done.status, len(done.err)) == (1, 1) and words in done.err[0]


@pytest.mark.parametrize(
    ("flags", "scale"),
    [
        ("", lambda t: t),
        ("--mean 0.7", lambda t: t / 10),
        ("--peak 1e6 --low 5", lambda t: 5 + (t - 2) / 10 * (1e6 - 5)),
    ],
)
def test_simulate(cli, truth, flags, scale):
    np.save("clean.npy", truth)
    [record] = cli(f"simulate clean.npy -o out.npy --truth truth.npy {flags} --json").records
    assert_allclose(np.load("truth.npy"), scale(truth), rtol=1e-6)
    drawn = np.load("out.npy")
    assert drawn.dtype.kind == "u"
    assert cli(f"simulate clean.npy -o same.npy {flags} --seed {record['seed']}").status == 0
    assert_array_equal(np.load("same.npy"), drawn)
    assert cli(f"simulate clean.npy -o one.npy {flags} --seed 1").status == 0
    assert np.var((np.load("one.npy") - scale(truth)) / np.sqrt(scale(truth))) == pytest.approx(
        1, abs=0.15
    )


def test_demo(cli):
    [record] = cli("demo -o out/demo.png --overwrite --json").records
    assert record["mean"] == pytest.approx(1, abs=0.01)
    assert record["psnr"] > record["psnr_counts"] + 8
    with Image.open("out/demo.png") as picture:
        assert picture.width > 1000
