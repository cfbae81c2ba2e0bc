"""Tables as `Rows`: grids of text cells under a title and a header, named columns, and bare arrays."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sfsun.arguments import Array, show
from sfsun.errors import SfsunError
from sfsun.files import text
from sfsun.results.reading.header import Layout, kind_named, known_names, names_values, read_header
from sfsun.results.reading.request import Request
from sfsun.results.reading.rows import (
    NUMBER,
    WORD_BYTES,
    Cells,
    Meaning,
    Row,
    Rows,
    as_cell,
    as_row,
    is_bracketed,
    is_ket,
    is_outcome,
    outcome_words,
)
from sfsun.results.reading.tally import Place, is_whole

Column = Sequence[object] | Array

MAX_TITLES = 100  # lines above the data
_ARRAY_BYTES = 12  # for each entry, beside the array: the masks that test it, and its copy as a small integer


class Top(NamedTuple):
    """What the first lines of a table tell. The data begin with line `start` of them."""

    start: int
    header: Cells
    layout: Layout
    outcomes_across: bool = False  # the header lists the outcomes, and each row below is one set of results


def read_top(top: list[Cells], request: Request, commented: Cells | None = None) -> Top | None:
    """None if there are no data. `commented` is a header that stood behind a comment sign."""
    for k, cells in enumerate(top):
        below = top[k + 1 :]
        if below and _lists_outcomes(cells, below[0]):
            return Top(k + 1, cells, Layout(), outcomes_across=True)
        if not is_data(cells) or _is_numbered_header(cells, below):
            continue
        if k == 0 and commented is None and _is_header_of_pandas(cells, below, request):
            return Top(1, cells, Layout())
        header = _header_among(top[:k]) if k else commented
        return Top(k, header or [], Layout() if header is None else read_header(header, cells, request))
    return None


def from_cells(top: Top, cells: Callable[[int], Cells], repeats: Array, place: Place, request: Request) -> Rows:
    """`cells(k)` is row k of the data."""
    if top.outcomes_across:
        return _from_wide(top.header, [cells(k) for k in range(len(repeats)) for _ in range(int(repeats[k]))], request)
    first, rows = cells(0), []
    request.require_memory(WORD_BYTES * len(repeats) * (sum(len(outcome_words(cell)) for cell in first) + 3))
    for k in range(len(repeats)):
        given = cells(k)
        if top.layout.columns is None and _starts_with_number_and_outcome(given):
            _require_row_number(given[0], first[0], k, place)
            given = given[1:]
        rows.append(row_of(given, top, place, k))
    meaning = top.layout.meaning
    if top.layout.columns is None and any(map(is_ket, first)):
        meaning = meaning._replace(outcomes="occupations")
    return Rows(rows.__getitem__, place, repeats, meaning)


def row_of(cells: Cells, top: Top, place: Place, k: int) -> Row:
    taken, columns = cells, top.layout.columns
    if columns is not None:
        fits_header = max(columns, default=0) < len(cells) <= len(top.header)
        taken = [cells[column] for column in columns] if fits_header else []
    row = as_row(taken)
    if row is None and any(cell.startswith("...") for cell in cells):
        raise SfsunError(f"{place(k)}: the program that printed this left rows out. Save the results instead.")
    if row is None and k == 0 and sum(map(is_ket, cells)) > 1:
        raise SfsunError(f"{place(k)}: outcomes as column names need a value below each, and no column after them.")
    if row is None:
        raise SfsunError(
            f"{place(k)}: cannot read {show(cells)}. Write an outcome and its value, in the columns of the header if "
            "there is one. In a text file, a comment starts with #."
        )
    return row


def from_entries(entries: Sequence[Cells], request: Request) -> Rows:
    """Rows without a header."""
    top = Top(0, [], Layout())
    return from_cells(top, entries.__getitem__, np.ones(len(entries)), counted("entry", request), request)


def from_columns(names: Cells, columns: Sequence[Column], request: Request) -> Rows:
    """Named columns of one length. A column may hold whole outcomes."""
    count, place = len(columns[0]), counted("entry", request)
    if not count:
        raise SfsunError(f"{request.source} holds no results: its table is empty.")

    def cells(k: int) -> Cells:
        return [as_cell(column[k]) for column in columns]

    if _lists_outcomes(names, cells(0)):
        return _from_wide(names, [cells(k) for k in range(count)], request)
    layout = read_header(names, cells(0), request)
    taken = columns if layout.columns is None else [columns[k] for k in layout.columns]
    arrays = [column for column in taken if isinstance(column, np.ndarray) and column.dtype.kind in "biuf"]
    if taken and len(arrays) == len(taken) and all(array.ndim <= 2 for array in arrays):
        request.require_memory(sum(array.size * (_ARRAY_BYTES + 8) for array in arrays))
        return Rows.of_numbers(np.column_stack(arrays), place, layout.meaning)
    return from_cells(Top(0, names, layout), cells, np.ones(count), place, request)


def from_array(array: Array, meaning: Meaning, request: Request) -> Rows:
    """A table with an outcome in each row; or probabilities with an axis for each detector, as in Fock space."""
    request.require_memory(array.nbytes + _ARRAY_BYTES * array.size)
    if _is_fock_tensor(array, request):
        return from_fock_tensor(array, request)
    if array.ndim == 1:
        raise SfsunError(
            f"{request.source} holds a list of {len(array)} numbers, but no outcomes. Give a table with an outcome in "
            'each row, or arrays of numbers called "outcomes" and "counts" or "probabilities".'
        )
    if array.ndim != 2 or array.dtype.kind == "c" or not array.size:
        raise SfsunError(
            f"{request.source} must hold a real table with an outcome in each row, got {array.dtype} of shape "
            f"{array.shape}."
        )
    return Rows.of_numbers(array, counted("row", request), meaning)


def from_fock_tensor(probabilities: Array, request: Request) -> Rows:
    """`probabilities[n1, n2, …]` is that of the outcome (n1, n2, …)."""
    present = probabilities != 0
    if not present.any():
        raise SfsunError(f"{request.source} holds no outcome with a nonzero value.")
    request.require_memory((_ARRAY_BYTES + 2 * 8) * (probabilities.ndim + 1) * int(present.sum()))
    table = np.column_stack([np.argwhere(present), probabilities[present]])
    return Rows.of_numbers(table, lambda k: request.source, Meaning("probabilities", "occupations"))


def counted(unit: str, request: Request) -> Place:
    return lambda k: f"{request.source}, {unit} {k}"


def _is_fock_tensor(array: Array, request: Request) -> bool:
    if array.dtype.kind != "f" or array.ndim != request.apparatus.width or len(set(array.shape)) != 1:
        return False
    return array.ndim > 2 or (array.ndim == 2 and not is_whole(array[:, :-1]).all() and bool((array < 1).all()))


def _header_among(titles: list[Cells]) -> Cells:
    """The last line above the data, unless that only gives the units of the one before."""
    if (
        len(titles) > 1
        and len(titles[-2]) >= len(titles[-1])
        and known_names(titles[-2]) > max(known_names(titles[-1]), 1)
    ):
        return titles[-2]
    return titles[-1]


def is_data(cells: Cells) -> bool:
    """A damaged first row must raise an error, and not pass for a title."""
    if as_row(cells) is not None:
        return True
    if is_ket(cells[0]) and NUMBER.fullmatch(cells[-1]):
        return True
    is_number = [bool(NUMBER.fullmatch(word)) for cell in cells for word in outcome_words(cell)]
    if not any(is_number):
        return False
    if is_number[0]:
        return 2 * sum(is_number) >= len(is_number)
    return sum(is_number) > 1 and all(is_number[1:])


def _is_numbered_header(cells: Cells, below: list[Cells]) -> bool:
    """Columns named 0, 1, 2, … that an empty corner or a named last column gives away as a header."""
    if cells[-1] == "0" and len(cells) > 1 and not any(cells[:-1]):  # over a pandas Series without a name
        return bool(below) and (len(cells) > 2 or is_bracketed(below[0][0]))
    has_corner, has_name = not cells[0], names_values(cells[-1])
    numbers = cells[1:] if has_corner else cells
    numbers = numbers[:-1] if has_name else numbers
    return len(numbers) > 1 and text.counts_up(numbers) and (has_corner or has_name)


def _is_header_of_pandas(cells: Cells, below: list[Cells], request: Request) -> bool:
    """A first line 0,1,2,… is what pandas writes over unnamed columns. It is data wherever it could be an event."""
    if len(cells) < 2 or not below or cells != [str(k) for k in range(len(cells))]:
        return False
    width, photons = request.apparatus.width, request.apparatus.most_photons
    could_be_occupations = len(cells) - width not in (0, 1) or sum(range(width)) <= photons
    rows_are_sorted = all(row[:width] == sorted(row[:width], key=lambda cell: (len(cell), cell)) for row in below)
    could_be_detectors = request.outcomes == "detectors" or (width <= photons and rows_are_sorted)
    if could_be_occupations or could_be_detectors:
        request.notes.append(f"The first row, {','.join(cells)}, was read as data. If it is a header, remove it.")
        return False
    request.notes.append("The first row, 0,1,2,…, was read as a header: there are too few photons for such an event.")
    return True


def _starts_with_number_and_outcome(cells: Cells) -> bool:
    return len(cells) > 2 and cells[0].isdigit() and is_bracketed(cells[1])


def _require_row_number(cell: str, first_cell: str, k: int, place: Place) -> None:
    """Otherwise the number before the outcome may be the count, and the one after it something else."""
    if first_cell not in ("0", "1") or cell != str(int(first_cell) + k):
        raise SfsunError(
            f"{place(k)}: {cell} before the outcome is not the row's number. Name the columns in a header."
        )


def _lists_outcomes(header: Cells, first_row: Cells) -> bool:
    """Whether the header is outcomes, after a corner at most, and the row below it is values."""
    labels = header if is_outcome(header[0]) else header[1:]
    if not labels or not all(map(is_outcome, labels)) or NUMBER.fullmatch(header[0]):
        return False
    values = first_row[-len(labels) :]
    return len(first_row) - len(labels) in (0, 1) and len(header) > 1 and not any(map(is_outcome, values))


def _from_wide(header: Cells, body: list[Cells], request: Request) -> Rows:
    """Outcomes label the columns. If outcomes label the rows too, then one side, the shorter, is the inputs."""
    across = header if is_outcome(header[0]) else header[1:]
    has_labels = len(body[0]) > len(across)
    down = [row[0] if has_labels else str(k) for k, row in enumerate(body)]
    grid = [row[1:] if has_labels else row for row in body]
    for label, cells in zip(down, grid):
        if len(cells) != len(across):
            raise SfsunError(
                f"{request.source}: the row {show(label)} needs a value for each of {len(across)} columns."
            )
    has_inputs = all(map(is_outcome, down))
    if has_inputs and len(down) > len(across):
        across, down, grid = down, across, [list(column) for column in zip(*grid)]
    chosen = request.choose(down, "inputs" if has_inputs else "rows of results")
    if has_inputs:
        note_input(down[chosen], request)
    rows = []
    for outcome, value in zip(across, grid[chosen]):
        if (row := as_row([outcome, value])) is None:
            raise SfsunError(f"{request.source}, at {outcome}: {show(value)} is not a probability or a count.")
        rows.append(row)
    meaning = Meaning(kind_named(down[chosen]), "occupations" if is_ket(across[0]) else None, has_values=True)
    return Rows(rows.__getitem__, lambda k: f"{request.source}, at {across[k]}", np.ones(len(rows)), meaning)


def note_input(label: str, request: Request) -> None:
    """Results that name their input should name the experiment's."""
    ours = request.apparatus.occupations
    if "".join(outcome_words(label)) != "".join(map(str, ours)):
        request.notes.append(f"The results are labelled with the input {label}, but the experiment's is {ours}.")
