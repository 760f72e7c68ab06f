"""Train the network on one core. A run that was interrupted goes on from its checkpoint."""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import default_rng
from torch import Tensor

from poissonlbp._array import Array
from training.examples import crop, example
from training.loss import Loss, loss
from training.model import Inputs, UNet, features, mixture
from training.optimiser import Muon
from training.textures import layer

STEPS, BATCH = 39_000, 8
N_LAYERS = 5000
POOL, STEPS_PER_EXAMPLE = 1200, 2  # crops come from a pool of examples, which is slowly renewed
MUON_RATE, ADAM_RATE, WEIGHT_DECAY, WARM_UP = 0.008, 0.002, 0.01, 100
N_VALIDATION, CHECKPOINT_EVERY = 400, 1000
LAYERS, EXAMPLES, CROPS, VALIDATION = range(4)  # independent streams of random numbers
HAS_BFLOAT16 = torch.cpu.get_capabilities().get("avx512_bf16", False)


def stock_of_layers(seed: int, folder: Path) -> Sequence[Array]:
    path = folder / "layers.npy"
    if not path.exists():
        np.save(path, [layer(default_rng([seed, LAYERS, i])) for i in range(N_LAYERS)])
    return list(np.load(path))


def validation_examples(seed: int) -> Array:
    """Whole examples, made of layers that training never sees."""
    rng = default_rng([seed, VALIDATION])
    layers = [layer(rng) for _ in range(N_VALIDATION)]
    return np.stack([example(rng, layers) for _ in range(N_VALIDATION)])


def batches(seed: int, layers: Sequence[Array], steps: range) -> Iterator[Tensor]:
    """Each step's batch depends on the seed and the step's number alone."""
    pool: dict[int, Array] = {}
    for step in steps:
        rng = default_rng([seed, CROPS, step])
        oldest = step // STEPS_PER_EXAMPLE
        pool.pop(oldest - 1, None)
        crops = []
        for i in (oldest + rng.integers(POOL, size=BATCH)).tolist():
            if i not in pool:
                pool[i] = example(default_rng([seed, EXAMPLES, i]), layers)
            crops.append(crop(rng, pool[i]))
        yield torch.from_numpy(np.stack(crops, axis=1))


def _features(planes: Tensor) -> Tensor:
    return features(Inputs(*planes[:-1]))


def _loss(planes: Tensor, outputs: Tensor) -> Loss:
    inputs = Inputs(*planes[:-1])
    return loss(mixture(inputs, outputs), inputs, planes[-1])


def compiled_objective(network: UNet) -> Callable[[Tensor], Loss]:
    """The loss of a batch. Compiling fuses the many small steps before and after the network."""
    before, after = torch.compile(_features), torch.compile(_loss)

    def objective(planes: Tensor) -> Loss:
        inputs = before(planes)
        with torch.autocast("cpu", torch.bfloat16, enabled=HAS_BFLOAT16):
            outputs = network(inputs)
        return after(planes, outputs)

    return objective


@torch.no_grad()
def validate(network: UNet, examples: Array) -> Loss:
    losses = []
    for planes in torch.from_numpy(examples).unsqueeze(2):
        losses.append(torch.stack(_loss(planes, network(_features(planes)))))
    return Loss(*torch.stack(losses).mean(0))


def optimisers_of(network: UNet) -> list[torch.optim.Optimizer]:
    kernels = [p for p in network.parameters() if p.ndim == 4]
    others = [p for p in network.parameters() if p.ndim < 4]
    return [Muon(kernels, MUON_RATE, WEIGHT_DECAY), torch.optim.Adam(others, ADAM_RATE)]


def train(seed: int, steps: int, folder: Path) -> None:
    """Write `last.pt`, and `best.pt` for the least loss on the validation examples."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    folder.mkdir(parents=True, exist_ok=True)
    network = UNet().to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    optimisers = optimisers_of(network)
    state: dict[str, Any] = {"step": 0, "least_loss": np.inf}
    if (folder / "last.pt").exists():
        state = torch.load(folder / "last.pt")
        network.load_state_dict(state["network"])
        for optimiser, saved in zip(optimisers, state["optimisers"], strict=True):
            optimiser.load_state_dict(saved)

    layers, held_out = stock_of_layers(seed, folder), validation_examples(seed)
    objective, started = compiled_objective(network), time.monotonic()
    remaining = range(state["step"] + 1, steps + 1)
    for step, planes in zip(remaining, batches(seed, layers, remaining), strict=True):
        network.zero_grad()
        objective(planes).total().backward()  # type: ignore[no-untyped-call]
        if torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
            for optimiser in optimisers:
                factor = min(step / WARM_UP, 1 - (step - 1) / steps)
                optimiser.param_groups[0]["lr"] = factor * optimiser.defaults["lr"]
                optimiser.step()
        if step % CHECKPOINT_EVERY == 0 or step == steps:
            losses = validate(network, held_out)
            terms = ", ".join(f"{name} {value:.4f}" for name, value in losses._asdict().items())
            print(f"step {step}, {time.monotonic() - started:.0f} s: {terms}", flush=True)
            state["step"], state["network"] = step, network.state_dict()
            state["optimisers"] = [optimiser.state_dict() for optimiser in optimisers]
            if losses.total() < state["least_loss"]:
                state["least_loss"] = float(losses.total())
                _save(state["network"], folder / "best.pt")
            _save(state, folder / "last.pt")


def _save(state: object, path: Path) -> None:
    torch.save(state, path.with_suffix(".part"))
    path.with_suffix(".part").replace(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the checkpoints")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=STEPS)
    train(**vars(parser.parse_args()))
