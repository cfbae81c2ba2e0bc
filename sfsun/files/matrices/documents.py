"""The matrices in a JSON document: lists of rows, Perceval's strings and pandas's frames, at any depth."""

from collections.abc import Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from sfsun.core.arguments import show
from sfsun.core.errors import SfsunError
from sfsun.files import perceval
from sfsun.files.matrices import labels
from sfsun.files.matrices.choice import Candidate
from sfsun.files.matrices.layouts import Table
from sfsun.files.numbers import parse_entry
from sfsun.files.text import FilePath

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
    return labels.labelled(values, [str(label) for label in index], [str(label) for label in columns], where)
