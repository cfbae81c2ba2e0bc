"""The way in: from a file of any format, or an object, to `Results`."""

import contextlib
import os
from dataclasses import replace
from typing import cast

import numpy as np

from sfsun.arguments import Array, show
from sfsun.errors import SfsunError
from sfsun.files import arrays, spreadsheets, text
from sfsun.files.text import FilePath
from sfsun.limits import MAX_FILE_BYTES
from sfsun.results.reading import documents, header, objects, printed, tables
from sfsun.results.reading.readings import interpret
from sfsun.results.reading.request import ColumnQuestion, Request, listed
from sfsun.results.reading.rows import Meaning, Rows, as_cell
from sfsun.results.reading.tally import Results

_SAME_SHARES = 0.005  # frequencies that are rounded to two decimals still only repeat their counts
_FILE_COPIES = 3  # its bytes, its text, and the text with plain line ends
_JSON_ENTRY_BYTES = 24  # a number's place in a list and in an array, and its share of the list
_JSON_MEMBER_BYTES = 200  # a key, its value and their share of a dict


def read(results: object, request: Request) -> Results:
    """`results` is a path or an object."""
    try:
        return _read_once(results, request)
    except ColumnQuestion as question:
        counts = _counts_that_others_repeat(results, question, request)
        if counts is None:
            raise SfsunError(str(question)) from None
        return counts


def is_file(results: object) -> bool:
    return text.is_path(results) and not printed.is_serialised(results)


def _read_once(results: object, asked: Request) -> Results:
    request = replace(asked)  # with notes of its own
    if is_file(results):
        found = interpret(_from_file(cast(FilePath, results), request), request)
    else:
        found = objects.from_object(results, request)
    if request.column is not None and not request.column_found:
        raise SfsunError(
            f"{request.source} has no named columns to choose from. Leave out column={show(request.column)}."
        )
    return replace(found, notes=tuple(dict.fromkeys([*found.notes, *request.notes])))


def _counts_that_others_repeat(results: object, question: ColumnQuestion, request: Request) -> Results | None:
    """Counts beside their own frequencies or rates leave nothing to choose."""
    if question.counts is None or request.column is not None:
        return None
    try:
        counts = _read_once(results, replace(request, column=question.counts))
        for name in question.others:
            other = _read_once(results, replace(request, column=name, values="probabilities"))
            if not np.array_equal(other.outcomes, counts.outcomes) or not other.values.sum() > 0:
                return None
            if np.abs(other.values / other.values.sum() - counts.values / counts.values.sum()).max() > _SAME_SHARES:
                return None
    except SfsunError:
        return None
    return counts


def _from_file(whole_path: FilePath, request: Request) -> Rows:
    path, name = text.split_variable(whole_path)
    with contextlib.suppress(OSError):  # reading it says what is wrong
        size = os.path.getsize(path) if "\0" not in os.fspath(path) else 0
        request.require_memory(_FILE_COPIES * size if size <= MAX_FILE_BYTES else 0)
    data = text.read_bytes(path)
    if spreadsheets.is_xlsx(data):
        return _from_workbook(spreadsheets.read_sheets(data, path), path, name, request)
    if arrays.holds_named_arrays(data, path):
        return _from_named(_variables(data, path), name, request)
    if name is not None and text.is_npy(data):
        raise _nothing_to_name(path, name)
    if text.is_npy(data):
        array = text.parse_npy(data, path)
        is_ours = array.dtype == np.int16  # as `save_samples` writes
        return tables.from_array(array, Meaning("samples", "occupations") if is_ours else Meaning(), request)
    content = text.decode(data, path)
    del data
    document = _parsed_json(content, path, request)
    if isinstance(document, dict):
        return _from_named(document, name, request)
    if name is not None:
        raise _nothing_to_name(path, name)
    is_one_sample = isinstance(document, list) and all(type(entry) is int for entry in document)
    if printed.is_serialised(document) or (isinstance(document, list) and not is_one_sample):
        return documents.from_document(document, request)
    return printed.from_printed(content, request)


def _parsed_json(content: str, path: FilePath, request: Request) -> object:
    if content[:100].lstrip().startswith(("{", "[")):
        entries, members = content.count(","), content.count(":") + content.count("[")
        request.require_memory(len(content) + _JSON_ENTRY_BYTES * entries + _JSON_MEMBER_BYTES * members)
    if content.startswith('{"') and "}\n{" in content:  # a record on each line
        content = "[" + content.replace("}\n{", "},\n{") + "]"
    return None if printed.is_serialised(content) else text.parse_json(content, path)


def _variables(data: bytes, path: FilePath) -> dict[str, object]:
    variables = arrays.named_arrays(data, path)
    tables_in_it = {name: array for name, array in variables.arrays.items() if array.ndim == 2}
    heights = {len(array) for name, array in tables_in_it.items() if len(array) > 1 or header.names_outcomes(name)}
    members = {name: _unpadded(name, array, heights) for name, array in variables.arrays.items()}
    members |= {
        name: documents.Unread(reason, name in variables.too_large) for name, reason in variables.unread.items()
    }
    if not any(isinstance(member, np.ndarray | documents.Unread) for member in members.values()):
        raise SfsunError(f"{path} holds no array of numbers. Save the samples, or the outcomes and their counts.")
    return members


def _unpadded(name: str, array: Array, heights: set[int]) -> object:
    """MATLAB gives two axes to a number and to a list. A lone row is a list if some table is as high as it is long."""
    if array.size == 1:
        return array.ravel() if 1 in heights and header.names_values(name) else array.item()
    is_list = array.ndim == 2 and (array.shape[1] == 1 or (len(array) == 1 and array.size in heights))
    return array.ravel() if is_list else array


def _from_named(members: dict[str, object], name: str | None, request: Request) -> Rows:
    if name is None:
        return documents.from_document(members, request)
    if name in members:
        return documents.from_member(members, name, request)
    fields = {key.removeprefix(f"{name}."): value for key, value in members.items() if key.startswith(f"{name}.")}
    if not fields:
        raise SfsunError(f"{request.source}: the file has no {show(name)}. Choose among {listed(list(members))}.")
    return documents.from_document(fields, request)


def _from_workbook(sheets: dict[str, spreadsheets.Sheet], path: FilePath, name: str | None, request: Request) -> Rows:
    numbered = [row for row in sheets[_sheet_name(sheets, path, name, request)].rows() if _is_filled(row[1])]
    margin = min((next(k for k, cell in enumerate(cells) if cell) for _, cells in numbered), default=0)
    grid = [list(map(_as_typed, cells[margin:])) for _, cells in numbered]
    top = tables.read_top(grid[: tables.MAX_TITLES], request)
    if top is None:
        raise SfsunError(f"{request.source} holds no results. Write one outcome and its value in each row.")
    body = grid[top.start :]

    def place(k: int) -> str:
        return f"{request.source}, row {numbered[top.start + k][0]}"

    return tables.from_cells(top, body.__getitem__, np.ones(len(body)), place, request)


def _sheet_name(sheets: dict[str, spreadsheets.Sheet], path: FilePath, name: str | None, request: Request) -> str:
    """The one that the user named, or the only one with rows of numbers."""
    if name is not None:
        if name not in sheets:
            raise SfsunError(f"{path} has no sheet {show(name)} with data. Choose among {listed(list(sheets))}.")
        return name
    rivals = [title for title, sheet in sheets.items() if _may_hold_numbers(sheet)] or list(sheets)[:1]
    if len(rivals) > 1:
        raise SfsunError(f"{path} has several sheets: {listed(rivals)}. Name one, as in {path}:{rivals[0]}.")
    request.leave_out([title for title in sheets if title not in rivals])
    return rivals[0]


def _may_hold_numbers(sheet: spreadsheets.Sheet) -> bool:
    try:
        return any(tables.is_data([cell for cell in cells if cell]) for _, cells in sheet.rows())
    except SfsunError:  # a broken formula
        return True


def _is_filled(cells: list[str]) -> bool:
    """Whether the row is neither empty nor a comment."""
    return bool(text.data_lines("\t".join(cells).lstrip("\t")))


def _as_typed(cell: str) -> str:
    """A cell that reads 1.125 holds that number. One that reads 1.200 holds text, which may mean thousands."""
    with contextlib.suppress(ValueError):
        if "." in cell and repr(float(cell)) == cell:
            return as_cell(float(cell))
    return cell


def _nothing_to_name(path: FilePath, name: str) -> SfsunError:
    return SfsunError(
        f"{path} has no sheets, variables or keys, so none called {show(name)}. For a column, give column=."
    )
