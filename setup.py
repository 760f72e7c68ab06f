"""Compile each kernel module once per instruction set, from one Cython source.

Switches, as environment variables:

LBPCORE_CHECKED=1     keep Cython's bounds checks in the kernels
LBPCORE_BUILD=a,b     build only these variants (to save time while developing)
"""

import os
import shutil
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("lbpcore/_kernels")
GENERATED = Path("build/cython")
CHECKED = os.environ.get("LBPCORE_CHECKED") == "1"

# No -march=native, which would crash a wheel on an older processor, and no -ffast-math, which
# changes the floating-point mode of the whole process. The two -fno flags change no result:
# they let loops with square roots and comparisons vectorise.
COMMON_FLAGS = {
    "unix": ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"],
    "msvc": ["/O2"],
}
AVX2 = ["-mavx2", "-mfma"]
AVX512 = [*AVX2, *(f"-mavx512{part}" for part in ("f", "dq", "bw", "vl"))]
VARIANT_FLAGS = {
    "baseline": {"unix": [], "msvc": []},
    "avx2": {"unix": AVX2, "msvc": ["/arch:AVX2"]},
    "avx512": {"unix": [*AVX512, "-mprefer-vector-width=512"], "msvc": ["/arch:AVX512"]},
    # Only the sweep is built like this, as the yardstick for what vectorisation gains.
    "scalar": {"unix": ["-DLBP_SCALAR", "-fno-tree-vectorize"], "msvc": ["/DLBP_SCALAR"]},
}


def variants(module: str) -> list[str]:
    target = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
    x86 = ("x86_64" in target or "amd64" in target) and "arm64" not in target
    names = ["baseline", *(["avx2", "avx512"] if x86 else [])]
    names += ["scalar"] if module == "sweep" else []
    wanted = os.environ.get("LBPCORE_BUILD")
    return [name for name in names if not wanted or name in wanted.split(",")]


def variant_of(kernel: Extension, variant: str) -> Extension:
    """The same generated C under another name, so that its object file is its own."""
    module = kernel.name.rpartition(".")[2]
    source = Path(kernel.sources[0])
    copy = shutil.copy2(source, source.with_stem(f"{module}_{variant}"))
    return Extension(
        f"{kernel.name}_{variant}",
        [Path(copy).as_posix()],
        include_dirs=[KERNELS.as_posix()],
        define_macros=[(f"PyInit_{module}", f"PyInit_{module}_{variant}")],
        depends=[header.as_posix() for header in KERNELS.glob("*.h")],
    )


def extensions() -> list[Extension]:
    sources = sorted(Path("lbpcore").rglob("*.pyx"))
    modules = [Extension(".".join(s.with_suffix("").parts), [s.as_posix()]) for s in sources]
    shared = Extension("lbpcore._cython", [(GENERATED / "_cython.c").as_posix()])
    GENERATED.mkdir(parents=True, exist_ok=True)
    translated = cythonize(
        [*modules, shared],
        build_dir=(GENERATED / ("checked" if CHECKED else "fast")).as_posix(),
        shared_utility_qualified_name=shared.name,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    )
    result = []
    for extension in translated:
        package, _, module = extension.name.rpartition(".")
        if package == "lbpcore._kernels":
            result += [variant_of(extension, variant) for variant in variants(module)]
        else:
            result.append(extension)
    return result


class BuildVariants(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extension(self, extension: Extension) -> None:
        family = "msvc" if self.compiler.compiler_type == "msvc" else "unix"
        flags = VARIANT_FLAGS.get(extension.name.rpartition("_")[2], VARIANT_FLAGS["baseline"])
        extension.extra_compile_args = COMMON_FLAGS[family] + flags[family]
        super().build_extension(extension)


setup(ext_modules=extensions(), cmdclass={"build_ext": BuildVariants})
