"""The rows of a results file as lists of numbers, before anyone decides what they mean."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sfsun.arguments import Array, show
from sfsun.errors import SfsunError, SizeError
from sfsun.files import text
from sfsun.files.text import FilePath
from sfsun.limits import MAX_MODES

_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d+)*\.?|\.\d+)(?:[eE][+-]?\d+)?%?", re.ASCII)
_GROUP = re.compile(r"[Pp]?[(\[{]([^()\[\]{}]*)[)\]}]|\|([^|>⟩]*)[>⟩]")
_ENCLOSED = re.compile(rf"\"[^\"]*\"|'[^']*'|{_GROUP.pattern}")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_PRINTED_CONTAINER = re.compile(r"\s*(?:Counter\(|array\()?[\[{](?=\s*[(\[|'\"])(.*)[\]}]\)?\s*", re.DOTALL)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[ '’]\d{3})+")

_KINDS = {
    "counts": re.compile(r"(n|counts?|coincidences?|events|shots|occurrences)\b"),
    "probabilities": re.compile(r"(p|probs?|probabilit(y|ies))\b"),
    "": re.compile(r"(value|freq(uency)?|weight|rate)\b"),
}
_INDEX = re.compile(r"(|index|idx|id|row|shot|sample|event|no\.?|unnamed: 0)$")
_MODE = re.compile(r"(modes?|m|n|q|out(put)?|port) ?\d")
_FIRED = re.compile(r"\b(detectors|fired|clicked|channels)\b")

_LONGEST_LINE = 50 * MAX_MODES
_MAX_TITLES = 100
_MAX_DISTINCT = 5_000_000


class Row(NamedTuple):
    """`outcome` is None where nothing marks the outcome off, and all numbers are in `rest`."""

    place: str
    outcome: tuple[str, ...] | None
    rest: tuple[str, ...]
    repeats: int


@dataclass
class Rows:
    """With what the file itself says about their meaning, in the terms of `read_results`."""

    rows: list[Row] = field(default_factory=list)
    values: str | None = None
    outcomes: str | None = None
    has_values: bool = False


def read_rows(path: FilePath, detectors: list[str]) -> Rows:
    """`detectors` are the names we give the columns. Their number tells a decimal comma from a separator."""
    data = text.read_bytes(path)
    if text.is_npy(data):
        return _from_array(text.parse_npy(data, path), path)
    content = text.decode(data, path)
    document = text.parse_json(content, path)
    nested = isinstance(document, dict) or (isinstance(document, list) and not all(type(x) is int for x in document))
    table = _from_json(document, path) if nested else _from_text(content, path, detectors)
    if not table.rows:
        raise SfsunError(f"{path} holds no results. Write one outcome per line, as in (1, 0, 2), 0.25.")
    return table


def outcome_words(cell: str) -> tuple[str, ...]:
    """The numbers in an outcome that is written as one piece of text."""
    group = _GROUP.fullmatch(cell.strip())
    return tuple(re.findall(r"[^\s,;]+", (group[1] or group[2] or "") if group else cell))


def _cells(line: str, width: int) -> list[str]:
    """Split at the strongest separator outside quotes and brackets."""
    line = _NUMPY_SCALAR.sub(r"\1", line).replace(" %", "%").rstrip(" \t,;")
    bare = _ENCLOSED.sub(lambda match: "\0" * len(match[0]), line)
    words = bare.split()
    spaced_decimal = len(words) > 1 and "," not in "".join(words[:-1]) and words[-1][0] != ","
    spaced_decimal &= len(words) == width + 1 or (len(words) == 2 and (len(words[0]) == width or "\0" in words[0]))
    separator = next(
        (
            mark
            for mark in "\t;|:=" + "," * (not spaced_decimal)
            if mark in bare.lstrip(" \t") or bare[:1] == mark == "\t"
        ),
        " ",
    )
    pieces = re.finditer(r"\S+" if separator == " " else rf"(?:^|(?<=[{separator}]))[^{separator}]*", bare)
    return [line[piece.start() : piece.end()].strip().strip("\"'").strip() for piece in pieces]


def _row(cells: list[str], place: str = "", repeats: int = 1) -> Row | None:
    """None unless the cells are an outcome and numbers."""
    if len(cells) > 2 and cells[0].isdigit() and _GROUP.fullmatch(cells[1]):  # a row number
        cells = cells[1:]
    marked = bool(cells) and (
        (not cells[0] and len(cells) == 2) or _GROUP.fullmatch(cells[0]) or re.search(r"\d[ ,;]+\d", cells[0])
    )
    if marked and len(cells) > 2 and re.fullmatch(r"\d+,0+(e[+-]?\d+)?", cells[0]):  # whole numbers with decimal commas
        marked = False
    rest = tuple(re.sub(r"\D", "", cell) if _THOUSANDS.fullmatch(cell) else cell for cell in cells[bool(marked) :])
    row = Row(place, outcome_words(cells[0]) if marked else None, rest, repeats)
    return row if cells and all(map(_NUMBER.fullmatch, (*(row.outcome or ()), *rest))) else None


def _is_data(cells: list[str]) -> bool:
    """A damaged first row must raise an error, and not pass for a title."""
    words = [word for cell in cells for word in outcome_words(cell)]
    numbers = [bool(_NUMBER.fullmatch(word)) for word in words]
    return _row(cells) is not None or (
        any(numbers) and (2 * sum(numbers) >= len(words) if numbers[0] else sum(numbers) > 1 and all(numbers[1:]))
    )


def _from_text(content: str, path: FilePath, detectors: list[str]) -> Rows:
    if printed := _PRINTED_CONTAINER.fullmatch(content):  # a dict or an array, as Python prints it
        content = "\n" * content.count("\n", 0, printed.start(1)) + re.sub(r", (?=[(\[|'\"])", "\n", printed[1])
    lines, table, width = text.data_lines(content), Rows(), len(detectors)
    for separator in ",;\t":  # empty columns on the left
        while (
            lines
            and all(line.startswith(separator) for _, line in lines[-_MAX_TITLES:])
            and lines[-1][1].count(separator) > 1
        ):
            lines = [(number, line.removeprefix(separator)) for number, line in lines]
    if long := next((number for number, line in lines if len(line) > _LONGEST_LINE), None):
        raise SizeError(
            f"{path}, line {long}: too long for the limit of {MAX_MODES} modes. Write one outcome per line."
        )
    top = [_cells(line, width) for _, line in lines[:_MAX_TITLES]]
    first = next((k for k, cells in enumerate(top) if _is_data(cells) and not _is_numbered_header(cells)), len(lines))
    columns = _read_header(top[first - 1], len(top[first]), detectors, table) if 0 < first < len(lines) else None
    repeats = Counter(line for _, line in lines[first:])
    if len(repeats) > _MAX_DISTINCT:
        raise SizeError(f"{path} has more than {_MAX_DISTINCT:,} different rows. Pass its data as an array.")
    for number, line in lines[first:]:
        if count := repeats.pop(line, 0):
            cells, place = _cells(line, width), f"{path}, line {number}"
            if columns is not None:
                cells = [cells[k] for k in columns] if len(cells) > max(columns) else []
            if (row := _row(cells, place, count)) is None:
                raise SfsunError(
                    f"{place}: cannot read {show(line)}. Write an outcome and its value, or start the line with #."
                )
            table.rows.append(row)
    if table.rows and re.search(r"\|.*[>⟩]", lines[first][1]):
        table.outcomes = "occupations"
    return table


def _is_numbered_header(cells: list[str]) -> bool:
    """Columns named 0, 1, 2, … that an empty corner or a named last column gives away as a header."""
    named = _kind(cells[-1].lower()) is not None
    numbers = cells[not cells[0] : len(cells) - named]
    return len(numbers) > 1 and text.counts_up(numbers) and (named or not cells[0])


def _read_header(header: list[str], count: int, detectors: list[str], table: Rows) -> list[int] | None:
    """Notes what the names tell, and returns the columns to take, in order; None takes them as they are."""
    names = [re.sub(r"[\s_]+", " ", name.lower()) for name in header]
    kinds = {k: kind for k, name in enumerate(names) if (kind := _kind(name)) is not None}
    if (len(names) < 2 and (kinds or count > 1)) or (len(names) != count and list(kinds) != [len(names) - 1]):
        return None  # a title
    others = [k for k in range(len(names)) if k not in kinds]
    if len(others) > 1 and len(names) == count and _INDEX.match(names[others[0]]):
        others = others[1:]
    modes = [k for k in others if _MODE.match(names[k])]
    outcome = [k for k in others if k < min(kinds, default=count)] or others
    value = sorted(kinds, key=lambda k: list(_KINDS).index(kinds[k]))[:1]
    table.has_values, table.values = bool(value), (kinds[value[0]] or None) if value else None
    if len(modes) == len(detectors) == len({names[k] for k in modes}):
        ours = {header[k] for k in modes} == set(detectors)
        outcome = sorted(
            modes, key=lambda k: detectors.index(header[k]) if ours else int(re.findall(r"\d{1,9}", names[k])[0])
        )
        table.outcomes, table.values = "occupations", table.values if value else "samples"
    elif len(outcome) == 1 and _FIRED.search(names[outcome[0]]):
        table.outcomes = "detectors"
    taken = [*outcome, *value]
    return taken if len(names) == count and taken != list(range(count)) else None


def _kind(name: str) -> str | None:
    return None if _MODE.match(name) else next((kind for kind, pattern in _KINDS.items() if pattern.match(name)), None)


def _from_array(array: Array, path: FilePath) -> Rows:
    if array.ndim != 2 or array.dtype.kind == "c" or not array.size:
        raise SfsunError(
            f"{path} must hold a real table with an outcome in each row, got {array.dtype} of shape {array.shape}."
        )
    distinct, first, repeats = (
        column.tolist() for column in np.unique(array * 1, axis=0, return_index=True, return_counts=True)
    )
    rows = [Row(f"{path}, row {k}", None, tuple(map(repr, row)), n) for row, k, n in zip(distinct, first, repeats)]
    return Rows(rows, "samples", "occupations") if array.dtype == np.int16 else Rows(rows)  # int16 is what we write


def _from_json(document: Any, path: FilePath) -> Rows:
    table = Rows(outcomes="occupations" if text.format_of(document) else None)
    if isinstance(document, dict):
        key = next((key for key in ("probabilities", "counts", "samples", "results") if key in document), None)
        table.values = None if key == "results" else key
        outcomes, document = document.get("outcomes"), document.get(key, document)
        if isinstance(outcomes, list) and isinstance(document, list):
            if len(outcomes) != len(document):
                raise SfsunError(f"{path} lists {len(outcomes)} outcomes but {len(document)} {key}.")
            document = list(zip(outcomes, document))
    entries = (
        list(document.items()) if isinstance(document, dict) else document if isinstance(document, list) else [None]
    )
    for number, entry in enumerate(entries):
        entry = list(entry.values()) if isinstance(entry, dict) else entry
        cells = list(map(str, entry or ["()"])) if isinstance(entry, list | tuple) else [str(entry)]
        if (row := _row(cells, f"{path}, entry {number}")) is None:
            raise SfsunError(
                f"{path}, entry {number}: cannot read {show(entry)} as an outcome, or an outcome and its value."
            )
        table.rows.append(row)
    return table
