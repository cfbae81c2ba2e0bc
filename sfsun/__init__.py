"""SU(n) boson states, D-functions and multiphoton interference by symmetry, for Strawberry Fields.

The public interface is `__all__` here, in `sfsun.plugin` and in `sfsun.plots`; every other module is private.
Names are imported on first use, so that `import sfsun` is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "errors": ("SfsunError", "SizeError"),
    "progress": ("show_progress",),
    "files.matrices": ("read_matrix",),
    "irreps.irrep": ("BasisState", "Irrep", "Labels"),
    "circuits.load": ("transfer_matrix",),
    "circuits.angles": ("from_angles", "to_angles"),
    "bosons.state": ("BosonState", "boson_basis", "boson_state"),
    "dfunctions.api": ("character", "d_apply", "d_block", "d_function", "d_matrix"),
    "dfunctions.symbolic": ("d_polynomial", "d_polynomial_matrix"),
    "dfunctions.cross_check": ("CrossCheck", "MethodCheck", "cross_check"),
    "dfunctions.immanants": ("immanant",),
    "interference.photons": ("Photons",),
    "interference.experiment": ("Experiment",),
    "interference.results": ("Decomposition", "Distribution", "Scan"),
    "interference.symbolic": ("symbolic_sectors",),
    "validation.results": ("Results", "read_results"),
    "validation.validate": ("validate",),
    "validation.report": ("OverlapFit", "Validation"),
    "validation.host_check": ("HostCheck", "check_program"),
}


def __getattr__(name: str) -> Any:
    if name in ("plots", "plugin"):
        return importlib.import_module(f"sfsun.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(importlib.import_module(f"sfsun.{home}"), name)
            return value
    raise AttributeError(f"module 'sfsun' has no attribute {name!r}")
