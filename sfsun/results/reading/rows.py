"""Rows of numbers before anyone decides what they mean, and how a line or a list of cells becomes one."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sfsun.arguments import Array
from sfsun.results.reading.tally import Place

Cells = list[str]

NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d+)*\.?|\.\d+)(?:[eE][+-]?\d+)?%?", re.ASCII)
GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")  # 1.200 is twelve hundred in Germany
WORD_BYTES = 70  # a short string, and its place in a tuple

_BRACKETED = re.compile(r"[Pp]?[(\[{]([^()\[\]{}]*)[)\]}]|\|([^|>⟩]*)[>⟩]")
_ENCLOSED = re.compile(rf"\"[^\"]*\"|'[^']*'|{_BRACKETED.pattern}")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_SPACED_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[ '’]\d{3})+")
_SEVERAL_NUMBERS = re.compile(r"\d[ ,;]+\d")
_WHOLE_WITH_COMMA = re.compile(r"\d+,0+(e[+-]?\d+)?")
_SEPARATORS = "\t;|:=,"  # the strongest first; spaces come last
_HIDDEN = "\0"  # stands in for what is in quotes or brackets


class Row(NamedTuple):
    """`outcome` is None where nothing marks the outcome off, and all numbers are in `rest`."""

    outcome: tuple[str, ...] | None
    rest: tuple[str, ...]


class Meaning(NamedTuple):
    """What the data say of themselves, in the terms of `read_results`. The user's options come first."""

    values: str | None = None
    outcomes: str | None = None
    has_values: bool = False
    tagged: bool = False


@dataclass
class Rows:
    """Row k is `row(k)`, stands at `place(k)` and comes `repeats[k]` times.

    A plain table has its `numbers` too, as an array with the same rows, which is far quicker to work on.
    """

    row: Callable[[int], Row]
    place: Place
    repeats: Array
    meaning: Meaning
    numbers: Array | None = None

    def __len__(self) -> int:
        return len(self.repeats)

    @classmethod
    def of_numbers(cls, numbers: Array, place: Place, meaning: Meaning) -> "Rows":
        def row(k: int) -> Row:
            return Row(None, tuple(map(as_cell, numbers[k].tolist())))

        return cls(row, place, np.broadcast_to(1.0, len(numbers)), meaning, numbers)


def as_cell(value: object) -> str:
    """A value from JSON, an array or a data frame, as it would stand in a text file."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return "(" + ", ".join(map(as_cell, value)) + ")"
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float) and GROUPED.fullmatch(repr(value)):
        return f"{value!r}e0"  # here the point is certainly no thousands separator
    return "" if value is None else str(value).strip()


def is_bracketed(cell: str) -> bool:
    """Whether the cell is a ket, or stands in brackets."""
    return _BRACKETED.fullmatch(cell) is not None


def is_ket(cell: str) -> bool:
    return cell.startswith("|") and is_bracketed(cell)


def is_outcome(cell: str) -> bool:
    """Whether the cell is whole numbers in brackets or a ket."""
    return is_bracketed(cell) and all(word.isdecimal() for word in outcome_words(cell))


def outcome_words(cell: str) -> tuple[str, ...]:
    """The numbers in an outcome that is written as one piece of text."""
    cell = _NUMPY_SCALAR.sub(r"\1", cell) if "np." in cell else cell
    if inside := _BRACKETED.fullmatch(cell.strip()):
        cell = inside[1] or inside[2] or ""
    return tuple(re.findall(r"[^\s,;]+", cell))


def split_line(line: str, width: int) -> Cells:
    """Split at the strongest separator outside quotes and brackets. `width` is the number of detectors."""
    line = _NUMPY_SCALAR.sub(r"\1", line).replace(" %", "%").rstrip(" \t,;")
    bare = _ENCLOSED.sub(lambda match: _HIDDEN * len(match[0]), line)
    separator = _separator(bare, width)
    pattern = r"\S+" if separator is None else rf"(?:^|(?<=[{separator}]))[^{separator}]*"
    return [line[piece.start() : piece.end()].strip().strip("\"'").strip() for piece in re.finditer(pattern, bare)]


def as_row(cells: Cells) -> Row | None:
    """None unless the cells are an outcome and numbers."""
    if not cells:
        return None
    outcome = None
    if _starts_with_outcome(cells):
        outcome, cells = outcome_words(cells[0]), cells[1:]
    rest = tuple(re.sub(r"\D", "", cell) if _SPACED_THOUSANDS.fullmatch(cell) else cell for cell in cells)
    return Row(outcome, rest) if all(map(NUMBER.fullmatch, (*(outcome or ()), *rest))) else None


def _separator(bare: str, width: int) -> str | None:
    if bare.startswith("\t"):
        return "\t"
    separator = next((mark for mark in _SEPARATORS if mark in bare.lstrip(" \t")), None)
    return None if separator == "," and _ends_in_decimal_comma(bare.split(), width) else separator


def _ends_in_decimal_comma(words: list[str], width: int) -> bool:
    """As in `1 0 2 0,25`: an outcome, a space, and one number with a comma in it."""
    if len(words) < 2 or any("," in word for word in words[:-1]) or words[-1].startswith(","):
        return False
    outcome_is_one_word = len(words[0]) == width or _HIDDEN in words[0]
    return len(words) == width + 1 or (len(words) == 2 and outcome_is_one_word)


def _starts_with_outcome(cells: Cells) -> bool:
    first = cells[0]
    if not first:
        return len(cells) == 2  # the count of events in which no detector fired
    if len(cells) > 2 and _WHOLE_WITH_COMMA.fullmatch(first):
        return False
    return is_bracketed(first) or _SEVERAL_NUMBERS.search(first) is not None
