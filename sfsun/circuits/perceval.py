"""The matrix of a Perceval circuit, or of the components of a Perceval Experiment. Perceval is never imported."""

import cmath
import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from sfsun.circuits.factors import Deferred, MatrixFunction, Numbers, as_function, product_of
from sfsun.core import arguments, external
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import MAX_MODES

PercevalObject: TypeAlias = Any  # its class cannot be named without importing Perceval
Placed: TypeAlias = tuple[Sequence[int], PercevalObject]  # a component, and the modes that it acts on


def is_circuit(value: object) -> bool:
    return hasattr(type(value), "compute_unitary")


def is_processor(value: object) -> bool:
    """Whether it is a Processor or an Experiment, which hold more than a circuit."""
    return hasattr(type(value), "linear_circuit") or hasattr(type(value), "unitary_circuit")


def are_polarising(components: Sequence[Placed]) -> bool:
    return any(getattr(component, "requires_polarization", False) for _, component in components)


def circuit_matrix(circuit: PercevalObject, parameters: Mapping[str, object]) -> Array:
    return components_matrix([(range(circuit.m), circuit)], circuit.m, parameters)


def components_matrix(
    components: Sequence[Placed], modes: int, parameters: Mapping[str, object], phase_step: float = 0.0
) -> Array:
    """T[out, in], with the phase shifters set to whole multiples of a `phase_step` other than 0.

    With polarising parts, each mode is two: its H, and then its V.
    """
    if modes > MAX_MODES:
        raise SizeError(f"circuit has {modes} modes; the limit is {MAX_MODES}. Drop unused modes.")
    for part in elementary_parts(components):
        _require_supported(part)
    if parameters or phase_step:
        components = copy.deepcopy(components)  # the user's stay as they are
    _bind(components, parameters)

    sides = 2 if are_polarising(components) else 1
    matrix = np.eye(sides * modes, dtype=np.complex128)
    for places, component in components:
        if phase_step:
            component.apply_phase_noise(0, phase_step)
        rows, own = [sides * mode + side for mode in places for side in range(sides)], _own_matrix(component)
        matrix[rows] = np.kron(own, np.eye(len(rows) // len(own))) @ matrix[rows]
    return matrix


def matrix_function(
    components: Sequence[Placed], modes: int, parameters: Mapping[str, object], names: Sequence[str]
) -> MatrixFunction:
    """`components_matrix` for other values of the parameters with these names."""
    components = copy.deepcopy(components)
    _bind(components, parameters)
    gates = []
    for places, component in components:
        for own, part in component if is_circuit(component) else [(range(len(places)), component)]:
            gates.append(([places[k] for k in own], _gate(part, names)))
    return product_of(modes, gates)


def _gate(part: PercevalObject, names: Sequence[str]) -> Array | Deferred:
    symbols = part.get_parameters(all_params=True)
    if not (varied := [symbol for symbol in symbols if symbol.name in names and not symbol.fixed]):
        return _own_matrix(part)
    phase = None
    if external.is_instance(part, "perceval", "PS") and not float(part.param("max_error")):
        formula = part.param("phi")  # of a heater's current, say
        if external.is_instance(formula, "perceval", "Expression"):
            by_name = {symbol.name: symbol for symbol in formula.parameters}
            symbols = [by_name[each.name] for each in formula.spv.free_symbols]
            phase = as_function(formula.spv, list(formula.spv.free_symbols))

    def matrix(numbers: Numbers) -> Array:
        for symbol in varied:
            _set(symbol, numbers[symbol.name])
        if phase is None:
            return _own_matrix(part)
        return np.array([[cmath.exp(1j * arguments.real(f"The phase {formula.name}", phase(*map(float, symbols))))]])

    return Deferred(matrix)


def elementary_parts(components: Sequence[Placed]) -> Iterator[PercevalObject]:
    for _, component in components:
        if is_circuit(component):
            yield from (part for _, part in component)
        else:
            yield component


def _is_loss(component: PercevalObject) -> bool:
    return external.is_instance(component, "perceval", "LC")


def _require_supported(part: PercevalObject) -> None:
    kind = type(part).__name__
    if not (is_circuit(part) or _is_loss(part)):
        raise SfsunError(f"circuit has a {kind}, which is neither a unitary nor a loss (LC). Take it out.")


def _bind(components: Sequence[Placed], parameters: Mapping[str, object]) -> None:
    symbols = [symbol for part in elementary_parts(components) for symbol in part.get_parameters()]
    for symbol in symbols:
        if symbol.name in parameters:
            _set(symbol, parameters[symbol.name])
    if unset := sorted({symbol.name for symbol in symbols if not symbol.defined}):
        raise SfsunError(
            f"circuit has unset parameters: {', '.join(unset)}. Set them, or give parameters={{{unset[0]!r}: ...}}."
        )


def _set(symbol: PercevalObject, given: object) -> None:
    value = arguments.real(f"The parameter {symbol.name}", given)
    try:
        symbol.set_value(value)
    except ValueError:
        raise SfsunError(f"The parameter {symbol.name} must lie within {symbol.bounds}, got {value}.") from None


def _own_matrix(component: PercevalObject) -> Array:
    if _is_loss(component):
        loss = arguments.real("The loss of an LC", float(component.param("loss")), 0, 1)
        return np.sqrt([[1 - loss]])
    try:
        unitary = component.compute_unitary()
    except (RuntimeError, TypeError, ValueError) as error:
        raise SfsunError(f"Perceval gives no matrix for the {type(component).__name__} in circuit: {error}") from None
    return arguments.matrix("circuit", np.asarray(unitary))
