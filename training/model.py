"""The learned stage in PyTorch. `poissonlbp._methods.learned` computes the same with kernels."""

import itertools
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

WIDTHS = 32, 48, 64, 64  # channels at 1/2, 1/4, 1/8 and 1/16 of the resolution
N_FEATURES, N_CANDIDATES = 12, 10  # the candidates are those besides the pilot, whose logit is 0
N_OUTPUTS = N_CANDIDATES + 2  # a logit for each candidate, the correction, and the error bar
START_LOGITS = -3, -2, -5, -4.5, -3.5, -3, -2, -3, -3.5, -3.5


class Inputs(NamedTuple):
    """Batches of planes. Intensities are in photons a pixel at the local exposure."""

    pilot: Tensor
    stage_1: Tensor
    same_side: Tensor
    data: Tensor
    data_narrow: Tensor
    data_middle: Tensor
    data_wide: Tensor
    pilot_narrow: Tensor
    pilot_middle: Tensor
    pilot_wide: Tensor
    pilot_widest: Tensor
    background: Tensor
    observed: Tensor  # a pixel's exposure over the local one
    dof: Tensor  # the pilot's effective degrees of freedom for each pixel
    inside: Tensor  # 1 in the image, and 0 in its padding


class Estimate(NamedTuple):
    intensity: Tensor
    std: Tensor


def compressed(x: Tensor, knee: float) -> Tensor:
    """knee × asinh(x / knee): linear near 0, and logarithmic far from it."""
    size = (x.abs() / knee).clamp(max=1e6)
    return knee * torch.sign(x) * torch.log(size + torch.sqrt(size * size + 1))


def local_level(x: Inputs) -> Tensor:
    return (x.pilot + x.pilot_narrow) / 2 + x.background + 1e-3


def features(x: Inputs) -> Tensor:
    """Differences between the candidates in units of the noise, and what sets that noise."""
    level = local_level(x)
    per_noise = torch.rsqrt(level)
    planes = [
        compressed((x.data - x.pilot) * torch.rsqrt(level + 0.02), 3),
        compressed(4 * (x.data_middle - x.pilot_narrow) * per_noise, 3),
        compressed(3 * (x.stage_1 - x.pilot) * per_noise, 2),
        compressed(5 * (x.same_side - x.pilot) * per_noise, 2),
        compressed(5 * (x.pilot - x.pilot_narrow) * per_noise, 2),
        compressed(4 * (x.pilot_narrow - x.pilot_middle) * per_noise, 2),
        compressed(4 * (x.pilot_middle - x.pilot_wide) * per_noise, 2),
        compressed(20 * (x.pilot_wide - x.pilot_widest) * per_noise, 1),
        torch.log(level.clamp(max=1e6)) / 3,
        torch.log(x.dof.clamp(1e-3, 1)) / 2 + 2,
        2 * (1 - x.observed),
        2 * x.background / level,
    ]
    return torch.stack([x.inside * plane for plane in planes], dim=1)


def mixture(x: Inputs, outputs: Tensor) -> Estimate:
    """Average the candidates by the network's weights, and apply its correction."""
    *logits, correction, log_error = outputs.float().unbind(1)
    noise = torch.maximum(x.pilot, x.data_narrow) + x.background + 0.1
    total, norm = 0.0, 1.0
    for candidate, logit in zip(x[1 : 1 + N_CANDIDATES], logits, strict=True):
        step = candidate - x.pilot
        plausible = 1 / (1 + step * step / (25 * noise))
        weight = torch.exp(logit.clamp(-20, 20)) * plausible * plausible
        total, norm = total + weight * step, norm + weight
    mean = torch.maximum(x.pilot + total / norm, 0.02 * x.pilot)
    spread = torch.sqrt(mean.detach() + x.background + 1e-4)
    exponent = correction * spread / (3 * mean.detach() + spread)
    intensity = mean * torch.exp(exponent.clamp(-3, 3))
    level = (local_level(x) + mean.detach() + x.background) / 2
    return Estimate(intensity, torch.sqrt(level) * torch.exp(log_error.clamp(-8, 8)))


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.inner = nn.Conv2d(width, width, 3, padding=1)
        self.outer = nn.Conv2d(width, width, 3, padding=1)
        self.outer.weight.data *= 0.3

    def forward(self, x: Tensor) -> Tensor:
        return self.outer(self.inner(x).relu_()).add_(x)


class UNet(nn.Module):
    """From the features to the outputs. Both sides of an image must be multiples of 16."""

    def __init__(self) -> None:
        super().__init__()
        steps = list(itertools.pairwise(WIDTHS))
        self.first = nn.Conv2d(N_FEATURES, WIDTHS[0], 4, stride=2, padding=1)
        self.enter = nn.Conv2d(WIDTHS[0], WIDTHS[0], 3, padding=1)
        self.down = nn.ModuleList(nn.Conv2d(fine, coarse, 2, stride=2) for fine, coarse in steps)
        self.encode = nn.ModuleList(map(Residual, WIDTHS[1:]))
        self.decode = nn.ModuleList(map(Residual, WIDTHS[1:]))
        self.up = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, stride=2) for a, b in steps)
        self.leave = nn.Conv2d(WIDTHS[0], WIDTHS[0], 3, padding=1)
        self.last = nn.Linear(WIDTHS[0], 4 * N_OUTPUTS)  # for the 2×2 pixels of each site
        self.last.weight.data *= 0.1
        self.last.bias.data = torch.tensor([*START_LOGITS, 0, -1.5]).repeat_interleave(4)

    def forward(self, x: Tensor) -> Tensor:
        x = self.first(x.contiguous(memory_format=torch.channels_last))
        x = self.enter(F.relu(x)).add_(x)
        skips = []
        for down, encode in zip(self.down, self.encode, strict=True):
            skips.append(x)
            x = encode(down(x))
        for decode, up in zip(self.decode[::-1], self.up[::-1], strict=True):
            x = up(decode(x)).add_(skips.pop())
        x = x + self.leave(x).relu_()
        # As a matrix product, which also turns the channels into planes at no cost.
        weight = self.last.weight.expand(len(x), -1, -1)
        outputs = torch.baddbmm(self.last.bias[:, None], weight, x.flatten(2))
        return F.pixel_shuffle(outputs.unflatten(2, x.shape[2:]), 2)
