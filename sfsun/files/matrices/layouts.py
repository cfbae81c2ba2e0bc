"""How the numbers of a table make up a matrix: as they stand, transposed, or as real and imaginary parts."""

from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError

_ALONG_ROWS = ("stacked", "alternating-rows")
_ALONG_COLUMNS = ("side-by-side", "alternating-columns")
LAYOUTS = ("as-is", "transposed", *_ALONG_ROWS, *_ALONG_COLUMNS)

_PRINTED = 0.02  # how far from unitary a unitary may be that was printed with two or three digits
_EXACT = 1e-9  # and one that was saved with all its digits
_SPREAD = 1e3  # rounding does not leave one part of U†U so much further off than the other


class Table(NamedTuple):
    """Numbers as a file has them. `doubt` says why they may not be meant as they stand, and what would settle it."""

    values: Array
    doubt: str | None = None


def arranged(table: Table, layout: str | None, source: str) -> Array:
    """The matrix. `source` is the file and its variable, as the user would write them."""
    if layout is None:
        if doubt := table.doubt or _hidden_parts(table.values, source):
            raise SfsunError(
                f"{source}: {doubt} To take the numbers as they stand, write {source}:as-is (or layout='as-is')."
            )
        return table.values
    if layout == "as-is":
        return table.values
    if layout == "transposed":
        return table.values.T
    axis, lines = (0, "rows") if layout in _ALONG_ROWS else (1, "columns")
    if table.values.imag.any() or table.values.shape[axis] % 2:
        raise SfsunError(
            f"{source}: the layout {layout} needs real numbers, in an even number of {lines}. Leave it out."
        )
    return _joined(table.values.real, layout)


def _joined(parts: Array, layout: str) -> Array:
    if layout in _ALONG_COLUMNS:
        return _joined(parts.T, _ALONG_ROWS[_ALONG_COLUMNS.index(layout)]).T
    if layout == "stacked":
        real, imaginary = np.split(parts, 2)
        return real + 1j * imaginary
    return parts[0::2] + 1j * parts[1::2]


def _hidden_parts(values: Array, source: str) -> str | None:
    """The two parts of an n × n unitary, taken as one real matrix, are a lossless circuit too, with 2n outputs."""
    rows, columns = values.shape
    if values.imag.any() or min(rows, columns) < 2 or max(rows, columns) != 2 * min(rows, columns):
        return None
    layouts = _ALONG_ROWS if rows > columns else _ALONG_COLUMNS
    ways = [f"{source}:{layout}" for layout in layouts if _is_unitary(_joined(values.real, layout))]
    if not ways:
        return None
    return (
        f"these {rows} × {columns} real numbers may be the real and imaginary parts of a unitary. If they are, write "
        f"{' or '.join(ways)}."
    )


def _is_unitary(matrix: Array) -> bool:
    """Up to rounding and a common factor, which is uniform loss."""
    largest = np.abs(matrix).max()
    if not largest > np.finfo(float).tiny:
        return False
    scaled = matrix / largest
    for gram in (scaled.conj().T @ scaled, scaled @ scaled.conj().T):
        defect = gram / np.trace(gram).real * len(gram) - np.eye(len(gram))
        real, imaginary = np.abs(defect.real).max(), np.abs(defect.imag).max()
        # Any real isometry makes one real defect vanish, so it is the imaginary one that tells.
        if real > _PRINTED or imaginary > min(_PRINTED, max(_SPREAD * real, _EXACT)):
            return False
    return True
