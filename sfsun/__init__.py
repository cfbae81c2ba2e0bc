"""SU(n) boson states, D-functions and multiphoton interference by symmetry, for Strawberry Fields.

The public interface is `__all__` here, in `sfsun.sources`, in `sfsun.plugin` and in `sfsun.plots`; every other module
is private. Names are listed in __init__.pyi and imported on first use, so that `import sfsun` is quick.
"""

import ast
import importlib
import pkgutil

__version__ = "0.1.0"

_STUB = ast.parse(pkgutil.get_data(__name__, "__init__.pyi"))
_HOMES = {alias.name: line.module for line in _STUB.body if isinstance(line, ast.ImportFrom) for alias in line.names}

# `from sfsun import *` leaves out the submodules, which are slow to import.
__all__ = sorted(name for name, home in _HOMES.items() if home != __name__)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sfsun' has no attribute {name!r}")
    if _HOMES[name] == __name__:
        return importlib.import_module(f"{__name__}.{name}")
    globals()[name] = value = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]
