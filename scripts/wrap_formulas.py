"""Give each pixel formula of a kernel module its loop over a row and its Python function.

`setup.py` runs this on every kernel module. `lbpcore/_runtime/formula.pyx` says what a formula is.
The wrappers follow the module's own text, so the line numbers in Cython's errors stay right.
"""

import re
from typing import NamedTuple

FUNCTION = re.compile(r"^cdef inline void (\w+)\(([^()]*)\) noexcept nogil:", re.MULTILINE)
COMMENT = re.compile(r"#.*")

HEADER = """

cimport lbpcore._api as _api
"""

WRAPPER = """

cdef void _{name}_loop(float** rows, const float* constants, Py_ssize_t n_packs) noexcept nogil:
    cdef Py_ssize_t pack, x
    {declarations}
    for pack in range(n_packs):
        x = pack * _api.LANES
        _{name}_formula({arguments})
        {stores}


def {name}(int workers, *, {keywords}):
    cdef float[{n_constants}] _constants = [{constants}]
    return _api.apply_formula(
        _{name}_loop, _api.LANES, workers, {names}, ({inputs},), ({outputs},), _constants
    )
"""


class Operand(NamedTuple):
    kind: str  # "In", "float" or "Out"
    name: str


def wrap_formulas(source: str) -> str:
    """The text of a kernel module with its formulas wrapped; unchanged if it has none."""
    wrappers = []
    for name, parameters in FUNCTION.findall(COMMENT.sub("", source)):
        if re.search(r"\bOut\b", parameters):
            wrappers.append(_wrapper(name, _operands(name, parameters)))
            source = source.replace(f"void {name}(", f"void _{name}_formula(")
    return source + HEADER + "".join(wrappers) if wrappers else source


def _operands(formula: str, parameters: str) -> list[Operand]:
    operands = []
    for parameter in parameters.strip().rstrip(",").split(","):
        kind, _, name = parameter.strip().partition(" ")
        if kind not in ("In", "float", "Out") or not name.isidentifier():
            raise ValueError(f"{formula}: {parameter.strip()!r} must be an In, a float or an Out")
        if (kind == "Out") != (name.partition("_")[0] == "out"):
            raise ValueError(f"{formula}: outputs, and only outputs, are named out or out_...")
        operands.append(Operand(kind, name))
    return operands


def _wrapper(formula: str, operands: list[Operand]) -> str:
    inputs = [name for kind, name in operands if kind == "In"]
    constants = [name for kind, name in operands if kind == "float"]
    outputs = [name for kind, name in operands if kind == "Out"]
    fields = inputs + outputs

    # Addresses and constants are copied to local variables, which can stay in registers.
    declarations = [f"cdef float* {name}_row = rows[{i}]" for i, name in enumerate(fields)]
    declarations += [f"cdef float {name}_k = constants[{i}]" for i, name in enumerate(constants)]
    declarations += [f"cdef _api.floats {name}_pack" for name in outputs]
    argument = {"In": "_api.load({}_row + x)", "float": "{}_k", "Out": "&{}_pack"}
    keyword = {"In": "{}", "float": "float {}", "Out": "{}=None" if len(outputs) == 1 else "{}"}
    return WRAPPER.format(
        name=formula,
        declarations="\n    ".join(declarations),
        arguments=", ".join(argument[kind].format(name) for kind, name in operands),
        stores="\n        ".join(f"_api.store({name}_row + x, {name}_pack)" for name in outputs),
        keywords=", ".join(keyword[kind].format(name) for kind, name in operands),
        n_constants=len(constants) or 1,  # C has no empty arrays
        constants=", ".join(constants) or "0",
        names=tuple(fields),
        inputs=", ".join(inputs),
        outputs=", ".join(outputs),
    )
