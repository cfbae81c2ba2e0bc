"""Rows of cells as a table of numbers: finds the numbers among titles, headers, row labels and notes."""

import cmath
import itertools
import re
import warnings

import numpy as np

from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import MAX_MODES
from sfsun.files.grid import Row
from sfsun.files.matrices.labels import INPUT, KET, labelled
from sfsun.files.matrices.layouts import Table
from sfsun.files.numbers import NumberFormat, is_missing, is_time, parse_entry
from sfsun.files.text import FilePath, counts_up, is_numbering

_SPARE_LINES = 100  # for titles, headers and labels

_INDEX_NAME = re.compile(
    r"index|id|row|mode|port|channel|out|output|in|input|unnamed: 0|[a-z]{2,} ?[\\/] ?[a-z]{2,}", re.IGNORECASE
)
_GAIN = 1.01  # that rounding may give a circuit


def count_numbers(cells: list[str]) -> int:
    return sum(parse_entry(cell) is not None for cell in cells)


def require_size(rows: int, columns: int, where: FilePath) -> None:
    if max(rows, columns) > MAX_MODES + _SPARE_LINES:
        raise SizeError(f"{where} has more than the limit of {MAX_MODES} rows or columns. Is it a matrix file?")


def table_of(rows: list[Row], row_of: str, where: str) -> Table:
    """`where` names the file or sheet, and `row_of` with a number names one of its lines or rows."""
    rows = _without_margin(rows)
    require_size(len(rows), max((len(cells) for _, cells in rows), default=0), where)
    first = _first_of_data(rows)
    if first is None:
        place = f"{row_of} {rows[-1][0]}: {show(' '.join(rows[-1][1]))}" if rows else where
        raise SfsunError(f"{place} holds no row of numbers. Write one matrix row per line, as in 0.5+0.5j, 0.7.")
    above, rows = rows[:first], rows[first:]
    header = above[-1][1] if above else []
    is_numbered = _numbers_the_columns(rows)
    if is_numbered:
        header, rows = rows[0][1], rows[1:]
    if _names_more_columns(header, rows):
        raise SfsunError(f"{where}: the header {show(header)} names more columns than the rows have. Fill them in.")
    notes, header, rows = _without_notes(header, rows)
    row_labels, header, rows = _without_row_labels(header, rows)
    values = _numbers(rows, row_of)
    if above and not is_numbered and _is_garbled(above[-1][1], values.shape):
        number, cells = above[-1]
        raise SfsunError(
            f"{row_of} {number}: {show(cells)} looks like a damaged row of numbers. Mend it, or start it with #."
        )
    table = labelled(values, row_labels, header, where)
    if notes and len(rows) == values.shape[1] + len(notes):
        return Table(table.values, f"the table is square only with its column of text, such as {show(notes[0])}.")
    return Table(table.values, table.doubt or _unnamed_numbering(rows, where))


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drop the empty columns on the left, of a table that starts in the middle of a sheet."""
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return [(number, cells[margin:]) for number, cells in rows]


def _first_of_data(rows: list[Row]) -> int | None:
    """The first row that is half numbers, or has them where a last row has. Damage to it is reported later."""
    if not rows:
        return None
    width = len(rows[-1][1])
    sound = max((_places_of_numbers(cells) for _, cells in rows[-2:]), key=len)
    for k, (_, cells) in enumerate(rows):
        places = _places_of_numbers(cells)
        is_like_a_row = len(cells) == width or 0 in places
        if (is_like_a_row and 2 * len(places) >= len(cells)) or (places == sound and len(places) > 1):
            return k
    return None


def _places_of_numbers(cells: list[str]) -> list[int]:
    return [k for k, cell in enumerate(cells) if parse_entry(cell) is not None]


def _numbers_the_columns(rows: list[Row]) -> bool:
    """Whether the first row is a header 0, 1, 2, … as pandas writes it."""
    top, below = rows[0][1], [cells for _, cells in rows[1:]]
    if not below:
        return False
    while len(top) > 2 and not count_numbers([cell for _, cells in rows for cell in cells[len(top) - 1 : len(top)]]):
        top = top[:-1]  # a column of notes
        below = [cells[: len(top)] for cells in below]
    if not count_numbers(top[:1]) and is_numbering(top[1:]):
        # A word in the corner may also be the label of a first row, or a damaged number.
        if not top[0] or (_INDEX_NAME.fullmatch(top[0]) and len(top) > 2):
            return True
        leaves_square = len(below) == len(top) - 1 > 1
        return leaves_square and top[1:] != ["0", "1"] and top[0].isalpha()
    if not (is_numbering(top) and len(below) > 1):
        return False
    if all(len(cells) == len(top) + 1 for cells in below):  # printed, with nothing above the row labels
        return True
    return len(below) == len(top) and _must_be_numbering(top, below)


def _must_be_numbering(line: list[str], others: list[list[str]]) -> bool:
    """Whether a row or column counts up, and cannot be a circuit's. Only 0, 1 can, if the 1 takes all of its light."""
    if len(line) < 2 or not counts_up(line):
        return False
    if line != ["0", "1"]:
        return True
    entries = [[parse_entry(cell) or 0 for cell in [*cells, "", ""][:2]] for cells in (line, *others)]
    return bool(np.linalg.norm(np.nan_to_num(entries), 2) > _GAIN)


def _names_more_columns(header: list[str], rows: list[Row]) -> bool:
    """Whether a header such as in 0, in 1, in 2 goes on above empty cells."""
    numbers = [re.sub(r"\D", "", label) for label in header[1:]]
    return len(header) > max(len(cells) for _, cells in rows) and len(numbers) > 1 and counts_up(numbers)


def _columns(rows: list[Row]) -> list[list[str]]:
    return [list(column) for column in itertools.zip_longest(*(cells for _, cells in rows), fillvalue="")]


def _without_notes(header: list[str], rows: list[Row]) -> tuple[list[str], list[str], list[Row]]:
    """(a cell of each column of text on the right, header, rows), without those columns."""
    columns = _columns(rows)
    notes = []
    while len(columns) > 1 and _is_text(columns[-1]):
        notes.append(max(columns.pop(), key=len))
    width = len(columns)
    if len(header) <= width + len(notes):  # else it is a title
        header = header[:width]
    return notes, header, [(number, cells[:width]) for number, cells in rows]


def _without_row_labels(header: list[str], rows: list[Row]) -> tuple[list[str], list[str], list[Row]]:
    """(row labels, header, rows), without the index and the columns of text on the left."""
    columns = _columns(rows)
    width = len(columns)
    left = 1 if width > 1 and _is_index(columns, header) else 0
    while left < width - 1 and _is_text(columns[left]):
        left += 1
    if width - left - 1 == len(rows) > 1 and not count_numbers(columns[left]):
        left += 1  # labels such as 1550nm look like damaged numbers, but leave a square
    if not left:
        return [], header, rows
    row_labels = [" ".join(cells[:left]).strip() for _, cells in rows]
    if len(header) == width:  # else it has no cells above the labels
        if INPUT.match(header[0].lower()):
            row_labels = [f"input {label}" for label in row_labels]
        header = header[left:]
    return row_labels, header, [(number, cells[left:]) for number, cells in rows]


def _is_text(column: list[str]) -> bool:
    """A column of damaged numbers is no text. Nor is one word in a lone row."""
    if count_numbers(column) or (len(column) == 1 and column[0]):
        return False
    return not any(_looks_numeric(cell) and not is_time(cell) for cell in column)


def _is_index(columns: list[list[str]], header: list[str]) -> bool:
    """Whether the first column holds numbers that label the rows."""
    first, others = columns[0], columns[1:]
    has_a_name = len(header) == len(columns)
    if has_a_name and not header[0] and all(header[1:]):
        is_square_with_it = len(first) == len(columns)  # as below a title that starts in the second column
        return not is_square_with_it or is_numbering(header[1:]) or _must_be_numbering(first, others)
    if not all(cell.isdigit() for cell in first):
        return False
    if has_a_name and _INDEX_NAME.fullmatch(header[0]):
        return counts_up(first) or (len(set(first)) == len(first) == len(others))
    if len(header) == len(others) and is_numbering(header):  # printed
        return True
    is_headed = len(header) == len(others) or (has_a_name and len(others) == len(first))
    return is_headed and _must_be_numbering(first, others)


def _looks_numeric(cell: str) -> bool:
    """Whether a cell that is no number may have been meant as one: 0.5x, O.5, #N/A; not in1, R=0.5 or a ket."""
    if is_missing(cell):
        return True
    if KET.fullmatch(cell) or "=" in cell:
        return False
    if cell[:1].isalpha() and not re.search(r"[.,]\d", cell):
        return False
    numeric = len(re.findall(r"[\d.,+-]", cell))
    return any(map(str.isdigit, cell)) and 2 * numeric > len(cell)


def _is_garbled(cells: list[str], shape: tuple[int, ...]) -> bool:
    """Whether a line above the numbers is more likely their first row than a title."""
    height, width = shape
    filled = [cell for cell in cells if cell]
    pieces = re.split(r"[\s;,|]+", " ".join(filled))
    if len(filled) == 1 and len(pieces) > 1 and count_numbers(pieces) == len(pieces):
        return True  # it has another separator than the rest
    suspects = [cell for cell in filled if parse_entry(cell) is not None or _looks_numeric(cell)]
    undated = [cell for cell in suspects if not is_time(cell)]
    mostly_numeric = 2 * len(undated) > len(filled)
    if height + 1 != width:
        return mostly_numeric and len(filled) == width
    # With this line the matrix would be square, so less is needed.
    if len(filled) == width:
        return bool(suspects)
    if len(cells) > width:  # it has a label or a note
        return 2 * len(undated) >= width
    return mostly_numeric and len(re.findall(r"\d[\d.]*", " ".join(filled))) > 1


def _numbers(rows: list[Row], row_of: str) -> Array:
    width = len(rows[0][1])
    matrix = np.empty((len(rows), width), np.complex128)
    for i, (number, cells) in enumerate(rows):
        values = list(map(parse_entry, cells))
        for cell, value in zip(cells, values):
            if value is None or not cmath.isfinite(value):
                raise SfsunError(f"{row_of} {number}: {show(cell)} is not a finite number such as 0.5 or 1+2j.")
        if len(cells) != width:
            raise SfsunError(
                f"{row_of} {number}: {len(cells)} entries, but {row_of.split()[-1]} {rows[0][0]} has {width}. Fill "
                "every row, and start other lines with #."
            )
        matrix[i] = values
    marks = NumberFormat()
    marks.see(cell for _, cells in rows for cell in cells if not cell.isdigit())
    for mark, cell in marks.in_doubt.items():
        if (marks.decimal_marks | marks.in_doubt.keys()) - {mark}:
            number = next(number for number, cells in rows if cell in cells)
            raise SfsunError(f"{row_of} {number}: other numbers have another decimal mark than {cell}. Use only one.")
    return matrix


def _unnamed_numbering(rows: list[Row], where: str) -> str | None:
    """A first row or column of 0, 1, 2, …, with nothing to say that it is a header or an index."""
    for name, (first, *others) in (("column", _columns(rows)), ("row", [cells for _, cells in rows])):
        if not others or not _must_be_numbering(first, others):
            continue
        doubt = f"its first {name} reads {', '.join(first[:3])}, … If that is only a numbering, delete it."
        entries = [cell for cells in others for cell in cells]
        leaves_a_circuit = all(abs(parse_entry(cell) or 0) <= _GAIN for cell in entries)
        is_square = len(others) == len(first) - 1
        if is_square and len(first) == 2 and (not leaves_a_circuit or all(map(str.isdigit, entries))):
            continue
        if not (is_square and name == "row" and first[0] == "1") or leaves_a_circuit:
            return doubt
        warnings.warn(f"{where} is square, and was read as it stands, but {doubt}", stacklevel=2)  # as 1 2 3; 4 5 6; …
    return None
