"""The one place that imports Strawberry Fields and The Walrus, and mends those imports."""

import atexit
import importlib
import shutil
import sys
import tempfile
import types
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

# A module, class or object of the host, which has no type annotations.
HostObject: TypeAlias = Any


@cache
def strawberryfields() -> HostObject:
    """Import SF 0.23, lending it two names that SciPy and setuptools have dropped."""
    import scipy.integrate

    def simps(y: HostObject, x: HostObject = None) -> HostObject:
        return scipy.integrate.simpson(y, x=x)

    def resource_filename(package: str, resource: str) -> str:
        return str(Path(str(sys.modules[package].__file__)).parent / resource)

    resources = types.ModuleType("pkg_resources")
    vars(resources)["resource_filename"] = resource_filename
    ensure_compile_cache()
    with _lent(vars(scipy.integrate), "simps", simps), _lent(sys.modules, "pkg_resources", resources), quietly():
        return importlib.import_module("strawberryfields")


@cache
def thewalrus() -> HostObject:
    ensure_compile_cache()
    with quietly():
        return importlib.import_module("thewalrus")


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` for a class of a slow or optional package: if it is not imported, nothing can be one."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


@contextmanager
def quietly() -> Iterator[None]:
    """Keep the host's warnings, which a user cannot act on, to ourselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@cache
def ensure_compile_cache() -> None:
    """Give Numba a private temporary folder if neither the install nor the user's cache can be written.

    Without any writable folder `cache=True` raises at import, in our kernels and in the host's.
    """
    import numba

    try:
        numba.njit(cache=True)(is_instance)
    except RuntimeError:
        numba.config.CACHE_DIR = folder = tempfile.mkdtemp(prefix="sfsun-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


@contextmanager
def _lent(namespace: dict[str, HostObject], name: str, value: object) -> Iterator[None]:
    missing = name not in namespace
    namespace.setdefault(name, value)
    try:
        yield
    finally:
        if missing:
            del namespace[name]
