"""The rows of a results file as lists of numbers, before anyone decides what they mean."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sfsun.arguments import Array, show
from sfsun.errors import SfsunError, SizeError
from sfsun.files import text
from sfsun.files.text import FilePath
from sfsun.limits import MAX_MODES

_NUMBER = r"[+-]?(?:\d+(?:[.,]\d+)*\.?|\.\d+)(?:[eE][+-]?\d+)?%?"
_IS_NUMBER = re.compile(_NUMBER, re.ASCII)
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]|\|([^|>⟩]*)[>⟩]")
_NUMPY_WRAPPER = re.compile(r"np\.\w+\(([^()]*)\)")
_PROBABILITY = re.compile(r"(p|probs?|probabilit(y|ies)|percent(age)?)\b")
_COUNT = re.compile(r"(n|counts?|coincidences?|events|shots|occurrences)\b")
_VALUE = re.compile(r"(value|freq(uency)?|weight|rate)\b")
_INDEX = re.compile(r"(|index|idx|id|row|shot|sample|event|no\.?|unnamed: 0)$")
_MODE = re.compile(r"(modes?|m|n|q|out(put)?|port|ch(annel)?)[ _]?\d")
_FIRED = re.compile(r"\b(detectors|fired|clicked|channels)\b")
_LONGEST_LINE = 50 * MAX_MODES
_MAX_TITLES = 100
_MAX_DISTINCT = 5_000_000


@dataclass(frozen=True)
class Row:
    """`outcome` is None where nothing marks the outcome off, and all numbers are in `rest`."""

    place: str
    outcome: tuple[str, ...] | None
    rest: tuple[str, ...]
    repeats: int = 1


@dataclass
class Rows:
    """With what the file itself says about their meaning, in the terms of `read_results`."""

    rows: list[Row] = field(default_factory=list)
    values: str | None = None
    outcomes: str | None = None
    has_values: bool = False


def read_rows(path: FilePath) -> Rows:
    data = text.read_bytes(path)
    if text.is_npy(data):
        return _from_array(text.parse_npy(data, path), path)
    content = text.decode(data, path)
    document = text.parse_json(content, path)
    wrapped = isinstance(document, dict) or (isinstance(document, list) and document and not str(document[0]).isdigit())
    table = _from_json(document, path) if wrapped else _from_text(content, path)
    if not table.rows:
        raise SfsunError(f"{path} holds no results. Write one outcome per line, as in (1, 0, 2), 0.25.")
    return table


def split_row(line: str, place: str, repeats: int = 1) -> Row | None:
    """None if the line is not made of numbers."""
    line = _NUMPY_WRAPPER.sub(r"\1", line) if "np." in line else line
    if bracket := _BRACKETED.search(line):
        before, after = line[: bracket.start()].strip(" \t\"',;|"), line[bracket.end() :]
        inside = re.split(r"[\s,;]+", (bracket[1] or bracket[2] or "").strip(" \t,;"))
        rest = _cells(after.lstrip(" \t\"'").lstrip(" \t,;:=|"), lone=True)
        row = Row(place, tuple(filter(None, inside)), tuple(rest), repeats)
        if before and not (before.isdigit() or before in ("P", "p")):
            return None
    else:
        cells = _cells(line)
        listed = cells and (re.search(r"\d[ ;]+\d|\d, \d|\d,\d+,\d", cells[0]) or re.match(r'\s*"\d+,\d+"', line))
        outcome = tuple(re.split(r"[\s,;]+", cells[0])) if listed else None
        row = Row(place, outcome, tuple(cells[outcome is not None :]), repeats)
    return row if all(map(_IS_NUMBER.fullmatch, (*(row.outcome or ()), *row.rest))) else None


def _cells(line: str, lone: bool = False) -> list[str]:
    """Split at the strongest separator outside quotes. After an outcome, a `lone` 0,25 is one number."""
    bare = re.sub(r'"[^"]*"', "", line).strip(" \t,;")
    separator = next((mark for mark in "\t;|:" if mark in bare), None)
    if separator is None:
        decimal = re.fullmatch(r"[\d ]*\d +[+-]?\d+,\d+\S*", bare) or (
            lone and re.fullmatch(r"-?\d+,\d+([eE].*|%)?", bare)
        )
        separator = "," if "," in re.sub(r'"[^"]*"', "", line) and not decimal else " "
    if lone and separator == " ":
        line = line.rstrip(" \t,;")
    pieces = (
        re.findall(rf'(?:^|{re.escape(separator)})((?:"[^"]*"|[^"{re.escape(separator)}])*)', line)
        if '"' in line
        else line.split(separator)
    )
    cells = [piece.strip(" \t\"'").replace(" %", "%") for piece in pieces]
    if separator == " ":
        return [cell.rstrip(";") for cell in cells if cell.rstrip(";")]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _from_text(content: str, path: FilePath) -> Rows:
    lines, table = text.data_lines(content), Rows()
    if long := next((number for number, line in lines if len(line) > _LONGEST_LINE), None):
        raise SizeError(
            f"{path}, line {long}: too long for the limit of {MAX_MODES} modes. Write one outcome per line."
        )
    first = next((k for k, (_, line) in enumerate(lines[:_MAX_TITLES]) if _looks_like_data(line)), None)
    if first is None:
        return table
    header = [name.lower() for name in _cells(lines[first - 1][1])] if first else []
    if (
        (top := _cells(lines[first][1].lstrip(" ")))
        and len(lines) > first + 1
        and _is_numbered_header(top, lines[first + 1][1])
    ):
        header, first = [name.lower() for name in top], first + 1
    columns = _read_header(header, lines[first][1], table)
    repeats = Counter(line for _, line in lines[first:])
    if len(repeats) > _MAX_DISTINCT:
        raise SizeError(f"{path} has more than {_MAX_DISTINCT:,} different rows. Pass its data as an array.")
    for number, line in lines[first:]:
        if count := repeats.pop(line, 0):
            place = f"{path}, line {number}"
            row = split_row(line if columns is None else _selected(line, columns), place, count)
            if row is None:
                raise SfsunError(
                    f"{place}: cannot read {show(line)}. Write an outcome and its value, or start the line with #."
                )
            table.rows.append(row)
    if all("|" in line and re.search("[>⟩]", line) for _, line in lines[first : first + 10]):
        table.outcomes = "occupations"
    return table


def _looks_like_data(line: str) -> bool:
    """A damaged first row must raise an error, and not pass for a title."""
    words = re.findall(r"[^\s,;:|()\[\]{}<>⟩\"']+", _NUMPY_WRAPPER.sub(r"\1", line))
    numbers = sum(bool(_IS_NUMBER.fullmatch(word)) for word in words)
    starts = bool(words) and (words[0] in ("P", "p") or bool(_IS_NUMBER.fullmatch(words[0])))
    return (
        split_row(line, "") is not None
        or (starts and 2 * numbers >= len(words))
        or (numbers > 1 and numbers == len(words) - 1 and "," in line and " " not in line)
    )


def _is_numbered_header(cells: list[str], following: str) -> bool:
    """Columns named 0, 1, 2, … that an empty corner or a named last column gives away as a header."""
    names = cells[not cells[0] :]
    named = bool(names) and any(pattern.match(names[-1].lower()) for pattern in (_PROBABILITY, _COUNT, _VALUE))
    numbers = names[:-1] if named else names
    counts_up = any(numbers == [str(start + k) for k in range(len(numbers))] for start in (0, 1))
    return counts_up and (named or not cells[0]) and _looks_like_data(following)


def _read_header(header: list[str], example: str, table: Rows) -> slice | None:
    """Notes what the names tell, and returns the columns to keep; None keeps the whole line."""
    names = [name.replace("_", " ") for name in header]
    if len(names) != len(_cells(_BRACKETED.sub("0", example))):
        names = names if len(names) == 2 and not _INDEX.match(names[0]) and _kind(names[1]) is not None else []
    start = int(
        len(names) > 1 and bool(_INDEX.match(names[0])) and (_kind(names[1]) is None or bool(_MODE.match(names[1])))
    )
    found = [
        (k, _kind(name))
        for k, name in enumerate(names)
        if k > start and _kind(name) is not None and not _MODE.match(name)
    ]
    stop, kind = min(found, key=lambda pair: pair[1] != "counts", default=(len(names), None))
    outcome_names = names[start : found[0][0] if found else None]
    table.has_values, table.values = bool(found), kind or None
    if outcome_names and all(map(_MODE.match, outcome_names)):
        table.outcomes, table.values = "occupations", table.values if found else "samples"
    elif len(outcome_names) == 1 and _FIRED.search(outcome_names[0]):
        table.outcomes = "detectors"
    if found:
        return slice(start, found[0][0], stop) if start or found[0][0] + 1 < len(names) else None
    return slice(start, len(names), None) if start else None


def _kind(name: str) -> str | None:
    return (
        "probabilities"
        if _PROBABILITY.match(name)
        else "counts"
        if _COUNT.match(name)
        else ""
        if _VALUE.match(name)
        else None
    )


def _selected(line: str, columns: slice) -> str:
    """The outcome's cells, `start` to `stop`, and the value's, which is at `step`."""
    cells = _cells(_BRACKETED.sub(lambda match: "(" + re.sub(r"[,;\t ]+", "_", match[1] or match[2] or "") + ")", line))
    value = [] if columns.step is None else cells[columns.step : columns.step + 1]
    return "\t".join(cells[columns.start : columns.stop] + value).replace("_", " ")


def _from_array(array: Array, path: FilePath) -> Rows:
    if array.ndim != 2 or array.dtype.kind == "c" or not array.size:
        raise SfsunError(
            f"{path} must hold a real table with one outcome in each row, got shape {array.shape} of {array.dtype}."
        )
    distinct, first, repeats = np.unique(array + 0, axis=0, return_index=True, return_counts=True)
    return Rows(
        [
            Row(f"{path}, row {k}", None, tuple(map(repr, row)), n)
            for row, k, n in zip(distinct.tolist(), first, repeats.tolist())
        ],
        *(("samples", "occupations") if array.dtype == np.int16 else ()),
    )


def _from_json(document: Any, path: FilePath) -> Rows:
    table, ours = Rows(), text.format_of(document)
    if isinstance(document, dict):
        key = next((key for key in ("probabilities", "counts", "samples", "results") if key in document), None)
        table.values, table.outcomes = None if key == "results" else key, "occupations" if ours else None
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
        paired = isinstance(entry, list | tuple) and len(entry) == 2 and isinstance(entry[0], list | str)
        outcome = str(entry[0] if paired else entry)
        line = (outcome if _BRACKETED.search(outcome) else f"({outcome})") + (f"\t{entry[1]}" if paired else "")
        row = split_row(
            line if paired or not isinstance(entry, list) else outcome[1:-1].replace(",", "\t"),
            f"{path}, entry {number}",
        )
        if row is None:
            raise SfsunError(
                f"{path}, entry {number}: cannot read {show(entry)} as an outcome, or an outcome and its value."
            )
        table.rows.append(row)
    return table
