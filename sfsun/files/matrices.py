"""Matrix files of every kind."""

import io
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, show
from sfsun.errors import SfsunError, SizeError
from sfsun.files import arrays, output, text
from sfsun.files.grids import parse_grid
from sfsun.files.numbers import parse_number
from sfsun.files.text import FilePath
from sfsun.limits import MAX_MODES

SUFFIXES = (".npy", ".json", ".csv")


def read_matrix(path: FilePath) -> Array:
    """A complex matrix from a .npy, MATLAB .mat, JSON, CSV, TSV or plain text file. The content tells the kind."""
    return parse_matrix(text.read_bytes(path), path)


def parse_matrix(data: bytes, path: FilePath) -> Array:
    if text.is_npy(data):
        matrix = text.parse_npy(data, path)
    elif is_binary(data, path):
        variables = arrays.named_arrays(data, path).arrays
        names = [name for name, value in variables.items() if min(value.shape, default=0) > 1] or list(variables)
        if len(names) != 1:
            raise SfsunError(f"{path} must hold one matrix, but holds {names or 'none'}. Save one by itself.")
        matrix = variables[names[0]]
    else:
        content = text.decode(data, path)
        document = text.parse_json(content, path)
        matrix = _from_json(document, path) if isinstance(document, list | dict) else parse_grid(content, path)
    if matrix.ndim == 2 and max(matrix.shape) > MAX_MODES and not text.is_npy(data):
        raise SizeError(f"{path} holds a {matrix.shape} matrix; the limit is {MAX_MODES} rows and columns. Use .npy.")
    return arguments.matrix(f"The matrix in {path}", matrix).copy()


def is_binary(data: bytes, path: FilePath) -> bool:
    return text.is_npy(data) or arrays.holds_named_arrays(data, path)


def write_matrix(path: FilePath, matrix: Array, **details: Any) -> None:
    suffix = output.suffix_of(path, SUFFIXES)
    if suffix == ".npy":
        buffer = io.BytesIO()
        np.save(buffer, matrix)
        chunks: Any = [buffer.getbuffer()]
    elif suffix == ".json":
        chunks = [matrix_json(matrix, **details).encode()]
    else:
        chunks = ((",".join(f"{z.real!r}{z.imag:+}j" for z in row.tolist()) + "\n").encode() for row in matrix)
    with output.whole_file(path) as file:
        file.writelines(chunks)


def matrix_json(matrix: Array, **details: Any) -> str:
    return output.to_json("matrix", **details, real=matrix.real, imag=matrix.imag)


def _from_json(document: Any, path: FilePath) -> Array:
    if isinstance(document, dict):
        if (parts := _parts(document)) is not None:
            real, imaginary = (_from_json(part, path) for part in parts)
            if real.shape != imaginary.shape:
                raise SfsunError(f"{path}: the real part has shape {real.shape}, the imaginary {imaginary.shape}.")
            return real + 1j * imaginary
        names = [name for name, value in document.items() if _is_rows(value) or _parts(value)]
        if len(names) != 1:
            raise SfsunError(f"{path} must hold one matrix, but holds {show(names or 'none')}. Save one by itself.")
        return _from_json(document[names[0]], path)
    if not _is_rows(document) or len({len(row) for row in document}) != 1:
        raise SfsunError(f"{path} must hold a list of rows of equal length, got {show(document)}.")
    return np.array([[_entry(cell, f"{path}, row {i}") for cell in row] for i, row in enumerate(document)])


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, list) for row in value)


def _parts(value: Any) -> list[Any] | None:
    members = {name.lower(): member for name, member in value.items()} if isinstance(value, dict) else {}
    for real, imaginary in (("real", "imag"), ("re", "im")):
        if real in members and imaginary in members:
            return [members[real], members[imaginary]]
    return None


def _entry(cell: Any, where: str) -> complex:
    pair = _parts(cell) or (cell if isinstance(cell, list) and len(cell) == 2 else [cell, 0])
    real, imaginary = (None if isinstance(part, list | dict) else parse_number(str(part)) for part in pair)
    if real is None or imaginary is None:
        raise SfsunError(f'{where}: {show(cell)} is not a number. Write 0.5, "1+2j" or [1, 2].')
    return real + 1j * imaginary
