"""A circuit as a function of some of its parameters, for a fit that needs it thousands of times.

To read a circuit takes a millisecond or more. So it is read once, with `Deferred` values in place of those parameters.
The gates that do not depend on them are multiplied out, and only the others are made anew.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sfsun.core.arguments import Array

Numbers: TypeAlias = Mapping[str, float]  # of the parameters that vary
MatrixFunction: TypeAlias = Callable[[Numbers], Array]
Gate: TypeAlias = tuple[Sequence[int], "Array | Deferred"]  # the modes that it acts on, and its matrix


class Deferred:
    """A value that follows from the parameters, once they are known."""

    def __init__(self, at: Callable[[Numbers], Any]) -> None:
        self.at = at


def any_deferred(values: Iterable[object]) -> bool:
    return Deferred in map(type, values)


def as_function(expression: Any, symbols: Sequence[Any]) -> Callable[..., complex]:
    """A SymPy expression as a function of the symbols' values. SymPy itself would take half a millisecond each time."""
    import sympy

    plain = [sympy.Dummy() for _ in symbols]
    function = sympy.lambdify(plain, expression.xreplace(dict(zip(symbols, plain))), "numpy")

    def value(*numbers: float) -> complex:
        try:
            with np.errstate(all="raise"):
                return complex(function(*numbers))
        except (ArithmeticError, NameError):  # the root of a negative number, or a function that NumPy lacks
            return complex(expression.subs(dict(zip(symbols, numbers))).evalf())  # a gate refuses what is not finite

    return value


def applied(function: Callable[..., Any], *values: object) -> Any:
    """`function(*values)`, which is itself deferred if any of them is."""
    if not any_deferred(values):
        return function(*values)
    return Deferred(
        lambda numbers: function(*[each.at(numbers) if type(each) is Deferred else each for each in values])
    )


class _Step(NamedTuple):
    rows: Array | slice
    gate: Array | Deferred


def product_of(modes: int, gates: Iterable[Gate]) -> MatrixFunction:
    """T[out, in] of these gates, the first of which acts first."""
    steps: list[_Step] = []
    for varies, run in itertools.groupby(gates, lambda gate: isinstance(gate[1], Deferred)):
        steps += [_Step(_rows(places), gate) for places, gate in (run if varies else [_joined(list(run))])]
    start = np.eye(modes, dtype=np.complex128)
    if steps and isinstance(first := steps[0].gate, np.ndarray):
        rows, _ = steps.pop(0)
        start[rows] = first @ start[rows]

    def matrix_at(numbers: Numbers) -> Array:
        matrix = start.copy()
        for rows, gate in steps:
            matrix[rows] = (gate.at(numbers) if isinstance(gate, Deferred) else gate).dot(matrix[rows])
        return matrix

    return matrix_at


def _joined(gates: Sequence[Gate]) -> Gate:
    """Fixed gates as one, on all the modes that they touch."""
    touched = sorted({mode for places, _ in gates for mode in places})
    matrix = np.eye(len(touched), dtype=np.complex128)
    for places, gate in gates:
        rows = np.searchsorted(touched, places)
        matrix[rows] = np.asarray(gate) @ matrix[rows]
    return touched, matrix


def _rows(places: Sequence[int]) -> Array | slice:
    """A slice is much the quicker index."""
    is_range = list(places) == list(range(places[0], places[0] + len(places)))
    return slice(places[0], places[0] + len(places)) if is_range else np.array(places)
