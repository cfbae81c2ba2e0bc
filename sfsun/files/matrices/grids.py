"""Delimited or printed text, cut into rows of cells. The separator is the one that gives the most rows of numbers."""

import csv
import re
from collections.abc import Callable
from functools import partial

from sfsun.arguments import show
from sfsun.errors import SfsunError
from sfsun.files.matrices.cells import SPARE_LINES, count_numbers, require_size, table_of
from sfsun.files.matrices.layouts import Table
from sfsun.files.spreadsheets import Row
from sfsun.files.text import FilePath, data_lines

_Line = tuple[int, str]
_Split = Callable[[str], list[str]]

_SAMPLED_LINES = 12  # from the end, where no title is
_LONGEST_CELL = 200  # characters
_RAGGED, _RECTANGULAR, _SQUARE = range(3)
_TALL_BRACKETS = re.compile("[⎡⎢⎣⎤⎥⎦]")  # Perceval's pdisplay and SymPy's pprint
_RULE = re.compile(r"[\s|:+=-]*[-=]{3}[\s|:+=-]*|```\w*")  # a line under a header, or Markdown's fence
_COMMON_FACTOR = re.compile(r"\s*(?:Common scale factor is\s+(\d\.\d+e[+-]\d+)|(\d\.\d+e[+-]\d+)\s+\*)\s*")
_OPENING = re.compile(r"\s*(\w+\s*=\s*)?(?P<call>[\w.]+\()?(?=[\[{])")  # U = np.array([
_END_OF_CALL = re.compile(r"(,\s*dtype=[\w.]+)?\)$")
_PADDED_SIGN = re.compile(r"(?<=[\d.])\s+(?=[+-][\d.,]+(?:[eE][+-]?\d+)?[ij])")


def parse_grid(text: str, path: FilePath) -> Table:
    if text.startswith("%%MatrixMarket"):
        raise SfsunError(f"{path} is a Matrix Market file. Pass the array that scipy.io.mmread makes of it.")
    lines = data_lines(_one_row_per_line(_TALL_BRACKETS.sub("", text), path))
    longest = max((len(line) for _, line in lines), default=0)
    require_size(len(lines), longest // _LONGEST_CELL, path)
    factor, lines = _without_common_factor([(number, line) for number, line in lines if not _RULE.fullmatch(line)])
    splits: list[_Split] = [*(partial(_split_at, separator) for separator in "\t;,|"), _split_at_spaces]
    split = max(splits, key=lambda split: _fit(split, lines[-_SAMPLED_LINES:]))
    rows = []
    for number, line in lines:
        rows.append((number, split(line)))
        require_size(len(lines), len(rows[-1][1]), path)
    if split is _split_at_spaces:
        rows = _with_padded_signs(lines, rows, path)
    table = table_of(rows, f"{path}, line", str(path))
    return table if factor == 1 else Table(factor * table.values, table.doubt)


def _fit(split: _Split, lines: list[_Line]) -> tuple[int, int, bool]:
    """How many lines become numbers after at most a label; then, how many hold several; then, whether any holds one."""
    rows = [[cell for cell in split(line) if cell] for _, line in lines]
    after_label = [cells[1:] if len(cells) > 2 else cells for cells in rows]
    clean = sum(count_numbers(cells) == len(cells) > 1 for cells in after_label)
    counts = [count_numbers(cells) for cells in rows]
    if split is _split_at_spaces:  # which would find numbers in labels such as "in 0"
        return clean, 0, any(counts)
    return clean, sum(count > 1 for count in counts), any(counts)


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


def _without_common_factor(lines: list[_Line]) -> tuple[float, list[_Line]]:
    """MATLAB prints small or large entries below a line such as `1.0e-03 *`, and Octave may."""
    for k, (_, line) in enumerate(lines[:SPARE_LINES]):
        if match := _COMMON_FACTOR.fullmatch(line):
            if any(count_numbers(above.split()) == len(above.split()) for _, above in lines[:k]):
                break  # a second matrix, at which the reading will stop
            return float(match[1] or match[2]), lines[:k] + lines[k + 1 :]
    return 1, lines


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
    """Spaces inside a number, as in `1 + 2 I` and `( 1+2j )`, do not separate."""
    line = re.sub(r"\s+", " ", line.replace('"', " "))
    line = re.sub(r" ?([+*-]) ", r"\1", line).replace("( ", "(").replace(" )", ")")
    return re.sub(r"(?<=[\d.]) (?=I\b)", "", line).split()


def _with_padded_signs(lines: list[_Line], apart: list[Row], path: FilePath) -> list[Row]:
    """`0.5 -0.5j` is one number where NumPy padded it and two elsewhere; the shape of the whole tells which."""
    joined = [(number, _split_at_spaces(_PADDED_SIGN.sub("", line))) for number, line in lines]
    if joined == apart:
        return apart
    rank_apart, rank_joined = _regularity(apart), _regularity(joined)
    if rank_apart == rank_joined == _RECTANGULAR:
        number = next(a[0] for a, b in zip(apart, joined) if a != b)
        raise SfsunError(f"{path}, line {number}: 'a -bj' may be one number or two. Separate the entries by commas.")
    return apart if rank_apart > rank_joined else joined


def _regularity(rows: list[Row]) -> int:
    counts = [count_numbers(cells) for _, cells in rows]
    widths = [count for count, (_, cells) in zip(counts, rows) if count == len(cells)]
    widths = widths or [count for count in counts if count > 1]  # every row has a label
    if len(set(widths)) != 1:
        return _RAGGED
    return _SQUARE if widths[0] == len(widths) else _RECTANGULAR
