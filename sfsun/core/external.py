"""The one place that imports Strawberry Fields and The Walrus, repairs those imports, and caches what they compile."""

import importlib
import importlib.util
import pkgutil
import sys
import threading
import types
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, cast

# A module, class or object of Strawberry Fields, which has no type annotations.
SFObject: TypeAlias = Any

_ONE_IMPORT = threading.RLock()


@cache
def strawberryfields() -> SFObject:
    """Import SF 0.23, lending it two names that SciPy and setuptools have dropped."""
    import scipy.integrate

    def simps(y: SFObject, x: SFObject = None) -> SFObject:
        return scipy.integrate.simpson(y, x=x)

    def resource_filename(package: str, resource: str) -> str:
        return str(Path(str(sys.modules[package].__file__)).parent / resource)

    resources = types.ModuleType("pkg_resources")
    vars(resources)["resource_filename"] = resource_filename
    thewalrus()
    with _importing(), _lent(vars(scipy.integrate), "simps", simps), _lent(sys.modules, "pkg_resources", resources):
        if "strawberryfields" not in sys.modules:  # an import that failed leaves submodules, which are half connected
            for name in [name for name in list(sys.modules) if name.startswith("strawberryfields.")]:
                del sys.modules[name]
        module = importlib.import_module("strawberryfields")
    _keep_compiled("strawberryfields.backends.fockbackend.circuit:Circuit._apply_two_mode_passive")
    return module


@cache
def thewalrus() -> SFObject:
    from sfsun.core import compile_cache

    compile_cache.home()
    with _importing():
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
    """Keep SF's warnings, which a user cannot act on, to ourselves. Those of other threads still show.

    `warnings.catch_warnings` swaps the filters of the whole process, and two threads can leave each other's behind.
    """
    thread: int | None = threading.get_ident()
    # It stands in place of the pattern that a filter holds against each message.
    in_this_thread = types.SimpleNamespace(match=lambda message: threading.get_ident() == thread)
    filters, ours = cast(list[object], warnings.filters), ("ignore", in_this_thread, Warning, None, 0)
    filters.insert(0, ours)
    try:
        yield
    finally:
        thread = None  # for a copy of the filters that someone made meanwhile
        with suppress(ValueError):  # or they were reset
            filters.remove(ours)


@contextmanager
def _importing() -> Iterator[None]:
    """Silently, one thread at a time, and undoing what SF's imports do to the way that warnings are shown."""
    with _ONE_IMPORT, warnings.catch_warnings(), quietly():
        usual = warnings.formatwarning
        try:
            yield
        finally:
            warnings.formatwarning = usual


def _keep_compiled(name: str) -> None:
    """SF would compile this function anew in every process, which is most of the time of `sfsun check`."""
    from sfsun.core import compile_cache

    with suppress(ImportError, AttributeError):  # another version of Strawberry Fields may not have it
        compile_cache.keep(pkgutil.resolve_name(name), _cache_folder(), "The Walrus and SF's Fock backend")


@cache
def _cache_folder() -> Path:
    """Any change to either package gives another folder."""
    from sfsun.core import compile_cache

    specs = map(importlib.util.find_spec, ("strawberryfields", "thewalrus"))
    packages = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    sources = [path.read_bytes() for package in packages for path in sorted(package.rglob("*.py"))]
    return compile_cache.folder_for("host", sources)


@contextmanager
def _lent(namespace: dict[str, SFObject], name: str, value: object) -> Iterator[None]:
    missing = name not in namespace
    namespace.setdefault(name, value)
    try:
        yield
    finally:
        if missing:
            del namespace[name]
