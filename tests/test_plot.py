import io
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from poissonlbp import Restoration, plot, variational_em

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(4, (3, 12, 16))
RESULT = Restoration(RNG.uniform(3, 5, COUNTS.shape), np.full(COUNTS.shape, 0.5), "sparse", True, 1)


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def panels(figure):
    return [place.images[0].get_array().filled(np.nan) for place in figure.axes if place.images]


def test_overview_undoes_the_detector():
    detector = {"gain": 2.0, "offset": 100.0, "read_noise": 3.0}
    maps = {"_exposure": 0.5, "_background": 2.0}
    result = Restoration(RESULT.intensity, RESULT.std, "sparse", True, 1, **detector, **maps)
    frames, mask = 2 * COUNTS + 100, np.eye(12, 16, dtype=bool)
    photons, _, _, residual = panels(plot.overview(frames, result, mask=mask, index=2))
    mean = 0.5 * RESULT.intensity[2] + 2
    expected = (frames[2] - 2 * mean - 100) / np.sqrt(4 * mean + 9)
    assert_allclose(residual, np.where(mask, np.nan, expected))
    assert_allclose(photons[~mask], COUNTS[2][~mask], atol=0.5)  # the scale clips the brightest


def test_overview_takes_the_middle_of_other_axes():
    shown = panels(plot.overview(COUNTS, RESULT, axes=(0, 2)))[1]
    assert_allclose(shown, RESULT.intensity[:, 6], atol=0.01)


def test_counts_are_not_clipped_to_a_nearly_flat_restoration():
    assert_allclose(panels(plot.overview(COUNTS, RESULT))[0], COUNTS[1], atol=0.5)


def test_only_the_plots_are_public():
    assert [name for name in dir(plot) if not name.startswith("_")] == plot.__all__


def test_stretch():
    faint = np.r_[np.full(9999, 0.1), 1e6].reshape(100, 100) * RNG.uniform(0, 2, (100, 100))
    assert plot.gallery({"hot pixel": faint}).axes[0].images[0].norm(0.1) > 0.4
    scale = plot.gallery({"pedestal": 1000 + COUNTS[0]}).axes[0].images[0].norm
    assert scale(1008) - scale(1002) > 0.4


@pytest.mark.parametrize("value", [0.0, 1e-30, np.nan])
@pytest.mark.parametrize("shape", [(1, 1), (2, 90)])
def test_degenerate_images_draw(shape, value):
    flat = np.full(shape, np.nan_to_num(value))
    figure = drawn(plot.overview(np.full(shape, value), Restoration(flat, flat, "lbp", True, 1)))
    assert [panel.shape for panel in panels(figure)] == [shape] * 4


def test_profile():
    place = plot.profile(COUNTS, RESULT, column=3, index=0, truth=COUNTS + 1).axes[0]
    points, line, truth = (curve.get_ydata() for curve in place.lines)
    assert_array_equal([points, truth - 1], [COUNTS[0, :, 3]] * 2)
    assert_array_equal(line, RESULT.intensity[0, :, 3])
    band = place.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [line.min() - 0.98, line.max() + 0.98], atol=1e-3)


@pytest.mark.parametrize(("solver", "n_panels"), [("lbp", 2), ("exact", 3)])
def test_convergence(solver, n_panels):
    fit = variational_em(np.tile([5, 5, 40, 40], (8, 2)), solver)
    figure = drawn(plot.convergence(fit))
    assert len(figure.axes) == n_panels
    assert_array_equal(figure.axes[0].lines[0].get_ydata(), [step.alpha for step in fit.history])


def test_text_is_not_mathematics():
    text = "a $\\nonsense{$ \x1b\udcff.tif"  # drawing it as mathtext raises
    for figure in (
        plot.overview(COUNTS, RESULT, title=text, unit=text),
        plot.profile(COUNTS, RESULT, title=text, unit=text),
        plot.gallery({text: COUNTS[0]}, title=text, unit=text),
    ):
        assert drawn(figure).get_suptitle().startswith("a $\\nonsense{$ \\x1b\\udcff.tif")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: plot.overview(COUNTS[0], RESULT), "shape"),
        (lambda: plot.overview(COUNTS, COUNTS), "what restore returns"),
        (lambda: plot.overview(COUNTS, RESULT, index=3), "index"),
        (lambda: plot.profile(COUNTS, RESULT, row=12), "0 to 11"),
        (lambda: plot.profile(COUNTS, RESULT, row=1, column=1), "not both"),
        (lambda: plot.gallery({"stack": COUNTS}), "two dimensions"),
        (lambda: plot.convergence(RESULT), "variational_em"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_pyplot_is_left_alone():
    code = (
        "import io, sys; from poissonlbp import plot;"
        "plot.gallery({'a': [[0, 1]]}).savefig(io.BytesIO(), dpi=30);"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0
