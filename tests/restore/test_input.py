"""What `restore` makes of the arrays that people have."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from poissonlbp import DataWarning, denoise, restore, variational_em
from poissonlbp._methods.adaptive import total_variation

each_method = pytest.mark.parametrize("method", ["learned", "sparse", "adaptive"])
any_noise = pytest.mark.filterwarnings(
    "ignore:the noise is not Poisson", "ignore:every pixel is NaN"
)
COUNTS = np.random.default_rng(0).poisson(np.linspace(1, 30, 45), (37, 45))
COUNTS.flags.writeable = False
MASK = np.random.default_rng(1).random(COUNTS.shape) < 0.1


def assert_sound(result, shape):
    for values in result.intensity, result.std, *result.interval():
        assert values.shape == shape
        assert np.isfinite(values).all()
        assert (values >= 0).all()
    assert np.isfinite(result.fitted).all()


@pytest.mark.parametrize("method", ["learned", "sparse", "adaptive", "lbp"])
def test_the_same_counts_give_the_same_answer(method, tmp_path):
    np.save(tmp_path / "counts.npy", COUNTS)
    unaligned = np.frombuffer(b"\0" + COUNTS.astype("f4").tobytes(), "f4", offset=1)
    forms = [
        *(COUNTS.astype(t) for t in ["u1", "i1", ">u2", "i4", "u8", "f2", "f4", ">f4", "f8", "g"]),
        np.asfortranarray(COUNTS, "f4"),
        np.repeat(COUNTS.astype("f4"), 2, axis=1)[:, ::2],
        COUNTS[::-1].astype("f4")[::-1],
        unaligned.reshape(COUNTS.shape),
        np.load(tmp_path / "counts.npy", mmap_mode="r"),
        np.ma.masked_array(COUNTS),
        COUNTS.tolist(),
    ]
    expected = restore(COUNTS, method=method).intensity
    for form in forms:
        assert_array_equal(denoise(form, method=method), expected)
        assert_array_equal(form, COUNTS)


@each_method
def test_all_ways_to_mask_agree(method):
    expected = restore(COUNTS, mask=MASK, method=method)
    for arguments in [
        {"counts": COUNTS, "mask": MASK.astype(int)},
        {"counts": COUNTS, "mask": 255 * MASK.astype("u1")},
        {"counts": np.where(MASK, np.nan, COUNTS)},
        {"counts": np.ma.masked_array(np.where(MASK, -np.inf, COUNTS), MASK)},
        {"counts": COUNTS, "exposure": ~MASK},
        {"counts": COUNTS, "exposure": np.where(MASK, np.nan, 1)},
        {"counts": COUNTS, "mask": MASK, "background": np.where(MASK, np.inf, 0)},
    ]:
        result = restore(**arguments, method=method)
        assert_array_equal(result.intensity, expected.intensity)
        assert_array_equal(result.std, expected.std)
        assert_sound(result, COUNTS.shape)


def test_gap_flags_are_masked_with_a_warning():
    with pytest.warns(DataWarning, match=f"{MASK.sum()} pixels hold -1 or -2") as caught:
        restored = denoise(np.where(MASK, -1 - COUNTS % 2, COUNTS))
    assert_array_equal(restored, denoise(COUNTS, mask=MASK))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("scale", [lambda z: z / z.max(), lambda z: 5 * z, lambda z: 2 * z + 100])
def test_noise_that_is_not_poisson_draws_a_warning(scale):
    counts = scale(np.random.default_rng(0).poisson(np.linspace(1, 10, 64), (64, 64)))
    with pytest.warns(DataWarning, match="not Poisson.*gain='auto'"):
        denoise(counts)


def test_a_rough_exposure_map_is_not_taken_for_noise(recwarn):
    exposure = np.random.default_rng(0).uniform(0.5, 1.5, (64, 64))
    denoise(np.random.default_rng(1).poisson(500 * exposure), exposure=exposure)
    assert not recwarn


def one_photon():
    counts = np.zeros((40, 40))
    counts[3, 4] = 1
    return counts


@any_noise
@each_method
@pytest.mark.parametrize(
    "counts",
    [
        np.zeros((40, 40)),
        one_photon(),
        1e9 * one_photon(),
        np.array([[3]]),
        np.array([[0]]),
        COUNTS[:1],
        COUNTS[:, :1],
        COUNTS[:7],
        np.full((33, 33), 7),
        np.random.default_rng(0).poisson(1e9, (40, 40)),
        1e15 * MASK,
        COUNTS > 9,
    ],
)
def test_extreme_images(method, counts):
    result = restore(counts, method=method)
    assert_sound(result, counts.shape)
    assert result.intensity.sum(dtype=float) == pytest.approx(counts.sum(), rel=2e-3, abs=0.01)


@any_noise
@pytest.mark.filterwarnings("ignore:the mask hides")  # as most of these masks do
@given(
    shape=st.lists(st.integers(1, 40), min_size=2, max_size=3).map(tuple),
    method=st.sampled_from(["learned", "sparse", "adaptive"]),
    brightness=st.floats(-2, 8),
    contrast=st.floats(0, 2),
    masked=st.sampled_from([0, 0.3, 0.9]),
    seed=st.integers(0, 1000),
)
@example(shape=(2, 26), method="learned", brightness=0, contrast=1.875, masked=0.9, seed=0)
def test_sound_flux_conserving_and_blind_under_the_mask(
    shape, method, brightness, contrast, masked, seed
):
    rng = np.random.default_rng(seed)
    shape = shape[-2:] if method == "learned" else shape
    counts = rng.poisson(10**brightness * np.exp(contrast * rng.normal(size=shape)))
    mask = rng.random(shape) < masked
    options = {"method": method, "mask": mask, "axes": tuple(range(len(shape)))}
    result = restore(counts, **options)
    assert_sound(result, shape)
    flux = result.intensity[~mask].sum(dtype=float)
    assert flux == pytest.approx(counts[~mask].sum(), rel=2e-3, abs=0.05)
    assert_array_equal(denoise(np.where(mask, -1e300, counts), **options), result.intensity)


@any_noise
@given(
    side=st.integers(1, 50),
    method=st.sampled_from(["learned", "sparse", "adaptive"]),
    roughness=st.floats(0, 8),
    background=st.floats(-4, 6),
    read_noise=st.floats(0, 50),
    seed=st.integers(0, 1000),
)
def test_sound_under_any_maps(side, method, roughness, background, read_noise, seed):
    rng = np.random.default_rng(seed)
    exposure = np.exp(roughness * np.minimum(rng.normal(size=(side, 40)), 1))
    sky = 10**background * rng.random((side, 40))
    counts = 2 * rng.poisson(exposure + sky) + rng.normal(-9, read_noise, sky.shape)
    detector = {"gain": 2, "offset": -9, "read_noise": read_noise}
    result = restore(counts, method=method, exposure=exposure, background=sky, **detector)
    assert_sound(result, sky.shape)


@pytest.mark.parametrize("method", ["learned", "sparse", "adaptive", "lbp"])
def test_planes_of_a_stack_are_restored_separately(method):
    stack = np.stack([[COUNTS, COUNTS[::-1]], [COUNTS[:, ::-1], 0 * COUNTS]]).transpose(2, 0, 3, 1)
    restored = denoise(stack, axes=(2, 0), method=method)
    for i, j in np.ndindex(2, 2):
        assert_array_equal(restored[:, i, :, j], denoise(stack[:, i, :, j], method=method))


def test_exposure_per_frame_only_sets_the_unit():
    restored = denoise([COUNTS, COUNTS], exposure=np.reshape([2, 1e11], (2, 1, 1)))
    assert_allclose(restored, denoise(COUNTS) / np.reshape([2, 1e11], (2, 1, 1)), rtol=1e-6)


@each_method
def test_an_unseen_plane_does_not_sink_the_others(method):
    result = restore([COUNTS, np.nan * COUNTS], method=method)
    assert_sound(result, (2, *COUNTS.shape))
    assert_allclose(result.intensity[0], denoise(COUNTS, method=method), atol=0.05)
    assert (result.intensity[1] == 0).all()
    assert (result.std[1] > 1e12).all()


def test_a_thin_axis_of_a_volume_may_be_anywhere():
    volume = np.random.default_rng(0).poisson(3, (5, 20, 24))
    first = denoise(volume, axes=(0, 1, 2), spacing=(3, 1, 1))
    last = denoise(np.moveaxis(volume, 0, 2), axes=(2, 0, 1), spacing=(3, 1, 1))
    assert_array_equal(np.moveaxis(last, 2, 0), first)


def test_slabs_of_a_large_image_leave_no_seams(monkeypatch):
    counts = np.random.default_rng(0).poisson(np.linspace(0.2, 9, 40), (300, 40))
    whole = restore(counts, method="adaptive", mask=counts == 5)
    monkeypatch.setattr(total_variation, "MAX_PIXELS_AT_ONCE", 1000)
    monkeypatch.setattr(total_variation, "SLAB_ROWS", 64)
    sliced = denoise(counts, method="adaptive", mask=counts == 5)
    assert np.max(np.abs(sliced - whole.intensity) / whole.std) < 0.01


@pytest.mark.parametrize("method", ["lbp", "exact"])
def test_the_papers_methods_are_variational_em(method):
    counts = COUNTS[:12, 20:35]
    result, fit = restore(counts, method=method), variational_em(counts, method)
    assert_array_equal(result.intensity, fit.intensity)
    assert (result.method, result.converged, result.n_iter) == (method, True, fit.n_iter)
    spread = [fit.K / (1 + np.exp(-2 * (fit.mean + s * np.sqrt(fit.variance)))) for s in (1, -1)]
    assert_allclose(result.std, (spread[0] - spread[1]) / 2, rtol=0.01)


def test_the_result(capsys):
    result = restore(COUNTS, gain=1, offset=0.5, progress=True)
    assert "100%" in capsys.readouterr().err
    low, high = result.interval(0.6827)
    assert_allclose(high - result.intensity, result.std, rtol=1e-3)
    assert_allclose(low, np.maximum(result.intensity - result.std, 0), atol=1e-3)
    assert_allclose(result.fitted, result.intensity + 0.5)
    assert "37×45" in repr(result)
    assert "offset 0.5" in repr(result)
    with pytest.raises(ValueError, match="level must be between 0 and 1"):
        result.interval(95)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"counts": COUNTS - 0.5 - COUNTS.min()}, "Was a background subtracted"),
        ({"counts": np.where(MASK, -3, COUNTS)}, "Was a background subtracted"),
        ({"counts": np.where(MASK, np.inf, COUNTS)}, "infinite"),
        ({"counts": 1e16 + COUNTS}, "the most is"),
        ({"counts": np.zeros((20, 30, 3))}, "colour channels"),
        ({"counts": np.zeros(5)}, "at least 2 dimensions"),
        ({"counts": np.zeros((0, 5))}, "empty"),
        ({"counts": [[1, 2], [3]]}, "rectangular"),
        ({"counts": "image.tif"}, "array of real numbers"),
        ({"counts": COUNTS * 1j}, "real numbers"),
        ({"method": "bm3d"}, "method must be"),
        ({"axes": (0,)}, "two or three"),
        ({"axes": 0}, "two or three"),
        ({"axes": (0, -2)}, "distinct"),
        ({"axes": (0, 2)}, "distinct"),
        ({"spacing": (1, 0)}, "spacing must be positive"),
        ({"spacing": (1, 1, 1)}, "one size for each"),
        ({"mask": MASK.T}, "mask has the shape"),
        ({"exposure": -1}, "exposure must not be negative"),
        ({"exposure": np.inf}, "exposure has infinite"),
        ({"background": COUNTS - 9}, "background must not be negative"),
        ({"counts": COUNTS - 5.0, "gain": 1}, "Was a background subtracted"),
        ({"counts": np.add.outer(*[np.arange(64.0) + 1e7] * 2) / 3, "gain": "auto"}, "has none"),
        ({"exposure": 1e-310}, "nearer 1"),
        ({"gain": 0}, "gain must be positive"),
        ({"gain": 1e-300}, "check gain"),
        ({"gain": "guess"}, "'auto'"),
        ({"gain": "auto", "counts": COUNTS[:9]}, "give gain"),
        ({"read_noise": -1}, "read_noise must not be negative"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"workers": 1.5}, "workers must be a whole number"),
        ({"method": "lbp", "mask": MASK}, "cannot honour a mask"),
        ({"method": "lbp", "gain": "auto", "counts": COUNTS[:9]}, "cannot honour gain"),
        ({"method": "exact", "exposure": 2, "gain": 3}, "cannot honour exposure, gain"),
        ({"method": "lbp", "spacing": (1, 2)}, "cannot honour unequal spacing"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        restore(**{"counts": COUNTS, **arguments})


@pytest.mark.parametrize(("dtype", "gain"), [("i4", 1), ("u4", None), (">u4", 1)])
def test_gap_flags_with_a_gain_or_without_a_sign(dtype, gain):
    with pytest.warns(DataWarning, match="pixels hold -1 or -2"):
        restored = denoise(np.where(MASK, -1 - COUNTS % 2, COUNTS).astype(dtype), gain=gain)
    assert_array_equal(restored, denoise(COUNTS, mask=MASK))


def test_masks_survive_in_lists_and_dask_arrays():
    masked, expected = np.ma.masked_array(COUNTS + 99 * MASK, MASK), denoise(COUNTS, mask=MASK)
    assert_array_equal(denoise([masked, masked])[1], expected)
    assert_array_equal(denoise(pytest.importorskip("dask.array").from_array(masked)), expected)


def test_junk_in_a_masked_map_reaches_nothing():
    for junk in -999.0, 1e30:
        exposure = np.where(MASK, junk, 2)
        result = restore(COUNTS, exposure=np.ma.masked_array(exposure, MASK))
        assert 0 < result.fitted.min() < result.fitted.max() < 40
        assert denoise(COUNTS, exposure=exposure, mask=MASK).dtype == np.float32


def test_masking_everything_draws_a_warning():
    with pytest.warns(DataWarning, match="nonzero in mask means ignored"):
        assert not denoise(COUNTS, mask=np.ones(COUNTS.shape)).any()


def test_the_estimated_gain_sees_through_maps():
    camera = 2 * np.random.default_rng(0).poisson(np.linspace(1, 30, 96), (96, 96))
    sloping = np.linspace(100, 400, 96)
    assert restore(camera + sloping, gain="auto", offset=sloping).gain == pytest.approx(2, rel=0.08)
    top = np.arange(96)[:, None] < 32
    clean, spoilt = (
        restore(camera, gain="auto", mask=top, offset=np.where(top, junk, 0))
        for junk in (0, np.inf)
    )
    assert_array_equal(spoilt.intensity, clean.intensity)
    rng = np.random.default_rng(1)
    noisy = rng.normal(2 * rng.poisson(np.linspace(10, 3000, 96), (96, 96)), 20)
    one, each = (restore(noisy, gain="auto", read_noise=n) for n in (20, np.full(96, 20, "u1")))
    assert one.offset == pytest.approx(each.offset)


def test_an_even_image_cannot_show_its_offset():
    rng = np.random.default_rng(0)
    frame = rng.normal(2 * rng.poisson(5, (64, 72)) + 100, 0.5)
    with pytest.warns(DataWarning, match="too uniform"):
        result = restore(frame, gain="auto")
    assert_allclose(result.fitted, 110, atol=0.7)


def test_unless_some_of_its_pixels_caught_no_photon():
    result = restore(2 * np.random.default_rng(0).poisson(5, (64, 72)) + 100, gain="auto")
    assert (result.gain, result.offset) == (pytest.approx(2, rel=0.05), 100)
    assert_allclose(result.fitted, 110, atol=0.7)


@each_method
@pytest.mark.parametrize("spacing", [(50, 1), (1, 50)])
def test_flux_is_conserved_at_any_spacing(method, spacing):
    rng = np.random.default_rng(0)
    for shape in (9, 40), (40, 9), (18, 33):
        counts = rng.poisson(rng.exponential(0.5, (shape[0], 1)) * rng.exponential(1, shape[1]))
        restored = denoise(counts, spacing=spacing, method=method)
        assert restored.sum() == pytest.approx(counts.sum(), rel=5e-3)
