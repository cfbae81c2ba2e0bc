"""The operations we understand, by their SF names, and the matrices of the gates as T[out, in]."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sfsun.circuits.factors import Gate, any_deferred, applied, as_function
from sfsun.circuits.physical import EXACT, NEAREST_HINT, ROUNDING, passive, unitarity_error
from sfsun.core import arguments, external
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.core.external import SFObject

# An operation's parameters by name, as a file or a program gave them; each is checked where it is used.
Bound: TypeAlias = Mapping[str, Any]

_REQUIRED = object()
_MOST_DARK_COUNTS = 100  # per shot; beyond, this is no photon counting
_EPSILON = float(np.finfo(float).eps)

GATES: dict[str, dict[str, object]] = {
    "Rgate": {"theta": _REQUIRED},
    "Fouriergate": {"theta": math.pi / 2},  # SF saves the angle
    "BSgate": {"theta": math.pi / 4, "phi": 0.0},
    "MZgate": {"phi_in": _REQUIRED, "phi_ex": _REQUIRED},
    "sMZgate": {"phi_in": _REQUIRED, "phi_ex": _REQUIRED},
    "Interferometer": {"U": _REQUIRED, "mesh": None, "drop_identity": None, "tol": None},
    "LossChannel": {"T": _REQUIRED},
    "PassiveChannel": {"T": _REQUIRED},
}
# Gaussian light. The gates among these count as preparations too, as we take them only on the vacuum.
SOURCE_GATES = ("S2gate", "Sgate", "Dgate")
SOURCES: dict[str, dict[str, object]] = {
    **{name: {"r": _REQUIRED, "phi": 0.0} for name in SOURCE_GATES},
    "Squeezed": {"r": 0.0, "p": 0.0},
    "Coherent": {"r": 0.0, "phi": 0.0},
    "Thermal": {"n": 0.0},
}
PREPARATIONS: dict[str, dict[str, object]] = SOURCES | {
    "Vacuum": {},
    "Fock": {"n": 0},
    "Ket": {"state": _REQUIRED},
    "Photon": {"state": _REQUIRED, "n": 1},
    "IrrepState": {"pattern": _REQUIRED, "chain": _REQUIRED},
    "Bosons": {"occupations": _REQUIRED, "amplitudes": _REQUIRED},  # what IrrepState makes of a BosonState
}
MEASUREMENTS: dict[str, dict[str, object]] = {
    "MeasureFock": {"select": None, "dark_counts": None},
    "MeasureThreshold": {"select": None},
}
CHANNELS = ("LossChannel", "PassiveChannel")
_SIGNATURES = GATES | PREPARATIONS | MEASUREMENTS
_ALIASES = {"Vac": "Vacuum", "Fourier": "Fouriergate", "Measure": "MeasureFock"}
_MESHES = (
    "rectangular",
    "rectangular_phase_end",
    "rectangular_symmetric",
    "rectangular_compact",
    "triangular",
    "triangular_compact",
    "sun_compact",
)


@dataclass(frozen=True)
class Operation:
    """One statement of a circuit. `where` places it for messages."""

    name: str
    modes: tuple[Any, ...]
    where: str
    args: tuple[Any, ...] = ()
    keywords: Bound = field(default_factory=dict)
    dagger: bool = False


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put the place in front of any error's message."""
    try:
        yield
    except SfsunError as error:
        raise type(error)(f"{where}: {error}" if where else str(error)) from None


def supported(name: str) -> str:
    """The name in our tables."""
    name = _ALIASES.get(name, name)
    if name not in _SIGNATURES:
        raise SfsunError(
            f"{name} is not supported. sfsun takes only these gates, preparations and photon counts: "
            f"{', '.join(_SIGNATURES)}."
        )
    return name


def bind(name: str, operation: Operation) -> Bound:
    """The operation's parameters by name, defaults filled in."""
    signature = _SIGNATURES[name]
    positional = dict(zip(signature, operation.args))
    bound = signature | positional | dict(operation.keywords)
    too_many = len(operation.args) > len(signature)
    unknown = len(bound) > len(signature)
    repeated = not positional.keys().isdisjoint(operation.keywords)
    missing = any(value is _REQUIRED for value in bound.values())
    if too_many or unknown or repeated or missing:
        got = [*map(show, operation.args), *(f"{key}={show(value)}" for key, value in operation.keywords.items())]
        raise SfsunError(f"{name} takes ({', '.join(signature)}), got ({', '.join(got)}).")
    if operation.dagger and (name not in (*GATES, *SOURCE_GATES) or name in CHANNELS):
        raise SfsunError(f"{name} has no inverse; only unitary gates do.")
    return bound


def dark_means(value: ArrayLike) -> Array:
    """Checked `dark_counts`: one number, or a row of them."""
    means = arguments.real_array("dark_counts", value)
    if means.ndim > 1 or not ((means >= 0) & (means <= _MOST_DARK_COUNTS)).all():
        raise SfsunError(
            f"dark_counts must be a mean from 0 to {_MOST_DARK_COUNTS} per shot, or one for each detector; got "
            f"{show(value)}. Multiply a rate by the length of the coincidence window."
        )
    return means


def gate_matrix(name: str, bound: Bound, nearest: bool) -> Array:
    if name == "Interferometer":
        return _interferometer(bound, nearest)
    if name == "PassiveChannel":
        matrix = arguments.matrix("The matrix of PassiveChannel", bound["T"], square=True)
        return passive(name, matrix, nearest=nearest)
    if name == "LossChannel":
        transmission = arguments.real("The transmission T of LossChannel", bound["T"], 0, 1)
        return np.array([[math.sqrt(transmission)]])
    angles = [arguments.real(f"{key} of {name}", value) for key, value in bound.items()]
    return np.array(_FROM_ANGLES[name](*angles))


def as_gate(operation: Operation, nearest: bool) -> Gate | None:
    """For an operation that may hold deferred values. None for a preparation or a measurement, which must hold none."""
    name = supported(operation.name)
    bound, modes = bind(name, operation), arguments.integers("modes", operation.modes)
    if name not in GATES:
        entries = (entry for value in bound.values() for entry in np.ravel(np.asarray(value, object)))
        if any_deferred(entries):
            raise SfsunError(f"{name} depends on a parameter.")
        return None

    def matrix(*values: object) -> Array:
        try:
            gate = gate_matrix(name, dict(zip(bound, values)), nearest)
        except SfsunError as error:
            raise type(error)(f"{operation.where}: {error}") from None
        return gate.conj().T if operation.dagger else gate

    return modes, applied(matrix, *bound.values())


def leak(channel: Array) -> Array:
    """Rows L with L†L = 1 − T†T: the amplitudes with which a channel T passes light to the environment."""
    if len(channel) == 1:
        amplitude = abs(channel.item())
        lost = (1 - amplitude) * (1 + amplitude)
        return np.array([[math.sqrt(lost) if lost > 2 * _EPSILON else 0.0]])
    _, kept, directions = np.linalg.svd(channel)
    lossy = kept < 1 - EXACT
    return np.sqrt((1 - kept[lossy]) * (1 + kept[lossy]))[:, None] * directions[lossy]


def _interferometer(bound: Bound, nearest: bool) -> Array:
    """Every mesh makes the same matrix. `tol` is how far from unitary that may be, as in SF."""
    matrix = arguments.matrix("The matrix of Interferometer", bound["U"], square=True)
    if bound["mesh"] is not None:
        arguments.choice("mesh of Interferometer", bound["mesh"], _MESHES)
    if bound["drop_identity"] is not None:
        arguments.flag("drop_identity of Interferometer", bound["drop_identity"])
    tolerance = ROUNDING if bound["tol"] is None else arguments.real("tol of Interferometer", bound["tol"], 0)
    if nearest or tolerance == ROUNDING:
        return passive("Interferometer", matrix, nearest=nearest, lossless=True)
    error = unitarity_error(matrix)
    if error > max(tolerance, EXACT):
        raise SfsunError(
            f"Interferometer is not unitary within tol={tolerance:g}: U†U − 1 has an entry of {error:.3g}. "
            + NEAREST_HINT
        )
    return passive("Interferometer", matrix, nearest=True, lossless=True)


def _turn(angle: float) -> complex:
    """e^(i angle), exact at multiples of π/2, so that a swap leaves nothing behind."""
    rounding = _EPSILON * min(abs(angle), 2 * math.pi)
    cos, sin = math.cos(angle), math.sin(angle)
    return complex(cos if abs(cos) >= rounding else 0, sin if abs(sin) >= rounding else 0)


def _phase(theta: float) -> list[list[complex]]:
    return [[_turn(theta)]]


def _beamsplitter(theta: float, phi: float) -> list[list[complex]]:
    turn = _turn(theta)
    transmitted, reflected = turn.real, turn.imag * _turn(phi)
    return [[transmitted, -reflected.conjugate()], [reflected, transmitted]]


def _mach_zehnder(phi_in: float, phi_ex: float) -> list[list[complex]]:
    """The symmetric gate at (phi_in, 0), times i, after a phase on the first input."""
    [[bar, cross], _] = _symmetric_mach_zehnder(phi_in, 0)
    outer = _turn(phi_ex)
    return [[1j * bar * outer, 1j * cross], [1j * cross * outer, -1j * bar]]


def _symmetric_mach_zehnder(a: float, b: float) -> list[list[complex]]:
    common, difference = _turn((a + b) / 2), _turn((a - b) / 2)
    bar, cross = common * difference.imag, common * difference.real
    return [[bar, cross], [cross, -bar]]


_FROM_ANGLES: dict[str, Callable[..., list[list[complex]]]] = {
    "Rgate": _phase,
    "Fouriergate": _phase,
    "BSgate": _beamsplitter,
    "MZgate": _mach_zehnder,
    "sMZgate": _symmetric_mach_zehnder,
}


# The operations of an `sf.Program`, with their parameters as numbers.

_KEYWORDS = ("select", "dark_counts", "mesh", "drop_identity", "tol")  # SF keeps these apart from the parameters


def read_program(program: SFObject, parameters: Mapping[str, object], keep_symbols: bool = False) -> list[Operation]:
    refuse_time_domain(program)
    return [
        read_command(command.op, [ref.ind for ref in command.reg], f"Operation {number}", parameters, keep_symbols)
        for number, command in enumerate(program.circuit)
    ]


def copied_program(program: SFObject) -> SFObject:
    """With operations and arrays of its own. A deep copy would part the free parameters from their values."""
    copied = copy.copy(program)
    copied.circuit = [copy.copy(command) for command in program.circuit]
    for command in copied.circuit:
        command.op = copy.copy(command.op)
        command.op.p = [value.copy() if isinstance(value, np.ndarray | list) else value for value in command.op.p]
    return copied


def bound_values(program: SFObject) -> dict[str, SFObject]:
    """What its free parameters stand for now, by `bind_params` or by default."""
    values = {name: each.default if each.val is None else each.val for name, each in program.free_params.items()}
    return {name: copy.copy(value) for name, value in values.items() if value is not None}


def read_command(
    op: SFObject, modes: Sequence[int], where: str, parameters: Mapping[str, object], keep_symbols: bool = False
) -> Operation:
    with located(where):
        name = supported(type(op).__name__)
        args = tuple(_evaluate(value, parameters, keep_symbols) for value in op.p)
    keywords = {key: getattr(op, key) for key in _KEYWORDS if hasattr(op, key)}
    return Operation(name, tuple(modes), where, args, keywords, dagger=getattr(op, "dagger", False))


def refuse_time_domain(program: SFObject) -> None:
    if external.is_instance(program, "strawberryfields", "TDMProgram"):
        raise SfsunError("A TDMProgram is not supported. Write its time bins as modes of an sf.Program.")


def _evaluate(value: SFObject, parameters: Mapping[str, object], keep_symbols: bool) -> object:
    """Leaves the program's own bindings as they are: SF shares free parameters by name between programs."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array([_evaluate(entry, parameters, keep_symbols) for entry in value])
    if not external.is_instance(value, "sympy", "Expr"):
        return value
    sf = external.strawberryfields()
    given = {symbol: parameters[symbol.name] for symbol in value.free_symbols if symbol.name in parameters}
    if any_deferred(given.values()):
        return applied(as_function(value, list(given)), *given.values())
    if (
        keep_symbols
        and len(given) == len(value.free_symbols)
        and (formula := value.subs(given, simultaneous=True)).free_symbols
    ):
        return formula
    try:
        result = sf.parameters.par_evaluate(value.subs(given))
        if np.ndim(result):
            return result
        return complex(result) if np.iscomplexobj(result) else float(result)
    except (sf.parameters.ParameterError, TypeError):
        if value.atoms(sf.parameters.MeasuredParameter) - given.keys():
            raise SfsunError(
                f'{value} depends on a measurement; run the program on sf.Engine("sun"), and measure that mode first.'
            ) from None
        raise SfsunError(
            f"The parameter {value} has no value. Give it in parameters={{name: value}}, or in the engine's args."
        ) from None
