"""Write a checkpoint as the package's weights, and PyTorch's outputs for the kernels' test."""

import argparse
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F

from poissonlbp._methods.learned import candidates
from poissonlbp._methods.shared import pyramid
from poissonlbp._methods.shared.filters import Filters
from training.examples import input_planes
from training.model import Inputs, UNet, features, mixture

ROOT = Path(__file__).parents[1]
WEIGHTS = ROOT / "poissonlbp/_methods/learned/weights.npz"
REFERENCE = ROOT / "tests/methods/learned/pytorch_outputs.npz"
SHAPE = 1, 139, 21  # several bands of rows, and no multiple of 16
WIDENING = 1.15  # of the error bar: real images have more fine detail than the generated ones


def export(checkpoint: Path) -> None:
    trained = torch.load(checkpoint)
    trained["last.bias"][-4:] += np.log(WIDENING)  # the last output, for each of 2×2 pixels
    weights = {name: values.half().numpy() for name, values in trained.items()}
    np.savez_compressed(WEIGHTS, **weights)
    write_reference(shipped_network())


def shipped_network() -> UNet:
    network = UNet()
    with np.load(WEIGHTS) as weights:
        network.load_state_dict({name: torch.from_numpy(weights[name]) for name in weights})
    return network.eval()


@torch.no_grad()
def write_reference(network: UNet) -> None:
    """A ramp from 0.01 to 1000 photons with an edge, under an uneven exposure with holes."""
    rng = np.random.default_rng(0)
    _, y, x = np.indices(SHAPE)
    exposure = np.float32(np.where(rng.random(SHAPE) < 0.1, 0, 1 - x / 32))
    background = np.float32((y % 64 > 40) * exposure)
    truth = 10 ** (y / 30 - 2) * np.where(x > y % 21, 3, 1)
    photons = np.float32(rng.poisson(exposure * truth + background))
    level = pyramid.Level(Filters(workers=1), photons, exposure, background)
    pyramid.build(level)
    pilot = candidates.pilot(level)

    planes = torch.from_numpy(np.stack(input_planes(level, pilot)))
    _, height, width = SHAPE
    padded = F.pad(features(Inputs(*planes)), (0, -width % 16, 0, -height % 16))
    estimate = mixture(Inputs(*planes), network(padded)[..., :height, :width])
    np.savez_compressed(
        REFERENCE,
        photons=photons,
        exposure=exposure,
        background=background,
        **{f"pilot_{name}": values for name, values in pilot._asdict().items()},
        intensity=estimate.intensity.numpy() / level.local_exposure,
        std=estimate.std.numpy() / level.local_exposure,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", type=Path)
    export(**vars(parser.parse_args()))
