"""The way in: from a file of any format, or an object, to `Results`."""

import io
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_FILE_BYTES, Cost
from sfsun.counts import documents, objects, printed
from sfsun.counts.cells import Role, kind_of, role_named
from sfsun.counts.readings import ByRun, Source, interpret
from sfsun.counts.request import ColumnQuestion, Request, listed
from sfsun.counts.table import DATA_KINDS
from sfsun.files import arrays, grid, perceval, spreadsheets, text
from sfsun.files.text import FilePath

_SAME_SHARES = 0.005  # frequencies that are rounded to two decimals still only repeat their counts
_HEAD = 1000  # bytes that tell the format of a file
_BYTES_PER_SECOND = 1e7  # of a table in text
_FILE_COPIES = 3  # its bytes, its text, and the text with plain line ends
_JSON_ENTRY_BYTES = 24  # a number's place in a list and in an array, and its share of the list
_JSON_MEMBER_BYTES = 200  # a key, its value and their share of a dict


def read(results: object, request: Request) -> ByRun:
    """`results` is a path or an object."""
    try:
        return _read_once(results, request)
    except ColumnQuestion as question:
        counts = _counts_that_others_repeat(results, question, request)
        if counts is None:
            raise SfsunError(str(question)) from None
        return counts


def is_file(results: object) -> bool:
    return text.is_path(results) and not perceval.is_serialised(results)


def _read_once(results: object, asked: Request) -> ByRun:
    request = replace(asked)  # with notes of its own
    if is_file(results):
        runs = interpret(_from_file(cast(FilePath, results), request), request)
    else:
        runs = objects.from_object(results, request)
    if request.column is not None and not request.column_found:
        raise SfsunError(
            f"{request.source} has no named columns to choose from. Leave out column={show(request.column)}."
        )
    return {key: replace(run, notes=tuple(dict.fromkeys([*run.notes, *request.notes]))) for key, run in runs.items()}


def _counts_that_others_repeat(results: object, question: ColumnQuestion, request: Request) -> ByRun | None:
    """Counts beside their own frequencies or rates leave nothing to choose."""
    if question.counts is None or request.column is not None:
        return None
    try:
        runs = _read_once(results, replace(request, column=question.counts))
        for name in question.others:
            others = _read_once(results, replace(request, column=name, values=None if "/" in name else "probabilities"))
            for counts, other in zip(runs.values(), others.values()):
                if not np.array_equal(other.outcomes, counts.outcomes) or not other.values.sum() > 0:
                    return None
                if np.abs(other.values / other.values.sum() - counts.values / counts.values.sum()).max() > _SAME_SHARES:
                    return None
    except SfsunError:
        return None
    return runs


def _from_file(whole_path: FilePath, request: Request) -> Source:
    path, name = text.split_variable(whole_path)
    if name is None and _is_plain_table(path):
        Cost.of(os.path.getsize(path), _BYTES_PER_SECOND, 0).require(f"Reading {path}", "Split the file.")

        def pieces() -> Iterator[str]:
            return text.pieces(text.opened(path), path)

        return printed.from_lines(pieces, request)

    size = os.path.getsize(path) if os.path.isfile(path) else 0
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
        source = documents.from_array(array, request)
        is_ours = array.dtype == np.int16 and array.shape[1:] == (request.apparatus.width,)  # as `save_samples` writes
        return source._replace(values="samples", outcomes="occupations") if is_ours else source
    content = text.decode(data, path)
    del data
    document = _parsed_json(content, path, request)
    if isinstance(document, dict):
        return _from_named(document, name, request)
    if name is not None:
        raise _nothing_to_name(path, name)
    is_one_sample = isinstance(document, list) and all(type(entry) is int for entry in document)
    if perceval.is_serialised(document) or (isinstance(document, list) and not is_one_sample):
        return documents.from_document(document, request)
    return printed.from_printed(content, request)


def _is_plain_table(path: FilePath) -> bool:
    """Whether the file is text with a row on each line, which can be read a piece at a time."""
    if not os.path.isfile(path) or Path(path).suffix.lower() == ".json":
        return False
    with text.opened(path) as file:
        head = file.read(_HEAD)
    if text.is_zip(head) or text.is_npy(head) or arrays.holds_named_arrays(head, path):
        return False
    return not printed.is_printed(next(text.pieces(io.BytesIO(head), path), ""))


def _parsed_json(content: str, path: FilePath, request: Request) -> object:
    if content[:100].lstrip().startswith(("{", "[")):
        entries, members = content.count(","), content.count(":") + content.count("[")
        request.require_memory(len(content) + _JSON_ENTRY_BYTES * entries + _JSON_MEMBER_BYTES * members)
    if content.startswith('{"') and "}\n{" in content:  # a record on each line
        content = "[" + content.replace("}\n{", "},\n{") + "]"
    return None if perceval.is_serialised(content) else text.parse_json(content, path)


def _variables(data: bytes, path: FilePath) -> dict[str, object]:
    variables = arrays.named_arrays(data, path)
    tables_in_it = {name: array for name, array in variables.arrays.items() if array.ndim == 2}
    heights = {len(array) for name, array in tables_in_it.items() if len(array) > 1 or role_named(name) is Role.OUTCOME}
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
        return array.ravel() if 1 in heights and role_named(name) is Role.VALUE else array.item()
    is_list = array.ndim == 2 and (array.shape[1] == 1 or (len(array) == 1 and array.size in heights))
    return array.ravel() if is_list else array


def _from_named(members: dict[str, object], name: str | None, request: Request) -> Source:
    if name is None:
        return documents.from_document(members, request)
    if name in members:
        return documents.from_member(members, name, request)
    fields = {key.removeprefix(f"{name}."): value for key, value in members.items() if key.startswith(f"{name}.")}
    if not fields:
        raise SfsunError(f"{request.source}: the file has no {show(name)}. Choose among {listed(list(members))}.")
    return documents.from_document(fields, request)


def _from_workbook(sheets: dict[str, spreadsheets.Sheet], path: FilePath, name: str | None, request: Request) -> Source:
    """The sheet that the user named, or the only one with rows of numbers."""
    if name is None:
        name, *rivals = [title for title, sheet in sheets.items() if _may_hold_numbers(sheet)] or list(sheets)[:1]
        if rivals:
            raise SfsunError(f"{path} has several sheets: {listed([name, *rivals])}. Name one, as in {path}:{name}.")
        request.leave_out([title for title in sheets if title != name])
    elif name not in sheets:
        raise SfsunError(f"{path} has no sheet {show(name)} with data. Choose among {listed(list(sheets))}.")
    return Source(grid.of_rows(sheets[name].rows(), request.source, "row"))


def _may_hold_numbers(sheet: spreadsheets.Sheet) -> bool:
    try:
        rows = ([kind_of(cell) in DATA_KINDS for cell in cells if cell] for _, cells in sheet.rows())
        return any(row[0] or sum(row) > 1 for row in rows if row)
    except SfsunError:  # a broken formula
        return True


def _nothing_to_name(path: FilePath, name: str) -> SfsunError:
    return SfsunError(
        f"{path} has no sheets, variables or keys, so none called {show(name)}. For a column, give column=."
    )
