"""Named columns of real numbers from a file, such as the delays and counts of a dip."""

import itertools
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.files import grid, spreadsheets, text
from sfsun.files.grid import Cells, Grid, Row
from sfsun.files.matrices import is_binary, read_matrix
from sfsun.files.numbers import NumberFormat, is_missing, is_time, parse_real
from sfsun.files.text import FilePath

_MOST_ROWS = 200_000


class Columns(NamedTuple):
    """Cells are parsed only when their column is asked for, as the others may hold anything."""

    names: Cells  # empty where the file gives none
    units: Cells  # likewise, from a row under the names
    rows: list[Row]
    source: Grid

    def numbers(self, column: int, decimal: str | None = None) -> Array:
        """`decimal` settles whether 1.200 is 1.2 or 1200, where no other number in the file does."""
        cells = [cells[column] for _, cells in self.rows]
        thousands, values = self._has_thousands(cells, decimal), []
        for (line, _), cell in zip(self.rows, cells):
            value = parse_real(cell.removeprefix("-"), thousands=thousands)
            if value is None or not np.isfinite(value):
                what = f"{show(cell)} is no number" if cell else "a cell is empty"
                raise SfsunError(f"{self.source.place(line)}: {what}. Correct it, or start the row with #.")
            values.append(-value if cell.startswith("-") else value)
        return np.array(values)

    def _has_thousands(self, cells: Cells, decimal: str | None) -> bool:
        own, whole = NumberFormat(), NumberFormat()
        own.see(cell.removeprefix("-") for cell in cells)
        whole.see(cell.removeprefix("-") for _, row in self.rows for cell in row if _is_number(cell))
        marks = {decimal} if decimal else {"."} if self.source.separator in (",", None) else whole.decimal_marks
        if own.in_doubt and (len(marks) != 1 or len(own.in_doubt) > 1):
            cell = next(iter(own.in_doubt.values()))
            raise SfsunError(
                f"{self.source.source}: {cell} may have a decimal mark, or one between thousands. Give the decimal "
                "mark with decimal= (--decimal)."
            )
        return bool(own.in_doubt) and marks.isdisjoint(own.in_doubt)


def read_columns(whole_path: FilePath) -> Columns:
    """From text, a sheet or an array. The header is the last row above the numbers that has a cell for each column."""
    source = _grid(whole_path)
    rows = list(itertools.islice(source.rows(), _MOST_ROWS + 1))
    if len(rows) > _MOST_ROWS:
        raise SizeError(f"{whole_path} has more than {_MOST_ROWS:,} rows. Add up those of one setting.")
    first = next((k for k, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise SfsunError(f"{whole_path} holds no rows of numbers. Write one row for each setting.")
    above, rows = rows[:first], rows[first:]
    width = max(len(cells) for _, cells in rows)
    for line, cells in above[-1:]:
        if len(cells) == width and any(map(_is_number, cells)):
            raise SfsunError(
                f"{source.place(line)}: {show(cells)} looks like a damaged row. Correct it, or start it with #."
            )
    remarks = [cells for line, cells in source.comments.items() if line < rows[0][0]]
    headers = [cells for cells in [*remarks, *(cells for _, cells in above)] if len(cells) == width]
    if short := [(line, cells) for line, cells in rows if len(cells) < width and not headers]:
        raise SfsunError(
            f"{source.place(short[0][0])}: it has {len(short[0][1])} cells, and others {width}. Fill it in."
        )
    if above and len(above[-1][1]) < width and source.separator == "," and not headers and len(above[-1][1]) > 1:
        raise SfsunError(f"{whole_path}: its rows have more cells than its header. Separate columns with semicolons.")
    units = headers.pop() if len(headers) > 1 and len(above) > 1 and all(map(_is_unit, headers[-1])) else []
    padded = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    return Columns(headers[-1] if headers else [], units, padded, source)


def require_no_thousands(whole_path: FilePath, decimal: str | None) -> None:
    """For a table of counts that is read as a matrix, where 1.200 is always 1.2."""
    path, _ = text.split_variable(whole_path)
    if is_binary(data := text.read_bytes(path), path) or text.decode(data, path).lstrip().startswith(("{", "[")):
        return
    source, seen = _grid(path), NumberFormat()
    seen.see(cell for _, cells in source.rows() for cell in cells if _is_number(cell))
    for mark, cell in seen.in_doubt.items():
        if mark != decimal and (decimal or (seen.decimal_marks != {mark} and source.separator != ",")):
            raise SfsunError(
                f"{path}: {cell} may have a mark between thousands. Write counts without one or, if it is a decimal "
                "mark, say so with decimal= (--decimal)."
            )


def _grid(whole_path: FilePath) -> Grid:
    path, name = text.split_variable(whole_path)
    data = text.read_bytes(path)
    if spreadsheets.is_xlsx(data):
        sheets = spreadsheets.read_sheets(data, path)
        names = [name] if name else [each for each, sheet in sheets.items() if sheet.rows()]
        if len(names) != 1 or names[0] not in sheets:
            raise SfsunError(
                f"{path} has the sheets {show(list(sheets))}. Name one, as in {path}:{next(iter(sheets))}."
            )
        return grid.of_rows(sheets[names[0]].rows(), f"{path}, sheet {names[0]!r}", "row")
    if is_binary(data, path):
        table = read_matrix(whole_path, layout="as-is")
        return grid.of_columns([], list((table if table.imag.any() else table.real).T), os.fspath(whole_path), "row")
    content = text.decode(data, path)
    if name or content.lstrip().startswith(("{", "[")):
        raise SfsunError(
            f"{whole_path} is no table. Give a text file, a sheet or an array, with a row for each setting."
        )
    return grid.of_text(lambda: text.in_pieces(content), grid.separator_of(content), os.fspath(path))


def _is_number(cell: str) -> bool:
    return parse_real(cell.removeprefix("-")) is not None


def _is_data(cells: Sequence[str]) -> bool:
    """A title such as "Run 3" has a number too, but not two."""
    return sum(_is_number(cell) or is_missing(cell) or is_time(cell) for cell in cells) > 1


def _is_unit(cell: str) -> bool:
    return len(cell.strip("()[]")) <= len("counts/s")
