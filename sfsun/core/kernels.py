"""How kernels are compiled and run: cached on disk, free of the GIL, and side by side on plain threads."""

import itertools
import math
import os
import re
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba

from sfsun.core import compile_cache
from sfsun.core.interrupts import PROMPT_SECONDS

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
    waiting, found = [module for module, text in sources.items() if b"@kernel" in text], set()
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


# Runs kernels on all cores.
#
# Plain threads stand in for Numba's `parallel=True`, which compiles several times slower and whose default layer
# aborts when two callers (Dask worker threads, say) enter at once. NUMBA_NUM_THREADS sets the count.

_T = TypeVar("_T")
_R = TypeVar("_R")

THREADS: int = numba.config.NUMBA_NUM_THREADS
_WORTH_A_THREAD = 3e-4  # seconds; waking a thread costs about a third of this


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(THREADS, thread_name_prefix="sfsun")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def split(function: Callable[..., object], count: int, seconds: float, *args: object) -> None:
    """Call the kernel `function(start, stop, *args)` on slices of `range(count)`; all of it takes about `seconds`.

    Long work is cut into many short slices, and Ctrl-C drops those that have not begun.
    """
    if seconds > PROMPT_SECONDS:
        slices = _slices(count, THREADS * math.ceil(seconds / (THREADS * PROMPT_SECONDS)))
        for _ in threaded(lambda edges: function(*edges, *args), slices):
            pass
        return
    worthwhile = min(THREADS, int(2 * seconds / _WORTH_A_THREAD))
    if worthwhile < 2:
        function(0, count, *args)
        return
    first, *rest = _slices(count, worthwhile)
    others = [_pool().submit(function, *edges, *args) for edges in rest]
    function(*first, *args)
    for other in others:
        other.result()


def in_turn(function: Callable[..., object], count: int, seconds: float, *args: object) -> None:
    """As `split`, for a kernel whose slices write to the same places, and so must run one after the other."""
    for edges in _slices(count, math.ceil(seconds / PROMPT_SECONDS)) if seconds > PROMPT_SECONDS else [(0, count)]:
        function(*edges, *args)


def _slices(count: int, wanted: int) -> Iterator[tuple[int, int]]:
    parts = max(1, min(wanted, count))
    return itertools.pairwise(count * part // parts for part in range(parts + 1))


def in_order(submit: Callable[[_T], "Future[_R]"], items: Iterable[_T], ahead: int) -> Generator[_R, None, None]:
    """The results of the futures `submit(item)`, in order, with at most `ahead` of them alive."""
    waiting: deque[Future[_R]] = deque()
    try:
        for item in items:
            waiting.append(submit(item))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def threaded(function: Callable[[_T], _R], items: Iterable[_T]) -> Generator[_R, None, None]:
    """`map` on all cores. `function` must not call `split` or `threaded`: it would wait on its own pool."""
    return in_order(lambda item: _pool().submit(function, item), items, 2 * THREADS)
