"""The default method: what each stage adds, and its network beside ONNX Runtime."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from importlib import resources
from typing import Any
from unittest.mock import patch

import numpy as np
import onnx
import onnxruntime
from cases import open_suite
from measure import Table, ms, quickest, race
from onnx import helper, numpy_helper
from quality import best_score
from threadpoolctl import threadpool_limits

from poissonlbp import denoise
from poissonlbp._array import Array
from poissonlbp._methods.learned import mixture
from poissonlbp._methods.shared.pyramid import Level
from poissonlbp._methods.sparse import shrinkage
from poissonlbp._network import bands, winograd_kernels
from poissonlbp._network.layers import FEATURES, Layer
from poissonlbp._network.network import shipped

SIDE = 512
NETWORK = shipped("planes")
LAYERS, N_FEATURES = NETWORK.layers, len(NETWORK.inputs)


def stages() -> Table:
    """The suite's mean scores with a stage left out, less those of the whole method."""

    def instead_of_network(name: str) -> Callable[..., mixture.Mixture]:
        return lambda level, pilot: mixture.Mixture(getattr(pilot, name), pilot.dof)

    def blurred(level: Level, coarse: Array | None) -> Array:
        return level.filters.blur(level.photons, 2.0) + np.float32(0.01 * level.photons.mean())

    variants: dict[str, AbstractContextManager[Any]] = {
        "all": nullcontext(),
        "Belief propagation alone, as the pilot uses it": patch.object(
            mixture, "mix", instead_of_network("stage_1")
        ),
        "and the sparse prior: the pilot": patch.object(
            mixture, "mix", instead_of_network("intensity")
        ),
        "All, with a blur of 2 pixels for belief propagation": patch.object(
            shrinkage, "first_stage", blurred
        ),
    }
    scores = {}
    for name, change in variants.items():
        with change:
            scores[name] = np.mean([best_score([denoise], case) for case in open_suite().values()])
    whole = scores.pop("all")
    return ("stages", "dB"), [(name, f"{score - whole:+.2f}") for name, score in scores.items()]


def onnx_model() -> bytes:
    """The shipped network, layer by layer."""
    nodes: list[onnx.NodeProto] = []

    def add(kind: str, *inputs: str, name: str = "", **attributes: object) -> str:
        nodes.append(helper.make_node(kind, inputs, [name or f"n{len(nodes)}"], **attributes))
        return str(nodes[-1].output[0])

    with np.load(str(resources.files("poissonlbp._network") / "planes.npz")) as file:
        stored = {name: file[name].astype(np.float32) for name in file if "." in name}
    stored["last.weight"] = stored["last.weight"][..., None, None]
    for layer in LAYERS:
        x = add("Relu", layer.source) if layer.rectify_input else layer.source
        x = add(
            "ConvTranspose" if layer.kind == "up" else "Conv",
            *(x, f"{layer.name}.weight", f"{layer.name}.bias"),
            strides=[1 if layer.kind in ("3x3", "last") else 2] * 2,
            pads=[int(layer.kind in ("first", "3x3"))] * 4,
        )
        x = add("Relu", x) if layer.rectify_output else x
        x = add("Add", x, layer.addend) if layer.addend else x
        add("Identity", x, name=layer.name)
    add("DepthToSpace", "last", name="outputs", blocksize=2, mode="CRD")
    graph = helper.make_graph(
        nodes,
        "network",
        [
            helper.make_tensor_value_info(
                FEATURES, onnx.TensorProto.FLOAT, (1, N_FEATURES, SIDE, SIDE)
            )
        ],
        [helper.make_tensor_value_info("outputs", onnx.TensorProto.FLOAT, None)],
        [numpy_helper.from_array(values, name) for name, values in stored.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    return bytes(model.SerializeToString())


def operations(layers: list[Layer]) -> int:
    """The multiplications and additions that our matrix products do, Winograd's saving counted."""
    total = 0
    for layer in layers:
        pixels = {"first": 8, "3x3": 16, "up": 4, "last": 4}.get(layer.kind, 1) * layer.scale**2
        total += 2 * layer.weights.size * SIDE**2 // pixels
    return total


def least_time_in_3x3_kernel(job: Callable[[], None], rounds: int = 41) -> float:
    kernel = winograd_kernels.convolve_3x3
    times: list[float] = []

    def timed(*arguments: Any, **keywords: Any) -> None:
        start = time.perf_counter()
        kernel(*arguments, **keywords)
        times[-1] += time.perf_counter() - start

    with patch.object(winograd_kernels, "convolve_3x3", timed):
        for _ in range(rounds):
            times.append(0.0)
            job()
    return min(times)


def speed() -> Table:
    features = np.random.default_rng(0).standard_normal((N_FEATURES, 1, SIDE, SIDE), np.float32)
    outputs = np.empty((len(NETWORK.outputs), 1, SIDE, SIDE), np.float32)
    matrix = np.ones((1024, 1024), np.float32)

    def ours(workers: int) -> None:
        def write(band: bands.Band) -> None:
            for plane, values in zip(band.planes.values(), features, strict=True):
                plane[...] = values[:, band.rows]

        for band in bands.run(NETWORK, features.shape[1:], write, workers):
            for plane, values in zip(band.planes.values(), outputs, strict=True):
                values[:, band.rows] = plane

    rows, kernel_rates = [], []
    for workers in 1, 2:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = workers
        options.add_session_config_entry("session.force_spinning_stop", "1")
        runtime = onnxruntime.InferenceSession(onnx_model(), options)
        theirs = partial(runtime.run, None, {FEATURES: features.swapaxes(0, 1)})
        own, peer = race(partial(ours, workers), theirs, rounds=21)
        np.testing.assert_allclose(outputs[:, 0], theirs()[0][0], atol=1e-3 * abs(outputs).max())
        rate = operations(LAYERS) / own
        rows.append([workers, ms(own), ms(peer), f"{own / peer:.2f}", f"{rate / 1e9:.0f}"])
        largest = operations([layer for layer in LAYERS if layer.kind == "3x3"])
        kernel_rates.append(largest / least_time_in_3x3_kernel(partial(ours, workers)))
    for row, rate in zip(rows, kernel_rates, strict=True):  # last: BLAS's threads spin for a while
        with threadpool_limits(row[0]):
            product = quickest(lambda: matrix @ matrix)
        peak = 2 * 1024**3 / product
        row += f"{peak / 1e9:.0f}", f"{rate / peak:.0%}"
    rates = "our GFLOP/s", "a large `sgemm`'s", "3×3 kernel over it"
    return ("threads", "ours", "ONNX Runtime", "ratio", *rates), rows
