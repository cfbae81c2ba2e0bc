"""A text file as `Rows`. Equal lines are read once, and a plain table of numbers is read by NumPy."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from sfsun.arguments import Array
from sfsun.errors import SfsunError, SizeError
from sfsun.files import text
from sfsun.limits import MAX_MODES
from sfsun.results.reading import tables
from sfsun.results.reading.header import names_mode
from sfsun.results.reading.request import Request
from sfsun.results.reading.rows import Cells, Rows, split_line
from sfsun.results.reading.tally import is_whole

_LONGEST_LINE = 50 * MAX_MODES
_MAX_DISTINCT = 5_000_000
_BLOCK = 2**20  # characters at a time: hundredths of a second, so that Ctrl-C is answered
_LINE_BYTES = 150  # a string's own overhead, and its places in a dict and a list
_ENTRY_BYTES = 20  # a float in its block and in the joined table, and the masks that test it
_NUMBER_CHARACTERS = b"0123456789.eE+- \n"
_MAYBE_THOUSANDS = re.compile(r"\.(?:(?<=[1-9]\.)|(?<=\d\d\.))\d{3}(?![\deE])")


def from_text(content: str, request: Request) -> Rows:
    width, margin = request.apparatus.width, _margin(content)

    def cells_of(line: str) -> Cells:
        return split_line(line.removeprefix(margin), width)

    head = list(islice(_data_lines(content), tables.MAX_TITLES))
    _require_short([line for _, line in head], content, request)
    commented = _commented_header(content, head[0][0], width) if head else None
    top = tables.read_top([cells_of(line) for _, line in head], request, commented)
    if top is None:
        raise SfsunError(f"{request.source} holds no results. Write one outcome per line, as in (1, 0, 2), 0.25.")
    skipped = head[top.start][0] - 1
    lines, repeats = _distinct_lines(content, skipped, request)

    def place(k: int) -> str:
        return _place(content, lines[k], skipped, request)

    numbers = None if top.outcomes_across else _plain_numbers(lines, margin, top, request)
    if numbers is None:
        return tables.from_cells(top, lambda k: cells_of(lines[k]), repeats, place, request)
    return Rows(lambda k: tables.row_of(cells_of(lines[k]), top, place, k), place, repeats, top.layout.meaning, numbers)


def blocks(content: str) -> Iterator[list[str]]:
    """The lines, some thousands at a time."""
    start = 0
    while start < len(content):
        end = content.find("\n", start + _BLOCK)
        end = len(content) if end < 0 else end
        yield content[start:end].split("\n")
        start = end + 1


def _numbered_lines(content: str) -> Iterator[tuple[int, str]]:
    return enumerate((line for block in blocks(content) for line in block), 1)


def _is_data_line(line: str) -> bool:
    return line[:1].isdigit() or bool(text.data_lines(line))


def _data_lines(content: str) -> Iterator[tuple[int, str]]:
    return ((number, line) for number, line in _numbered_lines(content) if _is_data_line(line))


def _place(content: str, line: str, skipped: int, request: Request) -> str:
    """Looked up only for a message, so that no line has to carry its number."""
    number = next(number for number, other in _numbered_lines(content) if other == line and number > skipped)
    return f"{request.source}, line {number}"


def _margin(content: str) -> str:
    """The separators with which every row begins, where a spreadsheet has empty columns on the left."""
    tail = content[content.rfind("\n", 0, max(len(content) - _LONGEST_LINE, 0)) + 1 :]
    last = [line for _, line in text.data_lines(tail)][-tables.MAX_TITLES :]
    margin = ""
    for separator in ",;\t":
        while last and last[-1].count(separator, len(margin)) > 1 and len(margin) < MAX_MODES:
            if not all(line.startswith(margin + separator) for line in last):
                break
            margin += separator
    return margin


def _commented_header(content: str, first_line: int, width: int) -> Cells | None:
    """`numpy.savetxt` puts its header behind a #. It counts as one if it names every mode."""
    above = next((line for number, line in _numbered_lines(content) if number >= first_line - 1), "")
    if not above.startswith(("#", "%")) or len(above) > _LONGEST_LINE:
        return None
    cells = split_line(above[1:].strip(), width)
    return cells if sum(map(names_mode, cells)) == width else None


def _require_short(lines: list[str], content: str, request: Request) -> None:
    longest = max(lines, key=len, default="")
    if len(longest) > _LONGEST_LINE:
        place = _place(content, longest, 0, request)
        raise SizeError(f"{place}: too long for the limit of {MAX_MODES} modes. Write one outcome per line.")


def _distinct_lines(content: str, skipped: int, request: Request) -> tuple[list[str], Array]:
    """The lines of data after the first `skipped`, in the order in which they first come, and how often each does."""
    tally: Counter[str] = Counter()
    for block in blocks(content):
        tally.update(block[skipped:])
        skipped = max(skipped - len(block), 0)
        if len(tally) > _MAX_DISTINCT:
            raise SizeError(f"{request.source} has more than {_MAX_DISTINCT:,} different rows. Pass them as an array.")
        request.require_memory(2 * len(content) + _LINE_BYTES * len(tally))
    for line in [line for line in tally if not line[:1].isdigit() and not _is_data_line(line)]:
        del tally[line]
    lines = list(tally)
    _require_short(lines, content, request)
    return lines, np.fromiter(tally.values(), float, len(lines))


def _plain_numbers(lines: list[str], margin: str, top: tables.Top, request: Request) -> Array | None:
    """The wanted columns, if all lines are equally many plain numbers. Anything else is read cell by cell."""
    first = lines[0].removeprefix(margin).rstrip(" \t,;")
    separator = next((mark for mark in "\t;," if mark in first), None)
    count, columns = len(first.split(separator)), top.layout.columns
    if columns is not None and (not columns or count != len(top.header)):
        return None
    held = len(lines) * (_LINE_BYTES + 2 * len(first))
    step, parts = max(_BLOCK // len(lines[0]), 1), []
    for start in range(0, len(lines), step):
        block = lines[start : start + step]
        if margin or first != lines[0]:
            block = [line.removeprefix(margin).rstrip(" \t,;") for line in block]
        numbers = _parsed(block, separator)
        if numbers is None or numbers.shape != (len(block), count):
            return None
        parts.append(_compact(numbers if columns is None else numbers[:, columns]))
        request.require_memory(held + len(lines) * count * _ENTRY_BYTES * parts[-1].itemsize / 8)
    return np.concatenate(parts)


def _parsed(block: list[str], separator: str | None) -> Array | None:
    joined = "\n".join(block)
    if joined.encode().translate(None, _NUMBER_CHARACTERS + (separator or "").encode()):
        return None
    has_points = "." in joined
    if has_points and _MAYBE_THOUSANDS.search(joined):
        return None
    may_be_integers = not (has_points or "e" in joined or "E" in joined)
    for dtype in (np.int64, np.float64) if may_be_integers else (np.float64,):  # integers parse five times quicker
        with contextlib.suppress(ValueError):
            return np.loadtxt(block, dtype, delimiter=separator, comments=None, ndmin=2)
    return None


def _compact(numbers: Array) -> Array:
    """Samples take a quarter of the room as 16-bit integers."""
    is_small = numbers.min() >= 0 and numbers.max() <= np.iinfo(np.int16).max
    return numbers.astype(np.int16) if is_small and is_whole(numbers).all() else numbers
