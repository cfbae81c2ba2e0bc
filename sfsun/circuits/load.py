"""Whatever a user calls a circuit, as a `Circuit`."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sfsun import arguments, host
from sfsun.arguments import Array, show
from sfsun.circuits.blackbird import read_blackbird
from sfsun.circuits.circuit import Circuit
from sfsun.circuits.operations import Operation, located
from sfsun.circuits.physical import passive
from sfsun.circuits.programs import read_program
from sfsun.circuits.xir import read_xir
from sfsun.errors import SfsunError, SizeError
from sfsun.files import matrices, text
from sfsun.limits import MAX_MODES

_MAX_SCRIPT_BYTES = 16 * 2**20
_XIR_STATEMENT = re.compile(r"\|\s*\[[^\[\]]*\]\s*;")
_BLACKBIRD_HEAD = re.compile(r"^ *version +\d|^ *\w+(gate|Channel|Fock)\(.*\) *\|", re.MULTILINE)


class Program(Protocol):
    """An `sf.Program`. It is described and not imported, since importing SF takes seconds."""

    @property
    def init_num_subsystems(self) -> int: ...


class PercevalCircuit(Protocol):
    """A Perceval circuit or component."""

    def compute_unitary(self) -> ArrayLike: ...


# What is accepted as a circuit: a matrix T[out, in], a circuit or matrix file, a program, or one already loaded.
CircuitLike: TypeAlias = ArrayLike | text.FilePath | Program | PercevalCircuit | Circuit


def transfer_matrix(
    circuit: Any, *, modes: int | None = None, parameters: Mapping[str, Any] | None = None, nearest: bool = False
) -> Array:
    """The matrix T[out, in] of an array, an `sf.Program`, a Perceval circuit, or a circuit or matrix file.

    `modes` states the mode count, since files do not record idle last modes. `parameters` gives values to free
    parameters by name. `nearest` takes the nearest physical matrix; without it an array is returned as it is.

    >>> from sfsun.plugin import sf
    >>> program = sf.Program(2)
    >>> with program.context as q:
    ...     _ = sf.ops.BSgate(program.params("theta"), 0) | (q[0], q[1])
    >>> transfer_matrix(program, parameters={"theta": 0.3}).real.round(3)
    array([[ 0.955, -0.296],
           [ 0.296,  0.955]])
    """
    matrix = load_circuit(circuit, modes=modes, parameters=parameters, nearest=nearest).transfer_matrix()
    return passive("circuit", matrix, nearest=True) if nearest else matrix


def load_circuit(
    circuit: Any, *, modes: int | None = None, parameters: Mapping[str, Any] | None = None, nearest: bool = False
) -> Circuit:
    if isinstance(circuit, Circuit):
        return circuit
    modes = None if modes is None else arguments.integer("modes", modes, 1, MAX_MODES)
    if not isinstance(parameters, Mapping | None):
        raise SfsunError(f"parameters must map names to values, got {show(parameters)}.")
    values = _Parameters({getattr(key, "name", key): value for key, value in (parameters or {}).items()})
    content, least = _content(circuit, values)
    if unused := sorted(map(str, values.keys() - values.used)):
        raise SfsunError(f"The circuit has no parameter named {', '.join(unused)}. Check the spelling.")
    if isinstance(content, np.ndarray):
        if max(content.shape) > MAX_MODES:
            raise SizeError(f"circuit has shape {content.shape}; the limit is {MAX_MODES} modes. Drop unused modes.")
        if modes is not None and content.shape != (modes, modes):
            raise SfsunError(f"modes={modes}, but the matrix has shape {content.shape}. Leave modes out for a matrix.")
        return Circuit(content)
    for operation in content:
        with located(operation.where):
            least = max(least, 1 + max(arguments.integers("modes", operation.modes, 0, MAX_MODES - 1), default=0))
    if modes is not None and modes < least:
        raise SfsunError(f"modes={modes}, but the circuit uses {least} modes. Give at least that many.")
    if not (modes or least):
        raise SfsunError(f"{circuit} holds no operations.")
    built = Circuit.empty(modes or least, nearest)
    for operation in content:
        built.apply(operation)
    return built


def as_array(name: str, value: Any) -> Array:
    """An argument that is either a circuit or an array of any shape."""
    is_circuit = isinstance(value, Circuit) or text.is_path(value) or _is_program(value) or _is_perceval(value)
    return transfer_matrix(value) if is_circuit else arguments.complex_array(name, value)


def square_matrices(value: Any, n: int) -> Array:
    """An argument `U`, as an array of shape (..., n, n)."""
    array = as_array("U", value)
    if array.shape[-2:] != (n, n):
        hint = f" If its last modes are idle, pass transfer_matrix(circuit, modes={n})." if text.is_path(value) else ""
        raise SfsunError(f"U must have shape ({n}, {n}) for an irrep of SU({n}), got {array.shape}.{hint}")
    return array


class _Parameters(dict[str, Any]):
    """Notes which values were asked for, so that a misspelt name does not pass unseen."""

    def __init__(self, values: dict[str, Any]) -> None:
        super().__init__(values)
        self.used: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.used.add(name)
        return super().__getitem__(name)


def _is_program(value: object) -> bool:
    return host.is_instance(value, "strawberryfields", "Program")


def _is_perceval(value: object) -> bool:
    return hasattr(value, "compute_unitary") or hasattr(value, "linear_circuit")


def _content(circuit: Any, parameters: Mapping[str, Any]) -> tuple[Array | list[Operation], int]:
    if _is_program(circuit):
        return read_program(circuit, parameters), circuit.init_num_subsystems
    if text.is_path(circuit):
        return _from_file(os.fspath(circuit), parameters), 0
    if _is_perceval(circuit):
        circuit = _from_perceval(circuit)
    return arguments.matrix("circuit", circuit).copy(), 0


def _from_file(path: str, parameters: Mapping[str, Any]) -> Array | list[Operation]:
    data, suffix = text.read_bytes(path), Path(path).suffix.lower()
    if not matrices.is_binary(data, path):
        script = text.decode(data, path)
        is_blackbird = suffix == ".xbb" or (suffix != ".xir" and _BLACKBIRD_HEAD.search(script))
        is_xir = suffix == ".xir" or (suffix != ".xbb" and _XIR_STATEMENT.search(script))
        if is_blackbird or is_xir:
            if len(script) > _MAX_SCRIPT_BYTES:
                raise SizeError(f"{path} is over {_MAX_SCRIPT_BYTES >> 20} MiB. Save the circuit's matrix as .npy.")
            return (read_xir if is_xir else read_blackbird)(script, path, parameters)
    return matrices.parse_matrix(data, path)


def _from_perceval(circuit: Any) -> Array:
    if not hasattr(circuit, "compute_unitary"):
        raise SfsunError(
            f"circuit is a Perceval {type(circuit).__name__}, whose noise and heralds would be lost. Pass its "
            "linear_circuit(), and give those to Photons and Experiment."
        )
    if getattr(circuit, "requires_polarization", False) or not getattr(circuit, "defined", True):
        raise SfsunError("circuit has polarising parts or unset parameters. Set them, or pass its compute_unitary().")
    return np.array(circuit.compute_unitary(), np.complex128)
