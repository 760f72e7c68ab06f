"""The U-Net as a list of layers, with the shipped weights in the order that the kernels read them.

`training/model.py` is the same network in PyTorch, and `weights.npz` has its names and shapes.
"""

from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Literal, NamedTuple

import numpy as np

from lbpcore._api import aligned_arrays
from poissonlbp._array import Array

N_FEATURES, N_OUTPUTS = 12, 12
N_HALVINGS = 4  # of the resolution
FEATURES = "features"  # the source of the first layer

# The matrices G of Winograd's F(4, 3), F(4, 2) and F(2, 2).
G_4_3 = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
G_4_2 = np.array([[3, 0], [-3, -3], [-1, 1], [1, 2], [0, 6]]) / 6
G_2_2 = np.array([[1, 0], [0, -1], [1, 1]])


class Layer(NamedTuple):
    """convolution(source) + addend. A rectifier, max(x, 0), may come before or after the first."""

    name: str
    kind: Literal["first", "3x3", "down", "up", "last"]
    source: str
    scale: int  # pixels across a site
    addend: str | None = None
    rectify_input: bool = False
    rectify_output: bool = False

    def rows_read(self, start: int, stop: int) -> range:
        """The source's rows on which these rows depend."""
        if self.kind == "first":
            return range(2 * start - 1, 2 * stop + 1)
        if self.kind == "3x3":
            return range(start - 1, stop + 1)
        if self.kind == "down":
            return range(2 * start, 2 * stop)
        return range(start // 2, (stop + 1) // 2)


class Parameters(NamedTuple):
    weights: Array
    bias: Array
    channels: int


def _u_net() -> list[Layer]:
    layers = [
        Layer("first", "first", FEATURES, scale=2),
        Layer("enter", "3x3", "first", scale=2, addend="first", rectify_input=True),
    ]

    def add_residual_block(name: str) -> None:
        source, scale = layers[-1].name, layers[-1].scale
        layers.append(Layer(f"{name}.inner", "3x3", source, scale, rectify_output=True))
        layers.append(Layer(f"{name}.outer", "3x3", f"{name}.inner", scale, addend=source))

    skips = []
    for k in range(N_HALVINGS - 1):
        skips.append(layers[-1])
        layers.append(Layer(f"down.{k}", "down", layers[-1].name, 2 * layers[-1].scale))
        add_residual_block(f"encode.{k}")
    for k, skip in reversed(list(enumerate(skips))):
        add_residual_block(f"decode.{k}")
        layers.append(Layer(f"up.{k}", "up", layers[-1].name, skip.scale, addend=skip.name))
    layers.append(Layer("leave", "3x3", "up.0", scale=2, addend="up.0", rectify_output=True))
    layers.append(Layer("last", "last", "leave", scale=1))
    return layers


LAYERS = _u_net()


@cache
def shipped_parameters() -> Mapping[str, Parameters]:
    path = resources.files(__package__) / "weights.npz"
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        return {
            layer.name: _arranged(
                layer, stored[f"{layer.name}.weight"], stored[f"{layer.name}.bias"]
            )
            for layer in LAYERS
        }


def _arranged(layer: Layer, weights: Array, bias: Array) -> Parameters:
    """From PyTorch's axes: (outputs, inputs, rows, columns), with the first two swapped in "up"."""
    weights, channels = weights.astype(np.float32), len(bias)
    if layer.kind == "first":
        by_parity = weights.reshape(channels, N_FEATURES, 2, 2, 2, 2).transpose(2, 4, 5, 3, 1, 0)
        weights = (np.kron(G_4_2, G_2_2) @ by_parity.reshape(4, -1)).reshape(15, -1, channels)
    elif layer.kind == "3x3":
        weights = np.kron(G_4_3, G_4_3) @ weights.transpose(2, 3, 1, 0).reshape(9, -1)
        weights = weights.reshape(36, channels, channels)
    elif layer.kind == "down":
        weights = weights.transpose(2, 3, 1, 0).reshape(2, -1, channels)
    elif layer.kind == "up":
        weights = weights.transpose(2, 0, 3, 1).reshape(2, -1, 2 * channels)
        bias = np.tile(bias, 2)
    else:
        weights, channels = weights.T[None], N_OUTPUTS
    (aligned,) = aligned_arrays([weights.shape], np.float32)
    aligned[...] = weights
    return Parameters(aligned, bias.astype(np.float32), channels)
