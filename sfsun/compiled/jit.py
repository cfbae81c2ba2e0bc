"""The one way we compile: cached on disk, and free of the GIL so that plain threads run kernels side by side."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba

from sfsun.host import ensure_compile_cache

ensure_compile_cache()

Kernel: TypeAlias = Any  # Numba's dispatcher, which is called like the function and keeps it as `py_func`

# Reordered and fused sums let LLVM vectorise; the flags that assume away NaN and infinity stay off.
_OPTIONS = {"nogil": True, "fastmath": {"contract", "reassoc"}, "error_model": "numpy"}


def kernel(function: Callable[..., object]) -> Kernel:
    return numba.njit(cache=True, **_OPTIONS)(function)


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
