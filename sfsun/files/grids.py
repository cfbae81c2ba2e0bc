"""A matrix from delimited text: finds the separator, and sets titles, headers and row labels aside."""

import cmath
import csv
import re
from collections.abc import Callable
from functools import partial

import numpy as np

from sfsun.arguments import Array, show
from sfsun.errors import SfsunError, SizeError
from sfsun.files.numbers import parse_number
from sfsun.files.text import FilePath, counts_up, data_lines
from sfsun.limits import MAX_MODES

_Row = tuple[int, list[str]]
_INDEX_NAME = re.compile(r"|index|id|row|mode|port|out|output|unnamed: 0", re.IGNORECASE)
_SAMPLED_LINES = 12
_SPARE_LINES = 100  # for titles and headers
_LONGEST_LINE = 200 * MAX_MODES


def parse_grid(text: str, path: FilePath) -> Array:
    lines = data_lines(_one_row_per_line(text))
    if len(lines) > MAX_MODES + _SPARE_LINES or any(len(line) > _LONGEST_LINE for _, line in lines):
        raise SizeError(f"{path} has more than the limit of {MAX_MODES} rows or columns. Is it a matrix file?")

    def fit(split: Callable[[str], list[str]]) -> int:
        rows = [[cell for cell in split(line) if cell] for _, line in lines[-_SAMPLED_LINES:]]
        return sum(len(cells) > 1 and all(map(_is_number, cells[len(cells) > 2 :])) for cells in rows)

    dialects: list[Callable[[str], list[str]]] = [partial(_split_at, separator) for separator in "\t;,|"]
    split = max([*dialects, _split_at_spaces], key=fit)
    rows = [(number, split(line)) for number, line in lines]
    return _matrix(_with_padded_signs(lines, rows, path) if split is _split_at_spaces else rows, path)


def _one_row_per_line(text: str) -> str:
    """Drop the brackets of a matrix printed by NumPy, MATLAB or Mathematica."""
    body = re.sub(r"^\s*(\w+\s*=\s*)?((np\.)?array\((?=.*\)\s*$))?", "", text, count=1, flags=re.DOTALL)
    if not body.startswith(("[", "{")):
        return text
    body = body.rstrip().removesuffix(")").removesuffix(";")
    if re.match(r"[\[{]\s*[\[{]", body):
        rows = re.sub(r"[\[{][^\[\]{}]*[\]}]", lambda row: row[0].replace("\n", " "), body)
        body = re.sub(r"[\]}][ ,]*\n?", "\n", rows)
    elif body.count("[") == 1:
        body = re.sub(r"; *\n?", "\n", body)
    return re.sub(r"[\[\]{}]", "", body)


def _split_at(separator: str, line: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_at_spaces(line: str) -> list[str]:
    line = re.sub(r"\s+", " ", line.replace('"', " "))
    line = re.sub(r" ?([+*-]) ", r"\1", line).replace("( ", "(").replace(" )", ")")
    return re.sub(r"(?<=[\d.]) (?=I\b)", "", line).split()


def _with_padded_signs(lines: list[tuple[int, str]], apart: list[_Row], path: FilePath) -> list[_Row]:
    """`0.5 -0.5j` is one number where NumPy padded it and two elsewhere; the shape of the whole tells which."""
    padded = re.compile(r"(?<=[\d.])\s+(?=[+-][\d.,]+(?:[eE][+-]?\d+)?[ij])")
    joined = [(number, _split_at_spaces(padded.sub("", line))) for number, line in lines]

    def regularity(rows: list[_Row]) -> tuple[bool, bool]:
        widths = [len(cells) for _, cells in rows if all(map(_is_number, cells))]
        return len(set(widths)) == 1, set(widths) == {len(widths)}

    if joined == apart or regularity(apart) > regularity(joined):
        return apart
    if regularity(apart) == regularity(joined) == (True, False):
        number = next(a[0] for a, b in zip(apart, joined) if a != b)
        raise SfsunError(f"{path}, line {number}: 'a -bj' may be one number or two. Separate the entries by commas.")
    return joined


def _is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def _matrix(rows: list[_Row], path: FilePath) -> Array:
    rows = [row for row in rows if row[1]]
    width = len(rows[-1][1]) if rows else 0

    def is_data(cells: list[str]) -> bool:
        """A damaged first row must raise an error below, and not pass for a title."""
        numbers = sum(map(_is_number, cells))
        return numbers == len(cells) or (2 * numbers >= len(cells) and (len(cells) == width or _is_number(cells[0])))

    first = next((k for k, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if first is None:
        where = f", line {rows[-1][0]}: {show(' '.join(rows[-1][1]))}" if rows else ""
        raise SfsunError(f"{path}{where} holds no row of numbers. Write one matrix row per line, as in 0.5+0.5j, 0.7.")
    header, rows = rows[first - 1][1] if first else [], rows[first:]
    top = rows[0][1]
    numbered = (not top[0] and counts_up(top[1:])) or (counts_up(top) and len(rows) == len(top) + 1 > 2)
    if numbered and len(rows) > 1 and not (top == ["0", "1"] and all(c.isdigit() for _, r in rows for c in r)):
        header, rows = top, rows[1:]
    labels = [cells[0] for _, cells in rows]
    indexed = counts_up(labels) and len(header) == width > 1 and bool(_INDEX_NAME.fullmatch(header[0]))
    if indexed or (not any(map(_is_number, labels)) and (len(rows) > 1 or not labels[0])):
        header, rows = header[1:], [(number, cells[1:]) for number, cells in rows]
    matrix = _numbers(rows, path)
    parts = [re.search(r"(?<![a-z])(re|real|im|imag)(?![a-z])", name.lower()) for name in header]
    if len(parts) == matrix.shape[1] and all(parts):
        imaginary = np.array([part[1].startswith("im") for part in parts if part])
        if 2 * imaginary.sum() == len(parts):
            return matrix[:, ~imaginary] + 1j * matrix[:, imaginary]
    return matrix


def _numbers(rows: list[_Row], path: FilePath) -> Array:
    width = len(rows[0][1])
    if width > MAX_MODES:
        raise SizeError(f"{path} has {width} columns, more than the limit of {MAX_MODES}. Is it a matrix file?")
    matrix = np.empty((len(rows), width), np.complex128)
    for i, (number, cells) in enumerate(rows):
        values = list(map(parse_number, cells))
        for cell, value in zip(cells, values):
            if value is None or not cmath.isfinite(value):
                raise SfsunError(f"{path}, line {number}: {show(cell)} is not a finite number such as 0.5 or 1+2j.")
        if len(cells) != width:
            raise SfsunError(
                f"{path}, line {number}: {len(cells)} entries, but line {rows[0][0]} has {width}. Fill every row, "
                "and start other lines with #."
            )
        matrix[i] = values
    return matrix
