"""The operations we understand, by their SF names, and the matrices of the gates as T[out, in]."""

import cmath
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, show
from sfsun.circuits.physical import passive
from sfsun.errors import SfsunError

_REQUIRED = object()

GATES: dict[str, dict[str, Any]] = {
    "Rgate": {"theta": _REQUIRED},
    "Fouriergate": {"theta": math.pi / 2},  # SF saves the angle
    "BSgate": {"theta": math.pi / 4, "phi": 0.0},
    "MZgate": {"phi_in": _REQUIRED, "phi_ex": _REQUIRED},
    "sMZgate": {"phi_in": _REQUIRED, "phi_ex": _REQUIRED},
    "Interferometer": {"U": _REQUIRED, "mesh": None, "drop_identity": None, "tol": None},
    "LossChannel": {"T": _REQUIRED},
    "PassiveChannel": {"T": _REQUIRED},
}
PREPARATIONS: dict[str, dict[str, Any]] = {
    "Vacuum": {},
    "Fock": {"n": 0},
    "Ket": {"state": _REQUIRED},
    "Photon": {"state": _REQUIRED, "n": 1},
    "IrrepState": {"pattern": _REQUIRED, "chain": _REQUIRED},
}
MEASUREMENTS: dict[str, dict[str, Any]] = {
    "MeasureFock": {"select": None, "dark_counts": None},
    "MeasureThreshold": {"select": None},
}
_SIGNATURES = GATES | PREPARATIONS | MEASUREMENTS
_ALIASES = {"Vac": "Vacuum", "Fourier": "Fouriergate", "Measure": "MeasureFock"}


@dataclass(frozen=True)
class Operation:
    """One statement of a circuit. `where` places it for messages."""

    name: str
    modes: tuple[Any, ...]
    where: str
    args: tuple[Any, ...] = ()
    keywords: Mapping[str, Any] = field(default_factory=dict)
    dagger: bool = False


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put the place in front of any error's message."""
    try:
        yield
    except SfsunError as error:
        raise type(error)(f"{where}: {error}") from None


def supported(name: str) -> str:
    """The name in our tables."""
    name = _ALIASES.get(name, name)
    if name not in _SIGNATURES:
        raise SfsunError(
            f"{name} is not supported. sfsun takes only these passive gates, preparations and photon counts: "
            f"{', '.join(_SIGNATURES)}."
        )
    return name


def bind(name: str, operation: Operation) -> dict[str, Any]:
    """The operation's parameters by name, defaults filled in."""
    signature = _SIGNATURES[name]
    given = dict(zip(signature, operation.args))
    bound = signature | given | dict(operation.keywords)
    surplus = len(given) < len(operation.args) or len(bound) > len(signature) or given.keys() & operation.keywords
    if surplus or any(value is _REQUIRED for value in bound.values()):
        got = [*map(show, operation.args), *(f"{key}={show(value)}" for key, value in operation.keywords.items())]
        raise SfsunError(f"{name} takes ({', '.join(signature)}), got ({', '.join(got)}).")
    if operation.dagger and (name not in GATES or name.endswith("Channel")):
        raise SfsunError(f"{name} has no inverse; only unitary gates do.")
    return bound


def gate_matrix(name: str, bound: Mapping[str, Any], nearest: bool) -> Array:
    if name == "LossChannel":
        return np.array([[math.sqrt(arguments.real("The transmission T of LossChannel", bound["T"], 0, 1))]])
    if name in _FROM_ANGLES:
        return np.array(_FROM_ANGLES[name](*(arguments.real(f"{key} of {name}", bound[key]) for key in bound)))
    lossless = name == "Interferometer"
    matrix = arguments.matrix(f"The matrix of {name}", bound["U" if lossless else "T"], square=True)
    return passive(name, matrix, nearest=nearest, lossless=lossless)


def _phase(theta: float) -> list[list[complex]]:
    return [[cmath.exp(1j * theta)]]


def _beamsplitter(theta: float, phi: float) -> list[list[complex]]:
    reflected = cmath.rect(math.sin(theta), phi)
    return [[math.cos(theta), -reflected.conjugate()], [reflected, math.cos(theta)]]


def _mach_zehnder(phi_in: float, phi_ex: float) -> list[list[complex]]:
    v, u = cmath.exp(1j * phi_in), cmath.exp(1j * phi_ex)
    return [[u * (v - 1) / 2, 0.5j * (1 + v)], [0.5j * u * (1 + v), (1 - v) / 2]]


def _symmetric_mach_zehnder(a: float, b: float) -> list[list[complex]]:
    sin, cos = (cmath.rect(f((a - b) / 2), (a + b) / 2) for f in (math.sin, math.cos))
    return [[sin, cos], [cos, -sin]]


_FROM_ANGLES: dict[str, Callable[..., list[list[complex]]]] = {
    "Rgate": _phase,
    "Fouriergate": _phase,
    "BSgate": _beamsplitter,
    "MZgate": _mach_zehnder,
    "sMZgate": _symmetric_mach_zehnder,
}
