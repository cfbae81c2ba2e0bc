"""Every table, from text, a sheet or named columns, as one grid of text cells.

A grid comes in blocks of rows, so that a long file is never held whole. A block lists each distinct cell once, and
refers to it by number. Whoever reads it then parses each distinct cell once, and does the rest on arrays.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.errors import SizeError
from sfsun.core.limits import MAX_MODES, Cost
from sfsun.files.numbers import written

Cells = list[str]
Row = tuple[int, Cells]  # the number of a line or row, and its cells
Column = Sequence[object] | Array

SPACES = " "  # as a separator, any run of spaces and tabs
TOP = 300  # lines from which the separator, the header and the kinds of the columns are told

_BLOCK_CELLS = 2**18  # hundredths of a second, so that Ctrl-C is answered
_CELL_BYTES = 40  # a code, and the masks and copies that a reader makes of it
_MAX_COLUMNS = 50 * MAX_MODES
_LONGEST = 2**11  # characters of a line, from which its separator is told
_WORTH_A_KERNEL = 2**18  # characters
_MARKS = "\t;|:=,"  # the strongest first
# A spreadsheet's #DIV/0! or #N/A is damaged data, not a comment.
_COMMENT = re.compile(r'^[ \t"]*(?:#(?!N/A|[A-Z/0]+[!?]|#{3,}[",;\t])|%|//|sep=)(.*)', re.MULTILINE)
_ENCLOSED = re.compile(r"""("[^"\n]*"|(?<!\d)'[^'\n]*'|[(\[{][^()\[\]{}\n]*[)\]}]|\|[^|>⟩\n]*[>⟩])""")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()\n]*)\)")
# Data begin with a number or a bracket; or, if every row has a label, end in a number.
_LIKE_DATA = (re.compile(r"""^[\s"',;|]*[-+.(\[{\d]"""), re.compile(r"\d[^a-z]*$"))
# A colon or an equals sign separates only an outcome from its value, and not the parts of 12:00:01 or of T=4K.
_NO_SEPARATOR = re.compile(
    r"(?<![\d:])\d\d?:\d\d:\d\d([.\d]*[+-]\d\d:\d\d)?|(?<=[,\s])\d\d:\d\d$|(?<=[a-z])=|[:=](?!\s*[\d_][\d_.,eE+% -]*$)"
)
_END, _HIDDEN = "\0", "\1"  # stand in for the end of a line, and for a separator in quotes or brackets


@dataclass(frozen=True)
class Block:
    """Row k stands on line `lines[k]`, and its cell j is `cells[codes[k, j]]`. Only the code 0 is an empty cell."""

    cells: Cells
    codes: Array
    lines: Array

    def __len__(self) -> int:
        return len(self.codes)

    def row(self, k: int) -> Cells:
        """Without the empty cells at its end."""
        return [self.cells[code] for code in np.trim_zeros(self.codes[k], "b").tolist()]

    def part(self, rows: Array | slice) -> "Block":
        return replace(self, codes=self.codes[rows], lines=self.lines[rows])

    def distinct(self, codes: Array) -> tuple[Cells, Array]:
        """The cells that occur in `codes`, and in place of each code its cell's position among those."""
        occurs = np.zeros(len(self.cells), bool)
        occurs[codes] = True
        return [self.cells[code] for code in np.flatnonzero(occurs).tolist()], (np.cumsum(occurs) - 1)[codes]


@dataclass(frozen=True)
class Grid:
    """`source` and `unit` name a row in messages, as in "lab.csv, line 7". Empty rows and comments are left out."""

    read: Callable[[], Iterable[Block]]
    source: str
    unit: str
    separator: str | None = None  # of text
    names: Cells | None = None  # of the columns, where they are given apart from the rows; empty if they have none
    comments: dict[int, Cells] = field(default_factory=dict)  # near the top, by line; one may be the header

    def blocks(self) -> Iterator[Block]:
        """A short table is split only once, however often it is read."""
        return iter(self._opening) if len(self._opening) < 2 else filter(len, self.read())

    def rows(self) -> Iterator[Row]:
        return ((int(block.lines[k]), block.row(k)) for block in self.blocks() for k in range(len(block)))

    def place(self, line: int) -> str:
        return f"{self.source}, {self.unit} {line}"

    @cached_property
    def _opening(self) -> list[Block]:
        return list(itertools.islice(filter(len, self.read()), 2))


def separator_of(text: str) -> str:
    """The one separator of a file that begins so: the strongest that half of its lines of data have."""
    titles, body = (list(map(_bare, lines)) for lines in top_lines(text))
    for mark in _MARKS:
        is_inside = any(mark in line.rstrip(" \t,;").lstrip() for line in [*titles[-1:], *body])
        if is_inside and 0 < len(body) <= 2 * sum(mark in line for line in body):
            return mark
    return SPACES


def top_lines(text: str) -> tuple[list[str], list[str]]:
    """The first lines without comments: those that plainly are titles, and the others."""
    lines = [line[:_LONGEST] for line in itertools.islice(filter(_is_content, text.split("\n")), TOP)]
    starts = (k for pattern in _LIKE_DATA for k in range(len(lines)) if all(map(pattern.search, lines[k : k + 2])))
    start = next(starts, 0)
    return lines[:start], lines[start:]


def head_of(pieces: Callable[[], Iterable[str]]) -> str:
    """The beginning of a text: its comments, however many, and some of the lines after them."""
    head = ""
    for piece in pieces():
        head += piece
        if any(map(_is_content, piece.split("\n"))):
            break
    return head


def _is_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"')) and not _COMMENT.match(line)


def _bare(line: str) -> str:
    """Without the marks that separate nothing."""
    line = _NO_SEPARATOR.sub("_", _ENCLOSED.sub("_", _NUMPY_SCALAR.sub(r"\1", line)))
    return re.sub(r"([,;])\s+", r"\1", line)


def of_text(pieces: Callable[[], Iterable[str]], separator: str, source: str) -> Grid:
    """`pieces` gives the text anew on each call, some whole lines at a time."""

    def read() -> Iterator[Block]:
        line = 1
        for piece in pieces():
            has_comments = any(mark in piece for mark in "#%/=")
            yield _split(_COMMENT.sub("", piece) if has_comments else piece, separator, line, source)
            line += piece.count("\n")

    top = list(enumerate(head_of(pieces).split("\n"), 1))
    start = next((k for k, (_, line) in enumerate(top) if _is_content(line)), 0)
    remarks = {
        number: _split(found[1], separator, 0, source)
        for number, line in top[max(start - 1, 0) : start + TOP]
        if (found := _COMMENT.match(line))
    }
    return Grid(read, source, "line", separator, comments={k: each.row(0) for k, each in remarks.items() if len(each)})


def of_rows(rows: Sequence[Row], source: str, unit: str) -> Grid:
    """Rows that are cells already, as those of a sheet."""
    rows = [row for row in rows if not _COMMENT.match(next(filter(None, row[1]), "#"))]

    def read() -> Iterator[Block]:
        for span in _spans(len(rows), max((len(cells) for _, cells in rows), default=1)):
            flat = [cell for _, cells in rows[span] for cell in (*cells, _END)]
            yield _block(*_coded(flat), np.array([number for number, _ in rows[span]]), source)

    return Grid(read, source, unit)


def of_columns(names: Cells, columns: Sequence[Column], source: str, unit: str = "entry") -> Grid:
    """Equally long columns of any values."""
    count = len(columns[0])

    def read() -> Iterator[Block]:
        for span in _spans(count, len(columns)):
            index = _new_index()
            codes = np.empty((len(columns), len(range(count)[span])), np.int32)
            for row, column in zip(codes, columns):
                cells, places = _factorised(column[span])
                row[:] = np.fromiter(map(index.__getitem__, cells), np.int32, len(cells))[places]
            yield Block(list(index), codes.T, np.arange(span.start, span.start + codes.shape[1]))

    return Grid(read, source, unit, names=names)


def as_cell(value: object) -> str:
    """A value from JSON, an array or a data frame, as it would stand in a text file."""
    if isinstance(value, str):
        return value.strip().replace(_END, "\ufffd")
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return "(" + ", ".join(as_cell(entry) or "null" for entry in value) + ")"
    if isinstance(value, bool | int | float):
        return written(value)
    return "" if value is None else str(value).strip()


def _factorised(column: Column) -> tuple[Cells, Array | slice]:
    """Cells, and the place among them of each value. Equal numbers are written only once."""
    if not isinstance(column, np.ndarray) or column.ndim > 1 or column.dtype.kind not in "biuf":
        return list(map(as_cell, column)), slice(None)
    if column.dtype.kind in "iu" and column.min() >= 0 and column.max() < 256:  # photon counts need no sorting
        return list(map(str, range(int(column.max()) + 1))), column
    values, places = np.unique(column, return_inverse=True)
    return list(map(written, values.tolist())), places


def _spans(count: int, width: int) -> Iterator[slice]:
    step = max(_BLOCK_CELLS // max(width, 1), TOP)
    return (slice(start, start + step) for start in range(0, count, step))


def _split(text: str, separator: str, first_line: int, source: str) -> Block:
    """All lines are split in one go, with `_END` as a cell of its own after each."""
    text = _NUMPY_SCALAR.sub(r"\1", text) if "(" in text else text
    text = (text.replace(" %", "%") if "%" in text else text).removesuffix("\n") + "\n"
    if any(mark in text and f"{mark}\n" in text for mark in ",;" if mark != separator):
        text = re.sub(rf"[{',;'.replace(separator, '')}]+\n", "\n", text)
    text = text.replace("\t", " ") if separator == SPACES else text
    is_enclosing = any(mark in text for mark in "\"'([{|")
    if is_enclosing:
        parts = _ENCLOSED.split(text)
        parts[1::2] = _END.join(parts[1::2]).replace(separator, _HIDDEN).split(_END)[: len(parts) // 2]
        text = "".join(parts)
    cells, codes = _coded_text(text, separator)
    if is_enclosing:
        cells = [_unquoted(cell.replace(_HIDDEN, separator).strip()) for cell in cells]
    elif " " in text or "\t" in text:
        cells = list(map(str.strip, cells))
    return _block(cells, codes, first_line + np.arange(np.count_nonzero(codes == 1)), source)


def _coded_text(text: str, separator: str) -> tuple[Cells, Array]:
    if len(text) >= _WORTH_A_KERNEL:
        from sfsun.files.splitting import distinct_cells  # Numba takes longer to load than a short text to split

        cells, codes = distinct_cells(text, separator)
        return ["", _END, *cells], codes
    flat = text.replace("\n", f"{separator}{_END}{separator}").split(separator)[:-1]
    return _coded(list(filter(None, flat)) if separator == SPACES else flat)


def _unquoted(cell: str) -> str:
    return cell.strip("\"'").strip() if cell[:1] in "\"'" else cell


def _new_index() -> defaultdict[str, int]:
    """Gives each new cell the next code."""
    return defaultdict(itertools.count(2).__next__, {"": 0, _END: 1})


def _coded(flat: Cells) -> tuple[Cells, Array]:
    index = _new_index()
    codes = np.fromiter(map(index.__getitem__, flat), np.int32, len(flat))
    return list(index), codes


def _block(cells: Cells, codes: Array, lines: Array, source: str) -> Block:
    """From the codes of all cells in a row. Short rows are padded with empty cells."""
    ends = np.flatnonzero(codes == 1)
    lengths = np.diff(ends, prepend=-1) - 1
    width = int(lengths.max())
    if width > _MAX_COLUMNS:
        line = lines[lengths.argmax()]
        raise SizeError(f"{source}, line {line}: too long for the limit of {MAX_MODES} modes. Write one row per line.")
    Cost(seconds=0, memory=_CELL_BYTES * len(ends) * width).require(f"Reading {source}", "Give its rows one length.")
    if cells.count("") > 1:  # those that held only spaces or quotes
        codes = np.where(np.array([not cell for cell in cells])[codes], 0, codes)
    if lengths.min() == width:
        table = codes.reshape(len(ends), width + 1)[:, :-1]
    else:
        table = np.zeros((len(ends), width), np.int32)
        table[np.arange(width) < lengths[:, None]] = codes[codes != 1]
    block = Block(cells, table, lines)
    return block if table[:, :1].all() and width else block.part(np.flatnonzero(table.any(axis=1)))
