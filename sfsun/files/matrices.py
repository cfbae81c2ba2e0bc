"""A matrix file of any kind enters, and one complex matrix leaves.

The content tells the kind of file. All matrices that it holds are listed, and one is picked. Where there are two
readings, the error says how to name one. `matrix_tables` does the work for text and sheets.
"""

from __future__ import annotations

import io
import os
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError, SizeError
from sfsun.core.limits import MAX_MODES, max_memory
from sfsun.files import arrays, grid, matrix_tables, output, perceval, spreadsheets, text
from sfsun.files.arrays import Variables
from sfsun.files.matrix_tables import LAYOUTS, Table, arranged, count_numbers, table_of
from sfsun.files.numbers import parse_entry
from sfsun.files.text import FilePath

# Which of a file's variables, keys or sheets is the matrix.

# "re" or "real" as a word of a name, as in U_re, realU, Ureal and Re(U)
_REAL = re.compile(r"(?<![A-Za-z])(?:real|re|REAL|RE)(?![a-z])|(?:Real|Re)(?![a-z])|(?<=[A-Z])(?:real|re)(?![a-z])")
_IMAGINARY = ("im", "imag", "imaginary")


class Candidate(NamedTuple):
    """Something in a file that holds numbers. It is read only once it is chosen, as the others may be anything."""

    read: Callable[[], Table]
    is_matrix: bool = True  # and not a number or a vector, which may stand beside the matrix


def choose(candidates: Mapping[str, Candidate], name: str | None, path: FilePath) -> tuple[str, Candidate]:
    """The named candidate, or else the only matrix. A file that has no names has the one candidate ""."""
    pairs = _complex_pairs(candidates)
    joined = {
        f"{real}+{imaginary}": Candidate(
            partial(_join, candidates[real], candidates[imaginary], path), candidates[real].is_matrix
        )
        for real, imaginary in pairs.items()
    }
    offered = joined | {key: value for key, value in candidates.items() if key not in {*pairs, *pairs.values()}}
    if name is not None:
        return name, _named(name, {**candidates, **joined}, offered, path)
    names = [key for key, candidate in offered.items() if candidate.is_matrix] or list(offered)
    if not names:
        raise SfsunError(f"{path} must hold one matrix of numbers, but holds none. Save the matrix by itself.")
    if len(names) > 1:
        raise SfsunError(
            f"{path} holds more than one matrix: {show(names)}. Name one, as in {path}:{names[0]} (or "
            f"variable={names[0]!r})."
        )
    return names[0], offered[names[0]]


def split_layout(selection: str | None, names: Mapping[str, Candidate]) -> tuple[str | None, str | None]:
    """What follows a path's colon, `U`, `stacked` or `U:stacked`, as a name and a layout."""
    if selection is None or selection in names:
        return selection, None
    name, _, layout = selection.rpartition(":")
    return (name or None, layout) if layout in LAYOUTS else (selection, None)


def _named(name: str, known: Mapping[str, Candidate], offered: Mapping[str, Candidate], path: FilePath) -> Candidate:
    if name in known:
        return known[name]
    inside = {key: value for key, value in offered.items() if key.startswith(tuple(name + mark for mark in ".({["))}
    if inside:  # a struct stands for the one matrix in it
        return choose(inside, None, path)[1]
    held = f"It holds {show(list(offered))}" if any(offered) else "Its numbers have no name"
    raise SfsunError(f"{path} holds no matrix named {name!r}. {held}, and the layouts are {', '.join(LAYOUTS)}.")


def _complex_pairs(candidates: Mapping[str, Candidate]) -> dict[str, str]:
    """{name of a real part: name of its imaginary part}"""
    by_lower_case = {name.lower(): name for name in candidates}
    pairs = {}
    for name in candidates:
        for word in _REAL.finditer(name):
            for imaginary in _IMAGINARY:
                partner = name[: word.start()] + imaginary + name[word.end() :]
                if partner in candidates or partner.lower() in by_lower_case:
                    pairs[name] = partner if partner in candidates else by_lower_case[partner.lower()]
    return pairs


def _join(real_part: Candidate, imaginary_part: Candidate, path: FilePath) -> Table:
    real, imaginary = real_part.read(), imaginary_part.read()
    if real.values.shape != imaginary.values.shape:
        raise SfsunError(
            f"{path}: the real part has shape {real.values.shape}, the imaginary {imaginary.values.shape}."
        )
    if real.values.imag.any() or imaginary.values.imag.any():
        raise SfsunError(f"{path}: the real and the imaginary part must each be real. Save one complex matrix.")
    with np.errstate(invalid="ignore"):  # an infinite entry is named later
        return Table(real.values + 1j * imaginary.values, real.doubt or imaginary.doubt)


# The matrices in a JSON document: lists of rows, Perceval's strings and pandas's frames, at any depth.

Json: TypeAlias = "dict[str, Json] | list[Json] | str | float | None"

_MAX_DEPTH = 20
_PARTS = (("real", "imag"), ("re", "im"))


def candidates_in(document: Json, path: FilePath) -> dict[str, Candidate]:
    """By name: `U`, `chip.U`, `runs[2].U`."""
    perceval.refuse_archive(document, path)
    candidates: dict[str, Candidate] = {}
    for name, candidate in _search(document, "", 0, path):
        if candidates.setdefault(name, candidate) is not candidate:
            raise SfsunError(f"{path} has two matrices that would be named {name}. Rename one.")
    if not candidates and (frame := _unlisted_frame(document, path)):
        return {"": frame}
    if not candidates and isinstance(document, list):
        raise SfsunError(f"{path} must hold a list of rows of equal length, got {show(document)}.")
    return candidates


def _search(value: Json, name: str, depth: int, path: FilePath) -> Iterator[tuple[str, Candidate]]:
    where = f"{path}:{name}" if name else str(path)
    if depth > _MAX_DEPTH:
        raise SfsunError(f"{path} is nested more than {_MAX_DEPTH} deep. Save the matrix by itself.")
    if isinstance(value, str) and perceval.is_serialised(value):
        is_matrix = perceval.unpack(value, path)[0] in ("Matrix", "ACircuit", "Component", "Experiment")
        yield name, Candidate(lambda: Table(perceval.parse_matrix(value, where)), is_matrix)
    elif rows := _as_rows(value):
        yield name, Candidate(partial(_plain_rows, rows, where))
    elif isinstance(value, dict) and (frame := _split_frame(value, where)):
        yield name, frame
    elif isinstance(value, dict):
        for key, member in value.items():
            yield from _search(member, f"{name}.{key}" if name else key, depth + 1, path)
    elif isinstance(value, list):
        for k, member in enumerate(value):
            if isinstance(member, dict | list) or perceval.is_serialised(member):
                yield from _search(member, f"{name}[{k}]", depth + 1, path)


def _as_rows(value: Json) -> list[list[Json]]:
    """The value if it is a list of lists, else nothing."""
    if not isinstance(value, list):
        return []
    rows = [row for row in value if isinstance(row, list)]
    return rows if len(rows) == len(value) else []


def _plain_rows(rows: list[list[Json]], where: str) -> Table:
    if len({len(row) for row in rows}) != 1:
        raise SfsunError(f"{where} must hold a list of rows of equal length, got {show(rows)}.")
    return Table(np.array([[_entry(cell, where, i) for cell in row] for i, row in enumerate(rows)]))


def _entry(cell: Json, where: str, row: int) -> complex:
    if type(cell) is float:
        return cell
    pair = [cell, 0]
    if isinstance(cell, list) and len(cell) == 2:
        pair = cell
    elif isinstance(cell, dict) and len(cell) == 2:
        members = {key.lower(): member for key, member in cell.items()}
        pair = next(([members[key] for key in keys] for keys in _PARTS if members.keys() == set(keys)), pair)
    real, imaginary = (None if isinstance(part, list | dict) else parse_entry(str(part)) for part in pair)
    if real is None or imaginary is None:
        raise SfsunError(f'{where}, row {row}: {show(cell)} is not a number. Write 0.5, "1+2j" or [1, 2].')
    return real + 1j * imaginary


def _split_frame(members: dict[str, Json], where: str) -> Candidate | None:
    """What pandas writes with orient="split"."""
    columns, rows = members.get("columns"), _as_rows(members.get("data"))
    if not (rows and isinstance(columns, list) and members.keys() <= {"columns", "index", "data"}):
        return None
    index = members.get("index")
    return Candidate(partial(_frame, rows, index if isinstance(index, list) else [], columns, where))


def _unlisted_frame(document: Json, path: FilePath) -> Candidate | None:
    """pandas's other layouts, in which a row or a column is a mapping. Settings look alike, so they come last."""
    index: list[Json] = []
    lines = document
    if isinstance(document, dict) and document.keys() == {"schema", "data"}:  # orient="table"
        lines = document["data"]
    elif isinstance(document, dict):
        index, lines = list(document), list(document.values())
    if not isinstance(lines, list):
        return None
    records = [line for line in lines if isinstance(line, dict)]
    if not records or len(records) < len(lines) or any(record.keys() != records[0].keys() for record in records):
        return None
    columns: list[Json] = [key for key in records[0] if key != "index"]
    rows = [[record[str(key)] for key in columns] for record in records]
    index = index or [record["index"] for record in records if "index" in record]

    def read() -> Table:
        table = _frame(rows, index, columns, str(path))
        if isinstance(lines, list) and isinstance(document, dict) and "schema" not in document:
            return _either_way_round(table, path)
        return table

    return Candidate(read)


def _either_way_round(table: Table, path: FilePath) -> Table:
    if table.doubt or np.array_equal(table.values, table.values.T):
        return table
    doubt = f"its outer keys may be rows or columns. pandas's to_json() makes them columns: write {path}:transposed."
    return Table(table.values, doubt)


def _frame(rows: list[list[Json]], index: list[Json], columns: list[Json], where: str) -> Table:
    values = _plain_rows(rows, where).values
    return matrix_tables.labelled(values, [str(label) for label in index], [str(label) for label in columns], where)


# Matrix files of every kind.

_BYTES_PER_ENTRY = 32  # a complex number, and its copy
_BYTES_PER_CELL = 80  # a string or a JSON value with its place in a list, and its number
_TEXT_COPIES = 4  # as bytes, as text, as lines and as cells


def read_matrix(path: FilePath, *, variable: str | None = None, layout: str | None = None) -> Array:
    """The complex matrix in a file. Titles, headers and row labels are set aside.

    `variable` and `layout` may also follow the path, as in "chip.mat:U" or "chip.csv:stacked". That form works wherever
    a file is taken as a circuit or a Gram matrix.

    Args:
        path: Delimited or printed text, JSON, .npy, .npz, the .mat of MATLAB or Octave, an Excel workbook, or what
            Perceval serializes. The content tells which it is.
        variable: The name of the variable, JSON key or sheet, if the file holds several matrices.
        layout: "as-is" or "transposed". For a table of real and imaginary parts it is "stacked", "side-by-side",
            "alternating-rows" or "alternating-columns".

    Returns:
        An array of shape (rows, columns).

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
        return candidates_in(document, path)
    return {"": Candidate(lambda: matrix_tables.parse_text(content, path))}


def _refuse(variables: Variables, name: str, path: FilePath) -> Table:
    error = SizeError if name in variables.too_large else SfsunError
    raise error(f"{path}:{name} cannot be read: {variables.unread[name]}. Save the matrix by itself, as plain numbers.")


def _require_memory(size: int, path: FilePath) -> None:
    if size > max_memory():
        raise SizeError(
            f"Reading {path} would take about {size / 1e9:.2g} GB; the limit is {max_memory() / 1e9:.2g} GB. Is it a "
            "matrix file? (The environment variable SFSUN_MAX_GB moves the limit.)"
        )


# Writing a matrix with all its digits.

SUFFIXES = (".npy", ".json", ".csv")


def write_matrix(path: FilePath, matrix: Array, **details: object) -> None:
    """The suffix tells the format. Only JSON has room for `details`."""
    suffix = output.suffix_of(path, SUFFIXES)
    with output.whole_file(path) as file:
        if suffix == ".npy":
            buffer = io.BytesIO()  # NumPy's own writing to a file would hide the reason for a failure
            np.save(buffer, matrix)
            file.write(buffer.getbuffer())
        elif suffix == ".json":
            file.write(matrix_json(matrix, **details).encode())
        else:
            file.writelines(_csv_lines(matrix))


def matrix_json(matrix: Array, **details: object) -> str:
    return output.to_json("matrix", **details, real=matrix.real, imag=matrix.imag)


def _csv_lines(matrix: Array) -> Iterator[bytes]:
    for row in matrix:
        cells = [f"{z.real!r}{z.imag:+}j" for z in row.tolist()]
        yield (",".join(cells) + "\n").encode()
