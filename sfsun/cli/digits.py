"""Entries of D as text, with only the digits that are right."""

import math

from sfsun.core.arguments import Array
from sfsun.core.tables import Table
from sfsun.dfunctions import accuracy
from sfsun.irreps.irrep import Irrep

# Decimal places, after the leading digit of an entry or of the size that its error is relative to.
_TABLE_PLACES = 6
_PROMISED_PLACES = 9
_EXACT_PLACES = 14
_PLAIN_SIZES = 1e-3, 1e3  # between these, a table needs no exponents


def entry_text(irrep: Irrep, U: Array, value: complex, method: str) -> str:
    if method == "polynomial":
        return str(_rounded(value, 0, _EXACT_PLACES))
    return str(_rounded(value, _error_floor(irrep, U), _PROMISED_PLACES))


def matrix_table(irrep: Irrep, U: Array, values: Array) -> Table:
    floor = _error_floor(irrep, U)
    smallest, largest = _PLAIN_SIZES
    is_plain = smallest <= floor <= largest and abs(values).max() <= largest

    def text(value: complex) -> str:
        if is_plain:
            real, imaginary = (round(part, _TABLE_PLACES) + 0.0 for part in (value.real, value.imag))
            return f"{real: .6f}{imaginary:+.6f}j"
        return f"{_rounded(value, floor, _TABLE_PLACES): .7g}"

    rows = [[str(i), *map(text, row)] for i, row in enumerate(values.tolist())]
    return Table(f"D of {irrep}, in the order of sfsun basis", ["", *map(str, range(irrep.dim))], rows)


def _error_floor(irrep: Irrep, U: Array) -> float:
    """The error of an entry below this size is relative to it, not to the entry."""
    [logarithm] = accuracy.log_floor(irrep.partition, accuracy.singular_values(U[None]), irrep.partition[-1] < 0)
    return math.exp(logarithm)


def _rounded(value: complex, floor: float, places: int) -> complex:
    """To so many places after the leading digit of the value or the floor, whichever is larger."""
    size = max(abs(value), floor)
    if size == 0:
        return 0j
    digits = places - round(math.log10(size))
    return complex(round(float(value.real), digits) + 0.0, round(float(value.imag), digits) + 0.0)  # no −0
