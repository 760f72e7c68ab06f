"""Bind each kernel module to its build for the widest instruction set that this processor runs.

``name.pyx`` is compiled as ``name_baseline``, ``name_avx2`` and ``name_avx512``. A package that
holds kernels sets ``__getattr__ = kernel_importer(__name__)``. Then ``from package import name``
gives a module with the functions of the selected build, and ``name.pyi`` gives their types.
"""

import os
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from lbpcore._runtime import cpu

imported: dict[str, ModuleType] = {}  # the kernel modules so far, by their full names
_selected = ""


def instruction_sets() -> tuple[str, ...]:
    """The variants of the kernels that are built and that this processor runs, widest last."""
    folder = [str(Path(__file__).parents[1] / "_kernels")]
    return tuple(name for name in cpu.supported() if PathFinder.find_spec(f"sweep_{name}", folder))


def instruction_set() -> str:
    """The variant in use: the widest, unless ``LBPCORE_ISA`` named another at import."""
    return _selected


def select(name: str) -> None:
    """Switch every kernel module to this instruction set."""
    global _selected
    if name not in instruction_sets():
        raise ValueError(
            f"LBPCORE_ISA is {name!r}, but this machine runs only {', '.join(instruction_sets())}"
        )
    _selected = name
    for module in imported.values():
        _bind(module)


def kernel_importer(package: str) -> Callable[[str], ModuleType]:
    """The ``__getattr__`` of a package that holds kernel modules."""

    def import_kernels(name: str) -> ModuleType:
        full_name = f"{package}.{name}"
        if full_name not in imported:
            if not name.isidentifier() or not find_spec(f"{full_name}_{_selected}"):
                raise AttributeError(f"module {package!r} has no attribute {name!r}")
            module = ModuleType(full_name)
            _bind(module)
            imported.setdefault(full_name, module)
        return imported[full_name]

    return import_kernels


def _bind(module: ModuleType) -> None:
    build = import_module(f"{module.__name__}_{_selected}")
    for name, value in vars(build).items():
        if callable(value) and not name.startswith("_"):
            setattr(module, name, value)


select(os.environ.get("LBPCORE_ISA") or instruction_sets()[-1])
