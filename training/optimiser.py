"""Muon (Jordan and others, 2024): momentum, with each layer's step made orthogonal."""

from collections.abc import Iterable

import torch
from torch import Tensor

MOMENTUM = 0.95
NEWTON_SCHULZ = 3.4445, -4.775, 2.0315  # a quintic that drives all singular values towards 1


class Muon(torch.optim.Optimizer):
    """For convolutions. PyTorch's own takes matrices only, in a type that most CPUs emulate."""

    def __init__(self, weights: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(weights, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for weight in group["params"]:
            velocity = self.state[weight].setdefault("velocity", torch.zeros_like(weight))
            velocity.mul_(MOMENTUM).add_(weight.grad)
            direction = weight.grad.add(velocity, alpha=MOMENTUM).permute(0, 2, 3, 1)
            step = _orthogonalised(direction.flatten(1)).view(direction.shape).permute(0, 3, 1, 2)
            weight.mul_(1 - group["lr"] * group["weight_decay"]).sub_(step, alpha=group["lr"])


def _orthogonalised(matrix: Tensor) -> Tensor:
    """The nearest matrix with orthonormal rows, roughly. The iteration runs on the small Gram
    matrix, and is applied to the wide one once."""
    matrix = matrix / (matrix.norm() + 1e-12)
    gram = matrix @ matrix.T
    identity = torch.eye(len(gram))
    transform = identity
    for _ in range(5):
        a, b, c = NEWTON_SCHULZ
        factor = torch.addmm(a * identity + b * gram, gram, gram, alpha=c)
        gram, transform = factor @ gram @ factor, factor @ transform
    return transform @ matrix
