"""The compiled kernels, in the widest instruction set that this processor runs.

Each ``name.pyx`` is built as ``name_baseline``, ``name_avx2`` and ``name_avx512``, and the chosen
one is bound to ``name`` here. Reach kernels as ``_kernels.name.function``, at the time of the call.
"""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from lbpcore import _cpu

if TYPE_CHECKING:
    from lbpcore._kernels import (
        beliefs,
        blocks,
        bound,
        filters,
        matching,
        multigrid,
        nonlocal_means,
        overlap,
        pixels,
        sweep,
    )

__all__ = [
    "beliefs",
    "blocks",
    "bound",
    "filters",
    "matching",
    "multigrid",
    "nonlocal_means",
    "overlap",
    "pixels",
    "sweep",
]

_selected = ""


def instruction_sets() -> tuple[str, ...]:
    """The variants of the kernels that are built and that this processor runs, widest last."""
    return tuple(name for name in _cpu.supported() if find_spec(f"{__name__}.sweep_{name}"))


def instruction_set() -> str:
    """The variant in use: the widest, unless ``LBPCORE_ISA`` named another at import."""
    return _selected


def select(name: str) -> None:
    global _selected
    if name not in instruction_sets():
        raise ValueError(
            f"LBPCORE_ISA is {name!r}, but this machine runs only {', '.join(instruction_sets())}"
        )
    for module in __all__:
        globals()[module] = import_module(f"{__name__}.{module}_{name}")
    _selected = name


select(os.environ.get("LBPCORE_ISA") or instruction_sets()[-1])
