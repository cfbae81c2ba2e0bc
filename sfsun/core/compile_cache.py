"""Keeps compiled functions on disk from one run to the next: our kernels, and those of Strawberry Fields that we call.

Numba renews a cached function only when its own file changes. An upgrade that changed only something that the function
calls would go on running the old code. So each folder here is named after a digest of all the sources that go into it.

This rests on parts of Numba that are not public. If they change, nothing is kept, and every run compiles.
"""

import atexit
import hashlib
import shutil
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba

from sfsun.core import progress

_DIGEST_LETTERS = 16
_KEPT = "The result is kept, so later runs start quickly."
_NOT_KEPT = "No folder can be written, so every run does this. Set NUMBA_CACHE_DIR to one that can."
_CHANGED = (ImportError, AttributeError, TypeError)  # what another version of Numba would raise


class _Home(NamedTuple):
    path: Path
    is_lasting: bool


@cache
def home() -> _Home:
    """Where Numba would cache this package: in NUMBA_CACHE_DIR, beside the package, or in the user's cache.

    If none of them can be written, Numba gets a temporary folder. The Walrus would otherwise raise on import.
    """
    try:
        return _Home(Path(_cache_class()(keep, "").cache_path), is_lasting=True)
    except (RuntimeError, *_CHANGED):
        numba.config.CACHE_DIR = temporary = tempfile.mkdtemp(prefix="sfsun-")
        atexit.register(shutil.rmtree, temporary, ignore_errors=True)
        return _Home(Path(temporary), is_lasting=False)


def folder_for(name: str, sources: Iterable[bytes]) -> Path:
    """The folder for code compiled from these sources. Those of the same name for other sources are removed."""
    digest = hashlib.sha256(b"\0".join(sources)).hexdigest()[:_DIGEST_LETTERS]
    folder = home().path / f"{name}-{digest}"
    for other in home().path.glob(f"{name}-{'[0-9a-f]' * _DIGEST_LETTERS}"):
        if other != folder:
            shutil.rmtree(other, ignore_errors=True)
    return folder


def keep(function: object, folder: Path, subject: str) -> None:
    """Cache a Numba function in `folder`, as its `enable_caching` would. `subject` names it to a waiting user."""
    if not (hasattr(function, "_cache") and hasattr(function, "py_func")):
        return
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        with suppress(RuntimeError, *_CHANGED):  # without a source file too, it is compiled in every run
            function._cache = _cache_class()(function.py_func, subject)
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _cache_class() -> Any:
    from numba.core.caching import FunctionCache
    from numba.core.sigutils import normalize_signature

    class ForgivingCache(FunctionCache):
        """Numba's cache, in which a damaged file or a full disk costs only the time to compile."""

        def __init__(self, function: Callable[..., object], subject: str) -> None:
            super().__init__(function)
            self.subject = subject

        def load_overload(self, signature: object, context: object) -> Any:
            try:
                found = super().load_overload(signature, context)
            except Exception:  # a damaged file can raise anything
                found = None
                with suppress(OSError):
                    self.flush()
            # Two processes that save at once can leave the code for one signature under the name of another.
            if found is not None and tuple(found.signature.args) == tuple(normalize_signature(signature)[0]):
                return found
            prospect = _KEPT if home().is_lasting else _NOT_KEPT
            progress.mention(f"Compiling {self.subject} for a first use, which takes some seconds. {prospect}")
            return None

        def save_overload(self, signature: object, compiled: object) -> None:
            with suppress(OSError):
                super().save_overload(signature, compiled)

    return ForgivingCache
