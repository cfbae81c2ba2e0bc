"""The one way we compile: cached on disk, and free of the GIL so that plain threads run kernels side by side."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba

from sfsun.core import compile_cache

Kernel: TypeAlias = Any  # Numba's dispatcher, which is called like the function and keeps it as `py_func`

# Reordered and fused sums let LLVM vectorise; the flags that assume away NaN and infinity stay off.
_OPTIONS = {"nogil": True, "fastmath": {"contract", "reassoc"}, "error_model": "numpy"}
_IMPORT = re.compile(r"^(?:from|import) (sfsun[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def compiled_sources() -> dict[Path, bytes]:
    """The files that define kernels, and all that they import, directly or not, for a helper or a constant."""
    root, files = Path(__file__).parents[2], {}
    for path in root.joinpath("sfsun").rglob("*.py"):
        files[".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")] = path
    sources = {module: path.read_bytes() for module, path in files.items()}
    waiting, found = [module for module, text in sources.items() if b"sfsun.core.jit" in text], set()
    while waiting:
        if (module := waiting.pop()) in sources and module not in found:
            found.add(module)
            waiting.append(module.rpartition(".")[0])  # its package
            for origin, names in _IMPORT.findall(sources[module].decode()):
                waiting += [origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))]
    return {files[module]: sources[module] for module in sorted(found)}


_FOLDER = compile_cache.folder_for("kernels", compiled_sources().values())


def kernel(function: Callable[..., object]) -> Kernel:
    compiled = numba.njit(**_OPTIONS)(function)
    compile_cache.keep(compiled, _FOLDER, "sfsun's kernels")
    return compiled


def inlined(function: Callable[..., object]) -> Kernel:
    """A small helper that kernels call in their inner loops."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A step that only kernels call, and that makes no array. It is inlined and cached as a part of them.

    Passing tuples of many arrays, or counting the references to them, would take longer than a short step itself.
    """
    return numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(
        function
    )
