"""A matrix in text or in a sheet: where its numbers stand, what its labels say, and how they make up the matrix."""

import cmath
import itertools
import re
import warnings
from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import MAX_MODES
from sfsun.files import grid
from sfsun.files.grid import SPACES, Row
from sfsun.files.numbers import NumberFormat, is_missing, is_time, parse_entry
from sfsun.files.text import FilePath, counts_up, in_pieces, is_numbering

# How the numbers of a table make up a matrix: as they stand, transposed, or as real and imaginary parts.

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


# What the labels of rows and columns say about the numbers: which are parts of one, their order and direction.

KET = re.compile(r"\|.*[>⟩]")
_PART = re.compile(r"(?<![a-z])(?:(?P<real>re|real)|im|imag)(?![a-z])")
_MODULUS = re.compile(r"(?<![a-z])(abs|amp|amplitude|mag|magnitude|modulus)(?![a-z])")
_PHASE = re.compile(r"(?<![a-z])(phase|arg|angle)(?![a-z])")
INPUT = re.compile(r"(in|input)s?(?![a-z])")
_OUTPUT = re.compile(r"(out|output)s?(?![a-z])")


def labelled(values: Array, row_labels: list[str], column_labels: list[str], where: str) -> Table:
    """Labels that do not fit the table in number are taken for a title."""
    down = [label.lower() for label in row_labels] if len(row_labels) == values.shape[0] else []
    across = [label.lower() for label in column_labels] if len(column_labels) == values.shape[1] else []
    values, across = _paired_columns(values, across, where)
    transposed, down = _paired_columns(values.T, down, where)
    values = transposed.T
    doubt = _doubt_of_meaning(down) or _doubt_of_meaning(across) or _doubt_of_direction(values, down, across)
    return Table(values, doubt)


def _paired_columns(values: Array, labels: list[str], where: str) -> tuple[Array, list[str]]:
    """Columns named re… and im… as complex columns, with the labels that they share."""
    parts = [_PART.search(label) for label in labels]
    real = [k for k, part in enumerate(parts) if part and part["real"]]
    imaginary = [k for k, part in enumerate(parts) if part and not part["real"]]
    if not (real and imaginary):
        return values, labels
    if not len(real) == len(imaginary) == len(labels) / 2:
        raise SfsunError(
            f"{where}: the labels {show(labels)} are not all real and imaginary parts. Delete the others, or start a "
            "title with #."
        )
    stems = [_PART.sub("", label).strip(" _") for label in labels]
    imaginary_of = {stems[k]: k for k in imaginary}
    if len(imaginary_of) == len(real) and imaginary_of.keys() == {stems[k] for k in real}:
        imaginary = [imaginary_of[stems[k]] for k in real]
    with np.errstate(invalid="ignore"):  # an infinite entry is named later
        return values[:, real] + 1j * values[:, imaginary], [stems[k] for k in real]


def _doubt_of_meaning(labels: list[str]) -> str | None:
    if any(map(_MODULUS.search, labels)) and any(map(_PHASE.search, labels)):
        return f"the labels {show(labels)} speak of phases. Save complex numbers, or real and imaginary parts."
    numbers = [re.sub(r"\D", "", label) for label in labels]
    is_one_series = len({re.sub(r"\d", "", label) for label in labels}) == 1
    if is_one_series and is_numbering(numbers) and not counts_up(numbers):
        return f"the labels {show(labels)} are out of order. Sort the table by them."
    return None


def _doubt_of_direction(values: Array, down: list[str], across: list[str]) -> str | None:
    if np.array_equal(values, values.T):
        return None
    way_out = "sfsun takes rows as outputs and columns as inputs; to swap them, end the path in :transposed."
    if _all_match(INPUT, down) or _all_match(_OUTPUT, across):
        return f"its labels make the rows inputs, or the columns outputs. {way_out}"
    if _all_match(KET, down) and _all_match(KET, across):
        return f"its labels are kets, and lightworks makes the rows inputs. {way_out}"
    return None


def _all_match(pattern: re.Pattern[str], labels: list[str]) -> bool:
    return len(labels) > 1 and all(map(pattern.match, labels))


# Rows of cells as a table of numbers: finds the numbers among titles, headers, row labels and notes.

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
            f"{row_of} {number}: {show(cells)} looks like a damaged row of numbers. Correct it, or start it with #."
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


# A matrix in text. What a program printed around the numbers is taken away, and the rest is a plain table.

_SAMPLED_ROWS = 12  # from the end, where no title is
_LONGEST_CELL = 200  # characters
_RAGGED, _RECTANGULAR, _SQUARE = range(3)
# The tall brackets of Perceval's pdisplay and SymPy's pprint, a line under a header, Markdown's fence, and a prompt.
_DECORATION = re.compile(
    r"[⎡⎢⎣⎤⎥⎦]|^(?=.*[-=]{3})[ \t|:+=-]+$|^```\w*$|^In ?\[\d+\]:.*|^Out ?\[\d+\] *[:=]", re.MULTILINE
)
_COMMON_FACTOR = re.compile(
    r"^[ \t]*(?:Common scale factor is +(\d\.\d+e[+-]\d+)|(\d\.\d+e[+-]\d+) +\*) *$", re.MULTILINE
)
_COLUMNS = re.compile(r"^[ \t]*Columns? (\d+)(?: (?:through|and) (\d+))?:? *$", re.MULTILINE)
_OPENING = re.compile(r"(?:\s|[#%].*\n)*(?:[A-Za-z][\w ]*[=:]\s*)?(?P<call>[\w.]+\()?(?=[\[{])")  # U = np.array([
_END_OF_CALL = re.compile(r"(,\s*dtype=[\w.]+)?\)$")
_PADDED_SIGN = re.compile(r"(?<=[\d.]) +(?=[+-][\d.,]+(?:[eE][+-]?\d+)?[ij])")


def parse_text(text: str, path: FilePath) -> Table:
    if text.startswith("%%MatrixMarket"):
        raise SfsunError(f"{path} is a Matrix Market file. Pass the array that scipy.io.mmread makes of it.")
    text = _one_row_per_line(_DECORATION.sub("", text), path)
    factor, text = _without_common_factor(text)
    text, columns = _with_whole_rows(text, path)
    lengths = [len(line) for line in text.split("\n") if line.strip()]
    require_size(len(lengths), max(lengths, default=0) // _LONGEST_CELL, path)
    table = table_of(_rows(text, path), f"{path}, line", str(path))
    if columns not in (None, table.values.shape[1]):
        raise SfsunError(f"{path} announces {columns} columns, but has {table.values.shape[1]}. Print it again, whole.")
    return table if factor == 1 else Table(factor * table.values, table.doubt)


def _rows(text: str, path: FilePath) -> list[Row]:
    """A mark may also stand inside numbers that spaces separate, as the commas of `0,5+0,25j -1,5` do."""
    separator = grid.separator_of(text)
    if separator != SPACES:
        end = "\n".join(text.rstrip().rsplit("\n", _SAMPLED_ROWS)[-_SAMPLED_ROWS:])
        if _sound_rows(_split(end, separator, path)) >= _sound_rows(_split(end, SPACES, path)):
            return _split(text, separator, path)

    # `0.5 -0.5j` is one number where NumPy padded it and two elsewhere; the shape of the whole tells which.
    apart = _split(text, SPACES, path)
    joined = _split(_PADDED_SIGN.sub("", text), SPACES, path) if _PADDED_SIGN.search(text) else apart
    if joined == apart:
        return apart
    if _regularity(apart) == _regularity(joined) == _RECTANGULAR:
        number = next(a[0] for a, b in zip(apart, joined) if a != b)
        raise SfsunError(f"{path}, line {number}: 'a -bj' may be one number or two. Separate the entries by commas.")
    return apart if _regularity(apart) > _regularity(joined) else joined


def _split(text: str, separator: str, path: FilePath) -> list[Row]:
    if separator == SPACES:  # those inside a number, as in `1 + 2 I` and `( 1+2j )`, do not separate
        text = re.sub(r" ?([+*-]) ", r"\1", re.sub(r"[ \t]+", " ", text)).replace("( ", "(").replace(" )", ")")
        text = re.sub(r"(?<=[\d.]) (?=I\b)", "", text)
    return list(grid.of_text(lambda: in_pieces(text), separator, str(path)).rows())


def _sound_rows(rows: list[Row]) -> int:
    """How many are several numbers, after a label at most."""
    filled = [list(filter(None, cells)) for _, cells in rows]
    after_label = [cells[1:] if len(cells) > 2 else cells for cells in filled]
    return sum(count_numbers(cells) == len(cells) > 1 for cells in after_label)


def _regularity(rows: list[Row]) -> int:
    counts = [count_numbers(cells) for _, cells in rows]
    widths = [count for count, (_, cells) in zip(counts, rows) if count == len(cells)]
    widths = widths or [count for count in counts if count > 1]  # every row has a label
    if len(set(widths)) != 1:
        return _RAGGED
    return _SQUARE if widths[0] == len(widths) else _RECTANGULAR


def _one_row_per_line(text: str, path: FilePath) -> str:
    """Drop the brackets of a matrix printed by NumPy, SymPy, MATLAB or Mathematica."""
    opening = _OPENING.match(text)
    if not opening:
        return text
    blank_lines = "\n" * opening[0].count("\n")  # keeps the numbers of the lines
    body = re.sub(r"\b(Sqrt|Exp|Sin|Cos)\[([^\[\]]*)\]", r"\1(\2)", text[opening.end() :])
    body = re.sub(r"^\s*[#%].*", "", body, flags=re.MULTILINE).rstrip().removesuffix(";")
    if opening["call"]:
        body = _END_OF_CALL.sub("", body)
    after = body[max(body.rfind("]"), body.rfind("}")) + 1 :]
    if after.strip().startswith(("*", "/", ".", "'", "+", "-", "^")) and after != body:
        raise SfsunError(f"{path}: {show(after)} follows the matrix's last bracket. Work it into the entries.")
    if re.match(r"[\[{]\s*[\[{]", body):  # each row has its brackets, and may run over several lines
        rows = re.sub(r"[\[{][^\[\]{}]*[\]}]", lambda row: row[0].replace("\n", " "), body)
        body = re.sub(r"[\]}][ ,]*\n?", "\n", rows)
    elif body.count("[") == 1:  # MATLAB's semicolons
        body = re.sub(r"; *\n?", "\n", body)
    return blank_lines + re.sub(r"[\[\]{}]", "", body)


def _without_common_factor(text: str) -> tuple[float, str]:
    """MATLAB prints small or large entries below a line such as `1.0e-03 *`, and Octave may."""
    found = _COMMON_FACTOR.search(text)
    above = [line.split() for line in text[: found.start()].split("\n")] if found else []
    if not found or any(count_numbers(words) == len(words) > 0 for words in above):  # reading stops at a second matrix
        return 1, text
    return float(found[1] or found[2]), text[: found.start()] + text[found.end() :]


def _with_whole_rows(text: str, path: FilePath) -> tuple[str, int | None]:
    """MATLAB prints a wide matrix in parts, each below a line such as `Columns 1 through 4`. Also gives their end."""
    above, *rest = _COLUMNS.split(text)
    if not rest:
        return text, None
    firsts, lasts = list(map(int, rest[::3])), [int(last or first) for first, last in zip(rest[::3], rest[1::3])]
    parts = [part.strip("\n ").split("\n") for part in rest[2::3]]
    if firsts != [1, *(last + 1 for last in lasts[:-1])] or len(set(map(len, parts))) > 1:
        raise SfsunError(f"{path}: its groups of columns do not make one matrix. Print it again, whole and by itself.")
    blank_lines = "\n" * (len(rest[2]) - len(rest[2].lstrip("\n")))
    return above + blank_lines + "\n".join(map("  ".join, zip(*parts))), lasts[-1]
