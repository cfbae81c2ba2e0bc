"""What a reader is told, and what it finds at the top of a table."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.counts.cells import Kind, Role, kind_of, names_side_values, outcome_numbers, role_named, values_named
from sfsun.files.grid import SPACES, TOP, Cells, Grid, Row
from sfsun.files.numbers import is_missing
from sfsun.files.text import counts_up, is_numbering

# What a reader is told: the apparatus, and the user's options. It notes here whatever it leaves out.

VALUES = ("probabilities", "counts", "samples")
OUTCOMES = ("occupations", "detectors")

Where = Mapping[str, object]

_BYTES_PER_SECOND = 1e8  # of memory filled while reading; the plainest tables are a few times quicker


@dataclass(frozen=True)
class Apparatus:
    """As much of an experiment as it takes to tell what a row of numbers means."""

    detectors: tuple[Counts, ...]  # the output modes that each one counts
    only_clicks: bool
    most_photons: int
    occupations: Counts  # of the inputs

    @property
    def width(self) -> int:
        return len(self.detectors)


class Misfit(SfsunError):
    """A line that one way of reading a table cannot take. Another way may."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(reason)
        self.line = line


class ColumnQuestion(SfsunError):
    """Several columns could be the results. If just one is named as counts, the `others` may only repeat it."""

    counts: str | None = None
    others: tuple[str, ...] = ()


def first_of(mask: Array) -> int | None:
    """The first row in which any entry is true."""
    return int(mask.reshape(len(mask), -1).any(axis=1).argmax()) if mask.any() else None


@dataclass
class Request:
    """The options are those of `read_runs`. `source` is what messages call the file or the object."""

    source: str
    apparatus: Apparatus
    values: str | None = None
    outcomes: str | None = None
    first_detector: int | None = None
    column: str | None = None
    decimal: str | None = None
    where: Where | None = None
    by: Sequence[str] = ()
    column_found: bool = field(default=False, init=False)
    notes: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        for name, options in (("values", VALUES), ("outcomes", OUTCOMES), ("decimal", (".", ","))):
            if getattr(self, name) is not None:
                arguments.choice(name, getattr(self, name), options)
        if not isinstance(self.column, str | None):
            raise SfsunError(f"column must be the name of a column, as text; got {show(self.column)}.")
        if not isinstance(self.where, Mapping | None) or not all(isinstance(name, str) for name in self.where or ()):
            raise SfsunError(
                f'where must map names of columns to values, as in {{"delay": 5}}; got {show(self.where)}.'
            )
        if self.first_detector is not None:
            self.first_detector = arguments.integer("first_detector", self.first_detector, 0, 1)
            self.outcomes = self.outcomes or "detectors"
            if self.outcomes == "occupations":
                self.notes.append("first_detector had no effect: the outcomes are occupations.")

    @property
    def run_columns(self) -> list[str]:
        return [*(self.where or ()), *self.by]

    def has_column(self, names: Sequence[str]) -> bool:
        """Whether the user named a column that is still to be found, and is one of these."""
        return self.column is not None and not self.column_found and bool(matches(self.column, names))

    def find_column(self, names: Sequence[str]) -> int | None:
        """The position of the column that the user named, if any is still to be found."""
        if self.column is None or self.column_found:
            return None
        self.column_found = True
        return self.position(self.column, names)

    def position(self, name: str, names: Sequence[str]) -> int:
        found = matches(name, names)
        if not found:
            among = f"Choose among {listed(list(filter(None, names)))}." if any(names) else "Leave it out."
            raise SfsunError(f"{self.source} has no column {show(name)}. {among}")
        if len(found) > 1:
            raise SfsunError(f"{self.source} has {len(found)} columns called {show(name)}. Rename one.")
        return found[0]

    def choose(self, names: Sequence[str], what: str) -> int:
        """The position of the only one of `names`, of the one that the user named, or of the one of their `values`."""
        if (named := self.find_column(names)) is not None or len(names) == 1:
            return named or 0
        kinds = ["samples" if "samples" in name.lower() else values_named(name) for name in names]
        kinds = [None if names_side_values(name) else kind for name, kind in zip(names, kinds)]
        if self.values is not None and kinds.count(self.values) == 1:
            return kinds.index(self.values)
        question = ColumnQuestion(
            f"{self.source} has several {what}: {listed(names)}. Choose one, as in column={show(names[-1])} (--column)."
        )
        if kinds.count("counts") == 1:
            question.counts = names[kinds.index("counts")]
            question.others = tuple(name for name in names if name != question.counts)
        raise question

    def leave_out(self, names: Sequence[str]) -> None:
        if names:
            self.notes.append(f"Not used from the results: {listed(names)}.")

    def note_input(self, label: str) -> None:
        """Results that name their input should name the experiment's."""
        ours = self.apparatus.occupations
        if ours not in (tuple(outcome_numbers(label)), tuple(outcome_numbers(label, digits=True))):
            self.notes.append(f"The results are labelled with the input {label}, but the experiment's is {ours}.")

    def only_leading_sectors(self) -> SfsunError:
        return SfsunError(
            f"{self.source} was computed with a depth. It has only the leading sectors, whose sum is not a "
            "distribution. Compute it without a depth, or open it with Decomposition.load or Scan.load."
        )

    def require_memory(self, size: float) -> None:
        cost = Cost.of(size, _BYTES_PER_SECOND, size)
        cost.require(f"Reading {self.source}", "Give each outcome once, with its count, or give fewer.")


def listed(names: Sequence[object]) -> str:
    """Names for a message; a long list is cut short."""
    return show(list(names))[1:-1]


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The same name; or else without case, spaces and brackets; or else without a unit, as in "Delay (ps)".

    So 1,1 finds |1,1>, which a shell would take for a pipe.
    """
    for form in (str, _without_marks, _without_unit):
        if found := [k for k, each in enumerate(names) if form(each) == form(name) != ""]:
            return found
    return []


def _without_marks(name: str) -> str:
    return re.sub(r"[\s_()\[\]|>⟩]", "", name.lower())


def _without_unit(name: str) -> str:
    return _without_marks(re.sub(r"[(\[/].*", "", name))


# The top of a table: its titles, its header and units, and where the data begin.

DATA_KINDS = (Kind.NUMBER, Kind.LIST, Kind.NAMES)

_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*", re.IGNORECASE)
_PAIR = re.compile(r"\d,\d")  # an outcome that looks like a number
_WORDS = (Kind.TEXT, Kind.EMPTY)
_SAMPLED_CELLS = 3000  # tell the kinds of the columns


@dataclass(frozen=True)
class Table:
    """`rows` are the first of the data, which begin on line `start`. Without a header there are no `names`."""

    grid: Grid
    start: int
    names: Cells
    units: Cells
    rows: list[Cells]
    kinds: list[Kind]  # of each column

    def column(self, k: int) -> Cells:
        return [cells[k] if k < len(cells) else "" for cells in self.rows]


def table_of(grid: Grid, request: Request) -> Table:
    block = next(grid.blocks(), None)
    count = 0 if block is None else min(len(block), TOP)
    top = [(int(block.lines[k]), block.row(k)) for k in range(count)] if block else []
    start = _first_of_data(top, request) if grid.names is None else 0
    if start == len(top):
        raise SfsunError(f"{request.source} holds no results. Write one outcome in each row, as in (1, 0, 2), 0.25.")
    rows = [cells for _, cells in top[start:]]
    rows = rows[: max(_SAMPLED_CELLS // len(rows[0]), 10, request.apparatus.width + 1)] if rows[0] else rows
    kinds = [_kind_of_column(column) for column in zip_longest(*rows, fillvalue="")]
    if grid.names is not None:
        return Table(grid, top[start][0], grid.names, [], rows, kinds)
    names, units = _header(grid, top[:start], top[start][0], kinds, request)
    return Table(grid, top[start][0], names, units, rows, kinds)


def _is_digit_string(cell: str, apparatus: Apparatus) -> bool:
    """Whether it is an outcome such as 102, with a digit for each detector."""
    has_the_form = cell.isdecimal() and len(cell) == apparatus.width > 1
    return has_the_form and sum(map(int, cell)) <= apparatus.most_photons


def _kind_of_column(cells: tuple[str, ...]) -> Kind:
    """That of most cells, so that damage shows as such. One detector alone looks like a number."""
    kinds = Counter(map(kind_of, set(cells) - {""}))
    if kinds[Kind.LIST] and kinds[Kind.LIST] + kinds[Kind.NUMBER] >= kinds.total() / 2:
        return Kind.LIST
    return max(Kind, key=kinds.__getitem__)


def _first_of_data(top: list[Row], request: Request) -> int:
    rows = [cells for _, cells in top]
    start = next((k for k in range(len(rows)) if _is_data(rows[k], rows[k + 1 :], request.apparatus)), len(rows))
    if start == 0 and len(rows) > 1 and _is_header_of_pandas(rows[0], rows[1:], request):
        return 1
    # Between a header and the data, a row with a number is no title.
    is_damaged = 1 < start < len(rows) and _known(rows[start - 2]) > max(_known(rows[start - 1]), 1)
    if is_damaged and len(rows[start - 1]) == len(rows[start]) and Kind.NUMBER in map(kind_of, rows[start - 1]):
        return start - 1
    return start


def _is_data(cells: Cells, below: list[Cells], apparatus: Apparatus) -> bool:
    """The last row shows what data look like. A damaged first row must raise an error, and not pass for a title."""
    kinds = list(map(kind_of, cells))
    filled = [kind for kind in kinds if kind is not Kind.EMPTY]
    if not set(kinds) & set(DATA_KINDS) or any(map(_MONTH.fullmatch, cells)):
        return False
    ends = ([*map(kind_of, row)] for row in reversed(below))
    body = next((row for row in ends if set(row) & set(DATA_KINDS)), kinds)
    words = [cell for cell, kind, under in zip(cells, kinds, body) if kind is Kind.TEXT and under not in _WORDS]
    is_plain = filled[0] is not Kind.TEXT or not words

    def recurs(kind: Kind) -> bool:
        return any(kind_of(under) is kind for row in below for under, own in zip(row, kinds) if own is kind)

    if _numbers_the_columns(cells, body, apparatus):
        return False
    if is_plain and (recurs(Kind.LIST) or recurs(Kind.NAMES)):
        return True
    if any(role_named(word) is not Role.UNKNOWN and not is_missing(word) for word in words):
        numbers = [cell for cell, kind in zip(cells, kinds) if kind is Kind.NUMBER]  # as in 1,0,2,error
        return is_plain and len(numbers) > 1 and len(kinds) == len(body) and not _are_labels(numbers, apparatus)
    if Kind.NUMBER not in kinds:  # outcomes alone are the header of columns of numbers, or else a sample
        return is_plain and (recurs(Kind.TIME) or body is kinds or (kinds, body) == ([Kind.LIST], [Kind.NUMBER]))

    # Words above numbers are now a title, or damage.
    if filled[0] is not Kind.TEXT:
        is_no_longer = len(kinds) <= max(map(len, below), default=len(kinds)) + 1
        return 2 * len(words) <= len(filled) and (Kind.TEXT not in filled or is_no_longer)
    has_all_data = all(kind in DATA_KINDS for kind, under in zip_longest(kinds, body) if under in DATA_KINDS)
    if len(kinds) != len(body):
        return has_all_data and not words
    return has_all_data or (len(filled) > 2 and Kind.TEXT not in filled[1:])


def _numbers_the_columns(cells: Cells, body: list[Kind], apparatus: Apparatus) -> bool:
    """A header of numbers: 0, 1, 2 behind an empty corner, as pandas writes it, or outcomes such as 20, 11, 02."""
    filled = [cell for cell in cells if cell]
    has_corner = any(not cell and below is not Kind.EMPTY for cell, below in zip(cells[: -len(filled)], body))
    if has_corner and (filled == ["0"] or (len(filled) > 1 and counts_up(filled))):
        return True
    labels = [cell for cell in filled if role_named(cell) is Role.UNKNOWN]
    are_outcomes = all(_is_digit_string(cell, apparatus) or _PAIR.fullmatch(cell) for cell in labels)
    return are_outcomes and len(set(labels)) == len(labels) > 2


def _is_header_of_pandas(cells: Cells, below: list[Cells], request: Request) -> bool:
    """A first line 0,1,2,… is what pandas writes over unnamed columns. It is data wherever it could be an event."""
    if len(cells) < 2 or cells != [str(k) for k in range(len(cells))]:
        return False
    width, photons = request.apparatus.width, request.apparatus.most_photons
    could_be_occupations = len(cells) - width not in (0, 1) or sum(range(width)) <= photons
    rows_are_sorted = all(row[:width] == sorted(row[:width], key=lambda cell: (len(cell), cell)) for row in below)
    could_be_detectors = request.outcomes == "detectors" or (width <= photons and rows_are_sorted)
    has_lists = any(kind_of(cell) is not Kind.NUMBER for cell in below[-1])
    if (could_be_occupations or could_be_detectors) and not has_lists:
        request.notes.append(f"The first row, {','.join(cells)}, was read as data. If it is a header, remove it.")
        return False
    request.notes.append("The first row, 0,1,2,…, was read as a header: the data below it allow no such event.")
    return True


def _header(grid: Grid, titles: list[Row], line: int, kinds: list[Kind], request: Request) -> tuple[Cells, Cells]:
    """The names, and their units. `numpy.savetxt` puts its header behind a #."""
    in_words = _whole_names if grid.separator == SPACES else list
    above: list[Cells] = [[], [], *(in_words(cells) for _, cells in titles)]
    upper, last = above[-2:]
    if len(upper) >= len(last) and _known(upper) > max(_known(last), 1):
        return upper, last
    if len(upper) > len(last) > 0 and not upper[0] and _known(upper):  # pandas names the index on a line of its own
        return [*last, *upper[len(last) :]], []

    numbers = [cell for cell in last if kind_of(cell) is Kind.NUMBER]
    if not numbers or _are_labels(numbers, request.apparatus):
        commented = in_words(grid.comments.get(line - 1, []))
        is_header = _known(commented) > max(len(commented) / 2, 1, _known(last))
        return commented if is_header else last, []
    if len(last) == len(kinds):
        request.notes.append(f"{grid.place(titles[-1][0])} was set aside as a title: {show(titles[-1][1])}.")
    return [], []


def _are_labels(numbers: Cells, apparatus: Apparatus) -> bool:
    are_outcomes = all(len(cell) == apparatus.width or _PAIR.fullmatch(cell) for cell in numbers)
    return is_numbering(numbers) or (len(numbers) > 1 and are_outcomes)


def _known(names: Cells) -> int:
    """How many different ones read as the name of a column."""
    return sum(role_named(name) is not Role.UNKNOWN or kind_of(name) in DATA_KINDS[1:] for name in set(names))


def _whole_names(words: Cells) -> Cells:
    """Between spaces, `mode 1` and `time (s)` fall into two cells each."""
    names: Cells = []
    for word in words:
        joined = f"{names[-1]} {word}" if names and names[-1].isalpha() else ""
        is_numbered = word.isdecimal() and (role_named(joined) is Role.MODE or kind_of(joined) is Kind.NAMES)
        if joined and (is_numbered or (word[:1] in "([" and min(outcome_numbers(word), default=0) < 0)):
            names[-1] = joined
        else:
            names.append(word)
    return names
