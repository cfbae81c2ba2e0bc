"""Whatever a user calls a circuit, as a `Circuit`."""

from __future__ import annotations

import copy
import functools
import operator
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from sfsun.circuits import perceval
from sfsun.circuits.blackbird import read_blackbird
from sfsun.circuits.circuit import Circuit, Unbound
from sfsun.circuits.expressions import Value
from sfsun.circuits.factors import Deferred, MatrixFunction, product_of
from sfsun.circuits.operations import Operation, as_gate, bound_values, copied_program, located, read_program
from sfsun.circuits.physical import passive
from sfsun.circuits.xir import read_xir
from sfsun.core import arguments, external
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import MAX_MODES
from sfsun.files import matrices, text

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


class PercevalProcessor(Protocol):
    """A Perceval Processor or Experiment."""

    @property
    def circuit_size(self) -> int: ...


# What is accepted as a circuit: a matrix T[out, in], a circuit or matrix file, a program, or one already loaded.
CircuitLike: TypeAlias = ArrayLike | text.FilePath | Program | PercevalCircuit | Circuit
# Values for free parameters, by their names. SF's own parameters may stand for their names.
Parameters: TypeAlias = Mapping[str, ArrayLike]


def transfer_matrix(
    circuit: CircuitLike,
    *,
    modes: int | None = None,
    parameters: Parameters | None = None,
    nearest: bool = False,
    symbolic: bool = False,
) -> Any:
    """The matrix T of a circuit: a photon that enters mode j leaves in mode i with amplitude T[i, j].

    The preparations and measurements of a program are no part of its matrix. Polarising parts make each mode two, H and
    V.

    Args:
        circuit: An array, an `sf.Program`, a Perceval circuit, a Blackbird or XIR file, or a file that `read_matrix`
            reads.
        modes: The number of modes, since files do not record idle last modes.
        parameters: The values of free parameters, by name.
        nearest: Take the nearest physical matrix. Without this, an array is returned as it is.
        symbolic: Give a SymPy matrix, in which an `sf.Program`'s free parameters without a value stay symbols.

    Returns:
        A complex array of shape (outputs, inputs).

    >>> from sfsun.plugin import sf
    >>> program = sf.Program(2)
    >>> with program.context as q:
    ...     _ = sf.ops.BSgate(program.params("theta"), 0) | (q[0], q[1])
    >>> transfer_matrix(program, parameters={"theta": 0.3}).real.round(3)
    array([[ 0.955, -0.296],
           [ 0.296,  0.955]])
    """
    if arguments.flag("symbolic", symbolic):
        return _as_formula(circuit, modes, parameters, nearest)
    matrix = load_circuit(circuit, modes=modes, parameters=parameters, nearest=nearest).transfer_matrix()
    return passive("circuit", matrix, nearest=True) if nearest else matrix


def load_circuit(
    circuit: CircuitLike, *, modes: int | None = None, parameters: Parameters | None = None, nearest: bool = False
) -> Circuit:
    if modes is not None:
        modes = arguments.integer("modes", modes, 1, MAX_MODES)
    if type(circuit) is np.ndarray and parameters is None:  # by far the commonest, in loops
        return _of_matrix(arguments.matrix("circuit", circuit).copy(), modes)
    values = ParameterValues(parameters)
    if isinstance(circuit, Circuit):
        if values or modes not in (None, len(circuit.matrix)):
            raise SfsunError("circuit is loaded already, so modes and parameters come too late. Give them with it.")
        return circuit
    built = _built(circuit, values, modes, nearest)
    if values:
        bound = bound_values(circuit) if _is_program(circuit) else {}
        built.unbound = _unbound(built, _as_it_is_now(circuit, values), bound, copy.deepcopy(dict(values)), modes)
    return built


def _as_formula(circuit: CircuitLike, modes: int | None, parameters: Parameters | None, nearest: bool) -> Any:
    import sympy

    from sfsun.circuits import formulas

    if not _is_program(circuit):
        raise SfsunError(
            "symbolic=True takes an sf.Program. Load a circuit file with sf.load first, and for a Perceval circuit "
            "call its compute_unitary(use_symbolic=True)."
        )
    program, given = cast(external.SFObject, circuit), ParameterValues(parameters)
    given.used |= set(program.free_params)
    given.require_all_used()
    for name, value in given.items():
        if not isinstance(value, sympy.Expr):
            arguments.real(f"parameters[{name!r}]", value)
    # SF's own parameters may hold values from an earlier run. Only those that are given here count.
    values = {name: sympy.Symbol(name, real=True) for name in program.free_params} | dict(given)
    listed = read_program(program, values, keep_symbols=True)
    modes = None if modes is None else arguments.integer("modes", modes, 1, MAX_MODES)
    return formulas.program_matrix(listed, _mode_count(circuit, listed, modes), nearest)


def _built(circuit: CircuitLike, values: ParameterValues, modes: int | None, nearest: bool) -> Circuit:
    content = _content(circuit, values)
    values.require_all_used()
    if isinstance(content, np.ndarray):
        is_polarising = perceval.are_polarising([((), circuit)])
        return replace(
            _of_matrix(content, 2 * modes if modes and is_polarising else modes), is_polarising=is_polarising
        )
    built = Circuit.empty(_mode_count(circuit, content, modes), nearest)
    for operation in content:
        built.apply(operation)
    return built


def _unbound(
    built: Circuit, circuit: CircuitLike, bound: dict[str, Value], values: dict[str, Value], modes: int | None
) -> Unbound:
    """The `circuit` is our own copy, and `bound` has the values that a program's parameters had in it."""
    again = functools.partial(_load_again, circuit, bound, modes, built.nearest)
    size = None if built.reuse or built.is_polarising else len(built.matrix)
    return Unbound(
        values, again, functools.partial(_matrix_function, circuit, {**bound, **values}, size, built.nearest)
    )


def _load_again(
    circuit: CircuitLike, bound: dict[str, Value], modes: int | None, nearest: bool, parameters: Mapping[str, Value]
) -> Circuit:
    values = ParameterValues({**bound, **parameters})
    built = _built(circuit, values, modes, nearest)
    built.unbound = _unbound(built, circuit, bound, dict(values), modes)
    return built


def _matrix_function(
    circuit: CircuitLike, values: dict[str, Value], size: int | None, nearest: bool, names: Sequence[str]
) -> MatrixFunction | None:
    if size is None:  # a mode is used again, or is two polarisations
        return None
    if perceval.is_circuit(circuit):
        return perceval.matrix_function([(range(size), circuit)], size, values, names)
    deferred = {name: cast(Value, Deferred(operator.itemgetter(name))) for name in names}
    try:
        operations = cast(list[Operation], _content(circuit, ParameterValues(values | deferred)))
        return product_of(size, filter(None, [as_gate(operation, nearest) for operation in operations]))
    except (SfsunError, TypeError):  # a parameter stands in an array, a loop, a preparation or a measurement
        return None


def as_array(name: str, value: CircuitLike) -> Array:
    """An argument that is either a circuit or an array of any shape."""
    is_circuit = isinstance(value, Circuit) or text.is_path(value) or _is_program(value) or _is_perceval(value)
    return transfer_matrix(value) if is_circuit else arguments.complex_array(name, value)


def square_matrices(value: CircuitLike, n: int) -> Array:
    """An argument `U`, as an array of shape (..., n, n)."""
    try:
        array = as_array("U", value)
    except SfsunError:
        if arguments.has_symbols(value):  # asked only now, since it goes through a list entry by entry
            raise SfsunError(
                "U holds symbols, but this call needs numbers. d_polynomial and d_polynomial_matrix take symbols."
            ) from None
        raise
    if array.shape[-2:] != (n, n):
        hint = f" If its last modes are idle, pass transfer_matrix(circuit, modes={n})." if text.is_path(value) else ""
        raise SfsunError(f"U must have shape ({n}, {n}) for an irrep of SU({n}), got {array.shape}.{hint}")
    return array


class ParameterValues(dict[str, Value]):
    """Notes which values were asked for, so that a misspelt name does not pass unseen."""

    def __init__(self, parameters: Parameters | None) -> None:
        if not isinstance(parameters, Mapping | None):
            raise SfsunError(f"parameters must map names to values, got {show(parameters)}.")
        self.used: set[str] = set()
        self.script: _Script | None = None  # that asked for them
        for key, value in (parameters or {}).items():
            name = getattr(key, "name", key)
            if name in self:
                raise SfsunError(f"parameters gives {name} twice, by its name and by itself. Keep one.")
            self[name] = cast(Value, arguments.plain(value))  # the gate that takes a value checks it

    def __getitem__(self, name: str) -> Value:
        self.used.add(name)
        return super().__getitem__(name)

    def require_all_used(self) -> None:
        if unused := sorted(map(str, self.keys() - self.used)):
            raise SfsunError(f"The circuit has no parameter named {', '.join(unused)}. Check the spelling.")


@dataclass(frozen=True)
class _Script:
    """The text of a program's file, as it was when it was read."""

    read: Callable[[str, str, Mapping[str, Value]], list[Operation]]
    text: str
    path: str

    def __fspath__(self) -> str:
        return self.path


def _as_it_is_now(circuit: CircuitLike, parameters: ParameterValues) -> CircuitLike:
    """A fit loads the circuit again. What its owner does to it meanwhile must not reach the experiment."""
    return parameters.script or (copied_program(circuit) if _is_program(circuit) else copy.deepcopy(circuit))


def _is_program(value: object) -> bool:
    return external.is_instance(value, "strawberryfields", "Program")


def _is_perceval(value: object) -> bool:
    return perceval.is_circuit(value) or perceval.is_processor(value)


def _content(circuit: CircuitLike, parameters: ParameterValues) -> Array | list[Operation]:
    if _is_program(circuit):
        parameters.used |= set(cast(external.SFObject, circuit).free_params)  # SymPy drops b from b * 0.0
        return read_program(circuit, parameters)
    if isinstance(circuit, _Script):
        parameters.script = circuit
        return circuit.read(circuit.text, circuit.path, parameters)
    if isinstance(circuit, str | os.PathLike):
        return _from_file(circuit, parameters)
    if perceval.is_processor(circuit):
        raise SfsunError(
            f"circuit is a Perceval {type(circuit).__name__}, whose noise and heralds would be lost. "
            "sfsun.Experiment(processor) takes it whole. For its matrix alone, pass its linear_circuit(), or an "
            "Experiment's unitary_circuit()."
        )
    if perceval.is_circuit(circuit):
        return perceval.circuit_matrix(circuit, parameters)
    return arguments.matrix("circuit", circuit).copy()


def _of_matrix(matrix: Array, modes: int | None) -> Circuit:
    if max(matrix.shape) > MAX_MODES:
        raise SizeError(f"circuit has shape {matrix.shape}; the limit is {MAX_MODES} modes. Drop unused modes.")
    if modes is not None and matrix.shape != (modes, modes):
        raise SfsunError(f"modes={modes}, but the matrix has shape {matrix.shape}. Leave modes out for a matrix.")
    return Circuit(matrix)


def _mode_count(circuit: CircuitLike, operations: list[Operation], stated: int | None) -> int:
    needed: int = getattr(circuit, "init_num_subsystems", 0)  # a program knows its idle modes; a file does not
    for operation in operations:
        with located(operation.where):
            used = arguments.integers("modes", operation.modes, 0, MAX_MODES - 1)
        needed = max(needed, max(used, default=0) + 1)
    if stated is not None and stated < needed:
        raise SfsunError(f"modes={stated}, but the circuit uses {needed} modes. Give at least that many.")
    if not (stated or needed):
        raise SfsunError(f"{circuit!s} holds no operations.")
    return stated or needed


def _from_file(given: text.FilePath, parameters: ParameterValues) -> Array | list[Operation]:
    file, selection = text.split_variable(given)
    path, data = os.fspath(file), text.read_bytes(file)
    script = "" if matrices.is_binary(data, path) else text.decode(data, path)
    read = _reader_of(script, Path(path).suffix.lower())
    if read is None:
        del script  # a large matrix would be held twice
        return matrices.parse_matrix(data, path, selection)
    if selection is not None:
        raise SfsunError(f"{path} is a program, in which {selection!r} selects nothing. Give the path alone.")
    if len(script) > _MAX_SCRIPT_BYTES:
        raise SizeError(f"{path} is over {_MAX_SCRIPT_BYTES >> 20} MiB. Save the circuit's matrix as .npy.")
    return _content(_Script(read, script, path), parameters)


def _reader_of(script: str, suffix: str) -> Callable[[str, str, Mapping[str, Value]], list[Operation]] | None:
    """By the suffix, or else by the content. None for a matrix."""
    if not script:
        return None
    if suffix == ".xbb":
        return read_blackbird
    if suffix == ".xir" or _XIR_STATEMENT.search(script):
        return read_xir
    return read_blackbird if _BLACKBIRD_HEAD.search(script) else None
