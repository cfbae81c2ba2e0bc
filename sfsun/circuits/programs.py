"""The operations of an `sf.Program`, with their parameters as numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sfsun import host
from sfsun.circuits import operations
from sfsun.circuits.operations import Operation
from sfsun.errors import SfsunError


def read_program(program: Any, parameters: Mapping[str, Any]) -> list[Operation]:
    if host.is_instance(program, "strawberryfields", "TDMProgram"):
        raise SfsunError("A TDMProgram is not supported. Write its time bins as modes of an sf.Program.")
    return [
        read_command(command.op, [ref.ind for ref in command.reg], f"Operation {number}", parameters)
        for number, command in enumerate(program.circuit)
    ]


def read_command(op: Any, modes: Sequence[int], where: str, parameters: Mapping[str, Any]) -> Operation:
    op = getattr(op, "original", op)  # the "sun" compiler wraps operations
    with operations.located(where):
        name = operations.supported(type(op).__name__)
        args = tuple(_evaluate(value, parameters) for value in op.p)
    keywords = {
        key: getattr(op, key) for key in ("select", "dark_counts", "mesh", "drop_identity", "tol") if hasattr(op, key)
    }
    return Operation(name, tuple(modes), where, args, keywords, getattr(op, "dagger", False))


def _evaluate(value: Any, parameters: Mapping[str, Any]) -> Any:
    """Leaves the program's own bindings as they are: SF shares free parameters by name between programs."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array([_evaluate(entry, parameters) for entry in value])
    if not host.is_instance(value, "sympy", "Expr"):
        return value
    sf = host.strawberryfields()
    given = {symbol: parameters[symbol.name] for symbol in value.free_symbols if symbol.name in parameters}
    try:
        result = sf.parameters.par_evaluate(value.subs(given))
        return result if np.ndim(result) else complex(result) if np.iscomplexobj(result) else float(result)
    except (sf.parameters.ParameterError, TypeError):
        if value.atoms(sf.parameters.MeasuredParameter):
            raise SfsunError(f'{value} depends on a measurement; run the program on sf.Engine("sun").') from None
        raise SfsunError(
            f"The parameter {value} has no value. Give it in parameters={{name: value}}, or in the engine's args."
        ) from None
