"""Matrix files of every kind."""

import os
from functools import partial

from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import MAX_MODES, max_memory
from sfsun.files import arrays, grid, perceval, spreadsheets, text
from sfsun.files.matrices import documents, printed
from sfsun.files.matrices.cells import count_numbers, table_of
from sfsun.files.matrices.choice import Candidate, choose, split_layout
from sfsun.files.matrices.layouts import LAYOUTS, Table, arranged
from sfsun.files.text import FilePath
from sfsun.files.variables import Variables

_BYTES_PER_ENTRY = 32  # a complex number, and its copy
_BYTES_PER_CELL = 80  # a string or a JSON value with its place in a list, and its number
_TEXT_COPIES = 4  # as bytes, as text, as lines and as cells


def read_matrix(path: FilePath, *, variable: str | None = None, layout: str | None = None) -> Array:
    """The complex matrix in a file, of shape (rows, columns).

    The content tells the kind: delimited or printed text, JSON, .npy, .npz, the .mat of MATLAB or Octave, an Excel
    workbook, or what Perceval serializes. Titles, headers and row labels are set aside.

    `variable` names the variable, JSON key or sheet, if the file holds several matrices. `layout` is one of "as-is",
    "transposed", and, for a table of real and imaginary parts, "stacked", "side-by-side", "alternating-rows" and
    "alternating-columns". Both may follow the path instead, as in "chip.mat:U" or "chip.csv:stacked", and that form
    works wherever a file is taken as a circuit or a Gram matrix.

    >>> import tempfile, numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/chip.npz", U=[[0.6, 0.8j], [0.8j, 0.6]], gram=np.eye(2))
    ...     read_matrix(f"{folder}/chip.npz", variable="U")
    array([[0.6+0.j , 0. +0.8j],
           [0. +0.8j, 0.6+0.j ]])
    """
    if not isinstance(variable, str | None):
        raise SfsunError(f"variable must be a name, got {show(variable)}.")
    if layout is not None:
        arguments.choice("layout", layout, LAYOUTS)
    file, selection = text.split_variable(path)
    return parse_matrix(text.read_bytes(file), file, selection, variable=variable, layout=layout)


def parse_matrix(
    data: bytes, path: FilePath, selection: str | None = None, *, variable: str | None = None, layout: str | None = None
) -> Array:
    """`selection` is what followed a colon in the path."""
    candidates = _candidates(data, path)
    path_variable, path_layout = split_layout(selection, candidates)
    for keyword, given, in_path in (("variable", variable, path_variable), ("layout", layout, path_layout)):
        if given is not None and in_path not in (None, given):
            raise SfsunError(f"{keyword}={given!r}, but {path}:{selection} names {in_path!r}. Give one of the two.")
    name, candidate = choose(candidates, path_variable or variable, path)
    source = f"{path}:{name}" if name else os.fspath(path)
    values, doubt = candidate.read()
    if values.ndim == 2 and max(values.shape) > MAX_MODES and not text.is_npy(data):  # a D-matrix may be larger
        raise SizeError(f"{source} holds a {values.shape} matrix; the limit is {MAX_MODES} rows and columns. Use .npy.")
    _require_memory(len(data) + values.size * _BYTES_PER_ENTRY, path)
    matrix = arguments.matrix(f"The matrix in {source}", values)
    return arranged(Table(matrix, doubt), path_layout or layout, source).copy()


def is_binary(data: bytes, path: FilePath) -> bool:
    """Whether the file is of a kind that only arrays are saved in."""
    return text.is_npy(data) or spreadsheets.is_xlsx(data) or arrays.holds_named_arrays(data, path)


def _candidates(data: bytes, path: FilePath) -> dict[str, Candidate]:
    if text.is_npy(data):
        return {"": _of_array(text.parse_npy(data, path))}
    if spreadsheets.is_xlsx(data):
        sheets = spreadsheets.read_sheets(data, path)
        return {name: _of_sheet(sheet, f"{path}, sheet {name!r}") for name, sheet in sheets.items()}
    if arrays.holds_named_arrays(data, path):
        variables = arrays.named_arrays(data, path)
        unread = {name: Candidate(partial(_refuse, variables, name, path)) for name in variables.unread}
        return {name: _of_array(array) for name, array in variables.arrays.items() if array.size} | unread
    return _of_text(data, path)


def _of_array(array: Array) -> Candidate:
    long_axes = sum(length > 1 for length in array.shape)
    return Candidate(lambda: Table(array), is_matrix=long_axes > 1)


def _of_sheet(sheet: spreadsheets.Sheet, where: str) -> Candidate:
    def read() -> Table:
        return table_of(list(grid.of_rows(sheet.rows(), where, "row").rows()), f"{where}, row", where)

    try:
        rows_of_numbers = sum(count_numbers(cells) > 1 for _, cells in sheet.rows())
    except SfsunError:  # a broken formula: this may well be the sheet that was meant
        return Candidate(read)
    return Candidate(read, is_matrix=rows_of_numbers > 1)


def _of_text(data: bytes, path: FilePath) -> dict[str, Candidate]:
    separators = sum(map(data.count, b",;|\t\n\r[{"))
    most_cells = max(separators, min(data.count(b" "), MAX_MODES**2))  # spaces may be padding
    _require_memory(len(data) * _TEXT_COPIES + most_cells * _BYTES_PER_CELL, path)
    content = text.decode(data, path)
    if perceval.is_serialised(content):
        return {"": Candidate(lambda: Table(perceval.parse_matrix(content, path)))}
    document = text.parse_json(content, path)
    if isinstance(document, list | dict) or perceval.is_serialised(document):
        return documents.candidates_in(document, path)
    return {"": Candidate(lambda: printed.parse_text(content, path))}


def _refuse(variables: Variables, name: str, path: FilePath) -> Table:
    error = SizeError if name in variables.too_large else SfsunError
    raise error(f"{path}:{name} cannot be read: {variables.unread[name]}. Save the matrix by itself, as plain numbers.")


def _require_memory(size: int, path: FilePath) -> None:
    if size > max_memory():
        raise SizeError(
            f"Reading {path} would take about {size / 1e9:.2g} GB; the limit is {max_memory() / 1e9:.2g} GB. Is it a "
            "matrix file? (The environment variable SFSUN_MAX_GB moves the limit.)"
        )
