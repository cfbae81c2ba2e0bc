"""SU(n) boson states, D-functions and multiphoton interference by symmetry, for Strawberry Fields.

The public interface is `__all__` here, in `sfsun.plugin` and in `sfsun.plots`; every other module is private.
Names are imported on first use, so that `import sfsun` is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sfsun import plots as plots
    from sfsun import plugin as plugin
    from sfsun.bosons.state import BosonState, boson_basis, boson_state
    from sfsun.circuits.angles import from_angles, to_angles
    from sfsun.circuits.load import transfer_matrix
    from sfsun.dfunctions.api import character, d_apply, d_block, d_function, d_matrix
    from sfsun.dfunctions.cross_check import CrossCheck, MethodCheck, cross_check
    from sfsun.dfunctions.immanants import immanant
    from sfsun.dfunctions.symbolic import d_polynomial, d_polynomial_matrix
    from sfsun.errors import SfsunError, SizeError
    from sfsun.experiments.experiment import Experiment
    from sfsun.experiments.photons import Photons
    from sfsun.experiments.symbolic import symbolic_sectors
    from sfsun.files.matrices import read_matrix
    from sfsun.irreps.irrep import BasisState, Irrep, Labels
    from sfsun.progress import show_progress
    from sfsun.results.distributions import Decomposition, Distribution, Scan
    from sfsun.validation.host_check import HostCheck, check_program
    from sfsun.validation.report import OverlapFit, Validation
    from sfsun.validation.results import Results, read_results
    from sfsun.validation.validate import validate

__all__ = [
    "BasisState",
    "BosonState",
    "CrossCheck",
    "Decomposition",
    "Distribution",
    "Experiment",
    "HostCheck",
    "Irrep",
    "Labels",
    "MethodCheck",
    "OverlapFit",
    "Photons",
    "Results",
    "Scan",
    "SfsunError",
    "SizeError",
    "Validation",
    "boson_basis",
    "boson_state",
    "character",
    "check_program",
    "cross_check",
    "d_apply",
    "d_block",
    "d_function",
    "d_matrix",
    "d_polynomial",
    "d_polynomial_matrix",
    "from_angles",
    "immanant",
    "read_matrix",
    "read_results",
    "show_progress",
    "symbolic_sectors",
    "to_angles",
    "transfer_matrix",
    "validate",
]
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
    "experiments.photons": ("Photons",),
    "experiments.experiment": ("Experiment",),
    "results.distributions": ("Decomposition", "Distribution", "Scan"),
    "experiments.symbolic": ("symbolic_sectors",),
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


def __dir__() -> list[str]:
    return [*__all__, "__version__", "plots", "plugin"]
