"""The operations of an `sf.Program`, with their parameters as numbers."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from sfsun.circuits import operations
from sfsun.circuits.operations import Operation
from sfsun.core import host
from sfsun.core.errors import SfsunError
from sfsun.core.host import HostObject

_KEYWORDS = ("select", "dark_counts", "mesh", "drop_identity", "tol")  # SF keeps these apart from the parameters


def read_program(program: HostObject, parameters: Mapping[str, object]) -> list[Operation]:
    refuse_time_domain(program)
    return [
        read_command(command.op, [ref.ind for ref in command.reg], f"Operation {number}", parameters)
        for number, command in enumerate(program.circuit)
    ]


def copied_program(program: HostObject) -> HostObject:
    """With operations and arrays of its own. A deep copy would part the free parameters from their values."""
    copied = copy.copy(program)
    copied.circuit = [copy.copy(command) for command in program.circuit]
    for command in copied.circuit:
        command.op = copy.copy(command.op)
        command.op.p = [value.copy() if isinstance(value, np.ndarray | list) else value for value in command.op.p]
    return copied


def bound_values(program: HostObject) -> dict[str, HostObject]:
    """What its free parameters stand for now, by `bind_params` or by default."""
    values = {name: each.default if each.val is None else each.val for name, each in program.free_params.items()}
    return {name: copy.copy(value) for name, value in values.items() if value is not None}


def read_command(op: HostObject, modes: Sequence[int], where: str, parameters: Mapping[str, object]) -> Operation:
    with operations.located(where):
        name = operations.supported(type(op).__name__)
        args = tuple(_evaluate(value, parameters) for value in op.p)
    keywords = {key: getattr(op, key) for key in _KEYWORDS if hasattr(op, key)}
    return Operation(name, tuple(modes), where, args, keywords, dagger=getattr(op, "dagger", False))


def refuse_time_domain(program: HostObject) -> None:
    if host.is_instance(program, "strawberryfields", "TDMProgram"):
        raise SfsunError("A TDMProgram is not supported. Write its time bins as modes of an sf.Program.")


def _evaluate(value: HostObject, parameters: Mapping[str, object]) -> object:
    """Leaves the program's own bindings as they are: SF shares free parameters by name between programs."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array([_evaluate(entry, parameters) for entry in value])
    if not host.is_instance(value, "sympy", "Expr"):
        return value
    sf = host.strawberryfields()
    given = {symbol: parameters[symbol.name] for symbol in value.free_symbols if symbol.name in parameters}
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
