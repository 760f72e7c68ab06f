"""Find every kernel module of the two packages, by its stub."""

from importlib import import_module
from pathlib import Path

import lbpcore

ROOT = Path(lbpcore.__file__).parents[1]  # the checkout, or wherever the packages are installed
STUBS = [
    stub
    for package in ("lbpcore", "poissonlbp")
    for stub in sorted((ROOT / package).rglob("*.pyi"))
    if stub.parent.name != "_runtime"
]


def module_of(stub):
    return getattr(import_module(".".join(stub.parent.relative_to(ROOT).parts)), stub.stem)


def kernels_in(module):
    return {name: value for name, value in vars(module).items() if callable(value)}
