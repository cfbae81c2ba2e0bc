"""The one place that imports Strawberry Fields and The Walrus, mends those imports, and caches what they compile."""

import importlib
import importlib.util
import pkgutil
import sys
import types
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    thewalrus()
    with _lent(vars(scipy.integrate), "simps", simps), _lent(sys.modules, "pkg_resources", resources), quietly():
        module = importlib.import_module("strawberryfields")
    _keep_compiled("strawberryfields.backends.fockbackend.circuit:Circuit._apply_two_mode_passive")
    return module


@cache
def thewalrus() -> HostObject:
    from sfsun import compile_cache

    compile_cache.home()
    with quietly():
        module = importlib.import_module("thewalrus")
        _keep_compiled("thewalrus._permanent:perm_bbfg")
        _keep_compiled("thewalrus.fock_gradients:beamsplitter")
        _keep_compiled("thewalrus.fock_gradients:mzgate")
    return module


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` for a class of a slow or optional package: if it is not imported, nothing can be one."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


@contextmanager
def quietly() -> Iterator[None]:
    """Keep the host's warnings, which a user cannot act on, to ourselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _keep_compiled(name: str) -> None:
    """The host would compile this function anew in every process, which is most of the time of `sfsun check`."""
    from sfsun import compile_cache

    with suppress(ImportError, AttributeError):  # another version of the host may not have it
        compile_cache.keep(pkgutil.resolve_name(name), _cache_folder(), "The Walrus and SF's Fock backend")


@cache
def _cache_folder() -> Path:
    """Any change to either package gives another folder."""
    from sfsun import compile_cache

    specs = map(importlib.util.find_spec, ("strawberryfields", "thewalrus"))
    packages = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    sources = [path.read_bytes() for package in packages for path in sorted(package.rglob("*.py"))]
    return compile_cache.folder_for("host", sources)


@contextmanager
def _lent(namespace: dict[str, HostObject], name: str, value: object) -> Iterator[None]:
    missing = name not in namespace
    namespace.setdefault(name, value)
    try:
        yield
    finally:
        if missing:
            del namespace[name]
