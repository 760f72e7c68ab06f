"""The learned stage's kernels, against PyTorch's stored outputs and against plain NumPy."""

from importlib import resources
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from poissonlbp._methods.learned import layers, mixture, network
from poissonlbp._methods.learned.candidates import Pilot
from poissonlbp._methods.shared import pyramid
from poissonlbp._methods.shared.filters import Filters

WEIGHTS = resources.files("poissonlbp._methods.learned") / "weights.npz"


def by_kernels(features, workers=1):
    outputs = np.full((layers.N_OUTPUTS, *features.shape[1:]), np.nan, np.float32)

    def write(band):
        band.planes[...] = features[:, :, band.rows]

    for band in network.run(features.shape[1:], write, workers):
        outputs[:, :, band.rows] = band.planes
    return outputs


def by_numpy(features):
    """The U-Net on one whole image, in float64, with the channels first."""
    with np.load(WEIGHTS) as file:
        stored = {name: values.astype(float) for name, values in file.items()}

    def convolve(name, x, stride=1, padding=1):
        weight = stored[f"{name}.weight"]
        x = np.pad(x, [(0, 0), (padding, padding), (padding, padding)])
        windows = sliding_window_view(x, weight.shape[2:], (1, 2))[:, ::stride, ::stride]
        return np.tensordot(weight, windows, [(1, 2, 3), (0, 3, 4)]) + bias(name)

    def bias(name):
        return stored[f"{name}.bias"][:, None, None]

    def unfolded(x):
        return x.transpose(0, 3, 1, 4, 2).reshape(len(x), 2 * x.shape[3], -1)

    def residual(name, x):
        return x + convolve(f"{name}.outer", np.maximum(convolve(f"{name}.inner", x), 0))

    _, height, width = features.shape
    x = convolve("first", np.pad(features, [(0, 0), (0, -height % 16), (0, -width % 16)]), stride=2)
    skips = [x + convolve("enter", np.maximum(x, 0))]
    for k in range(3):
        skips.append(residual(f"encode.{k}", convolve(f"down.{k}", skips[-1], 2, padding=0)))
    x = skips.pop()
    for k in 2, 1, 0:
        x = np.tensordot(stored[f"up.{k}.weight"], residual(f"decode.{k}", x), (0, 0))
        x = unfolded(x) + bias(f"up.{k}") + skips.pop()
    x = np.tensordot(stored["last.weight"], x + np.maximum(convolve("leave", x), 0), 1)
    return unfolded((x + bias("last")).reshape(-1, 2, 2, *x.shape[1:]))[:, :height, :width]


def random_features(shape):
    return np.random.default_rng(0).standard_normal((layers.N_FEATURES, *shape), np.float32)


@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (3, 16, 9), (1, 65, 113), (2, 333, 20), (1, 256, 32), (65, 150, 16)]
)
def test_the_bands_give_what_the_whole_image_does(shape, instruction_set):
    features = random_features(shape)
    expected = np.stack([by_numpy(image) for image in features.swapaxes(0, 1)], axis=1)
    assert_allclose(by_kernels(features), expected, atol=1e-4 * np.abs(expected).max())


def test_the_same_bits_on_any_number_of_threads():
    features = random_features((1, 150, 200))
    for workers in 2, 5:
        assert_array_equal(by_kernels(features, workers), by_kernels(features))


def test_memory_does_not_grow_with_the_height():
    short, tall = (network._rings(1, height, 64, band_rows=64).values() for height in (512, 65536))
    assert [ring.shape for ring in short] == [ring.shape for ring in tall]


def test_the_stage_gives_what_pytorch_gave(instruction_set):
    with np.load(Path(__file__).with_name("pytorch_outputs.npz")) as file:
        stored = dict(file)
    level = pyramid.Level(Filters(1), stored["photons"], stored["exposure"], stored["background"])
    pyramid.build(level)
    result = mixture.mix(level, Pilot(*(stored[f"pilot_{name}"] for name in Pilot._fields)))
    assert np.max(np.abs(result.intensity - stored["intensity"]) / stored["std"]) < 0.005
    assert_allclose(np.sqrt(result.variance), stored["std"], rtol=2e-3)


def test_the_weights_are_small_and_hold_only_numbers():
    assert len(WEIGHTS.read_bytes()) <= 1_000_000
    with np.load(WEIGHTS, allow_pickle=False) as file:
        assert {values.dtype for values in file.values()} == {np.dtype(np.float16)}
