"""variational_em's arguments, history and behaviour on awkward images."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import paper_by_hand as hand
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from poissonlbp import ConvergenceWarning, variational_em

COUNTS = hand.scene((9, 10), 60)
COUNTS.flags.writeable = False
WAYS = [("lbp", True), ("lbp", False), ("exact", True), ("exact", False)]
AWKWARD = {
    "zero": np.zeros((9, 8)),
    "flat": np.full((9, 8), 7),
    "flat at K / 2": np.full((9, 8), 500),
    "flat with noise": np.random.default_rng(0).poisson(20, (9, 8)),
    "one photon": np.pad([[1]], 4),
    "hot pixel": np.pad([[10**6]], 4),
    "very dim": np.random.default_rng(0).poisson(0.05, (12, 12)),
    "very bright": np.random.default_rng(0).poisson(1e9, (6, 7)),
    "1x1": np.array([[5]]),
    "1x1 zero": np.array([[0]]),
    "1x2": np.array([[0, 9]]),
    "1xN": hand.scene((1, 40), 30),
    "Nx1 zero": np.zeros((40, 1)),
}


def assert_finite(fit, shape):
    assert fit.intensity.shape == shape
    for values in (fit.intensity, fit.mean, fit.variance, fit.xi, *fit.covariance):
        assert np.isfinite(values).all()
    assert fit.intensity.min() >= 0
    assert fit.variance.min() > 0
    assert 0 < fit.alpha <= 1e4 * fit.K
    assert 0 < fit.h < np.inf


@pytest.mark.parametrize("solver", ["lbp", "exact"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_images_converge(name, solver):
    fit = variational_em(AWKWARD[name], solver)
    assert fit.converged
    assert_finite(fit, AWKWARD[name].shape)


@pytest.mark.filterwarnings("ignore::poissonlbp.ConvergenceWarning")
@pytest.mark.parametrize(("accelerate", "h"), [(False, 1e-5), (False, "auto"), (True, "auto")])
@pytest.mark.parametrize(("solver", "max_iter"), [("lbp", 40), ("exact", 10)])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_images_stay_finite_on_the_slow_paths(name, solver, max_iter, accelerate, h):
    """These may not converge: h heads for 0 on an empty image, and for infinity at K / 2."""
    fit = variational_em(AWKWARD[name], solver, h=h, accelerate=accelerate, max_iter=max_iter)
    assert_finite(fit, AWKWARD[name].shape)


@pytest.mark.parametrize("correlation", ["paper", "bethe", "none"])
@pytest.mark.parametrize("level", [0, 7, 10**5])
def test_a_flat_image_keeps_its_level(level, correlation):
    fit = variational_em(np.full((40, 50), level), correlation=correlation)
    assert_allclose(fit.intensity, level, rtol=0.01, atol=0.05)


@pytest.mark.parametrize("solver", ["lbp", "exact"])
def test_counts_may_equal_k(solver):
    assert_finite(variational_em([[0, 3, 10], [10, 10, 2]], solver, K=10), (2, 3))


@pytest.mark.parametrize(("brightest", "K"), [(0, 1000), (500, 1000), (4000, 8000)])
def test_default_k_makes_room(brightest, K):
    assert_array_equal(variational_em([[0, brightest]]).K, K)


@pytest.mark.parametrize("solver", ["lbp", "exact"])
@pytest.mark.parametrize(
    ("counts", "error", "message"),
    [
        ([[1, -2]], ValueError, "negative"),
        ([[1, np.inf]], ValueError, "infinite"),
        ([[1, np.nan]], ValueError, "NaN"),
        (np.ma.masked_equal([[1, 2]], 2), ValueError, "masked"),
        ([[1e300]], ValueError, "the most is"),
        ([1, 2], ValueError, "2 dimensions"),
        (np.ones((2, 2, 2)), ValueError, "2 dimensions"),
        (np.ones((0, 4)), ValueError, "empty"),
        ([[1, 2], [3]], ValueError, "rectangular"),
        ([[1j]], TypeError, "real numbers"),
        ("image.tif", TypeError, "real numbers"),
    ],
)
def test_bad_counts(counts, error, message, solver):
    with pytest.raises(error, match=message):
        variational_em(counts, solver)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"K": 10}, ValueError, "above K=10"),
        ({"K": -1}, ValueError, "K must"),
        ({"solver": "dense"}, ValueError, "solver must"),
        ({"correlation": None}, ValueError, "correlation must"),
        ({"h": 0}, ValueError, "h must"),
        ({"h": "fit"}, ValueError, "h must be 'auto'"),
        ({"alpha": np.nan}, ValueError, "alpha must"),
        ({"tol": 0}, ValueError, "tol must"),
        ({"max_iter": 0}, ValueError, "max_iter must"),
        ({"max_iter": 2.5}, TypeError, "max_iter must"),
        ({"dtype": int}, ValueError, "dtype"),
        ({"solver": "exact", "dtype": np.float32}, ValueError, "dtype"),
        ({"workers": 0}, ValueError, "workers must"),
        ({"callback": 3}, TypeError, "callback must"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        variational_em(COUNTS, **options)


@pytest.mark.parametrize(("shape", "memory"), [((1, 16_385), "2.0"), ((512, 512), "512.0")])
def test_the_exact_solver_refuses_a_large_image(shape, memory):
    with pytest.raises(ValueError, match=f"16,384 pixels.* {memory} GiB"):
        variational_em(np.ones(shape), "exact")


@pytest.mark.parametrize(("solver", "accelerate"), WAYS)
def test_not_converging_warns_at_the_callers_line(solver, accelerate):
    with pytest.warns(ConvergenceWarning, match="max_iter=2") as caught:
        fit = variational_em(COUNTS, solver, accelerate=accelerate, max_iter=2, tol=1e-9)
    assert caught[0].filename == __file__
    assert (fit.converged, fit.n_iter) == (False, 2)
    assert "not converged" in repr(fit)


@pytest.mark.parametrize(("solver", "accelerate"), WAYS)
def test_history_and_callback(solver, accelerate):
    seen = []

    def keep(fit):
        seen.append((fit, [values.copy() for values in arrays(fit)]))

    def arrays(fit):
        return fit.intensity, fit.mean, fit.variance, *fit.covariance

    fit = variational_em(COUNTS, solver, K=200, accelerate=accelerate, callback=keep)
    assert [early.n_iter for early, _ in seen] == list(range(1, fit.n_iter + 1))
    assert [early.converged for early, _ in seen] == [False] * (fit.n_iter - 1) + [True]
    assert [(early.alpha, early.h) for early, _ in seen] == [step[:2] for step in fit.history]
    assert_array_equal(seen[-1][0].intensity, fit.intensity)
    for early, copies in seen:  # later iterations leave what the callback was given alone
        assert all(map(np.array_equal, arrays(early), copies))
    assert fit.history[-1].error <= 1e-3 < fit.history[-2].error
    assert np.isnan(fit.history[-1].bound) == (solver == "lbp")
    assert (np.diff([step.n_sweeps for step in fit.history]) > 0).all() == (solver == "lbp")


@pytest.mark.parametrize(("solver", "accelerate"), WAYS)
def test_a_callback_cannot_disturb_the_run(solver, accelerate):
    def scribble(fit):
        for values in (fit.intensity, fit.mean, fit.variance, *fit.covariance):
            values[...] = np.nan

    options = {"K": 200, "accelerate": accelerate}
    fit, expected = (
        variational_em(COUNTS, solver, callback=c, **options) for c in (scribble, None)
    )
    assert_array_equal(fit.intensity, expected.intensity)
    assert_array_equal(hand.flat_covariance(fit), hand.flat_covariance(expected))


@pytest.mark.parametrize("alpha", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize("solver", ["lbp", "exact"])
def test_the_initial_alpha_does_not_matter(solver, alpha):
    fit = variational_em(COUNTS, solver, alpha=alpha)
    assert_allclose(fit.alpha, variational_em(COUNTS, solver).alpha, rtol=3e-3)


def test_a_creeping_alpha_is_not_taken_for_converged():
    with pytest.warns(ConvergenceWarning):
        fit = variational_em(COUNTS, "exact", alpha=1e9, accelerate=False, max_iter=60)
    assert fit.alpha > 1000 * variational_em(COUNTS).alpha


@pytest.mark.parametrize(("solver", "accelerate"), WAYS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_input_is_unchanged(solver, accelerate, dtype):
    counts = COUNTS.astype(dtype)
    variational_em(counts, solver, K=200, accelerate=accelerate)
    assert_array_equal(counts, COUNTS)
    assert counts.flags.writeable


@pytest.mark.parametrize("solver", ["lbp", "exact"])
def test_any_type_and_layout_gives_the_same(solver):
    expected = variational_em(COUNTS, solver).intensity
    variants = [COUNTS.astype(dtype) for dtype in ("u1", ">u2", "f2", ">f4", "f4", "f8")]
    for counts in variants:
        counts.flags.writeable = False
    for counts in (*variants, COUNTS.tolist(), COUNTS.T.copy().T, COUNTS.repeat(2, 1)[:, ::2]):
        assert_array_equal(variational_em(counts, solver).intensity, expected)


def test_workers_do_not_change_the_result():
    counts = hand.scene((300, 310), 40)
    one, three = (variational_em(counts, workers=n) for n in (1, 3))
    assert_array_equal(one.intensity, three.intensity)
    assert one.alpha == three.alpha


LONG_RUN = """
import signal
import numpy as np
from poissonlbp import variational_em

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
counts = np.random.default_rng(0).poisson(0.1, (300, 300))
try:
    variational_em(
        counts, accelerate=False, tol=1e-12, max_iter=10**9, workers=2,
        callback=lambda fit: fit.n_iter == 2 and print("running", flush=True),
    )
except KeyboardInterrupt:
    print("interrupted, then", variational_em(counts, workers=2).converged)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process")
def test_ctrl_c_stops_a_long_run():
    command, root = [sys.executable, "-c", LONG_RUN], Path(__file__).parents[3]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=root) as child:
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "interrupted, then True\n"
        finally:
            child.kill()
