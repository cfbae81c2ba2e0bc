"""The ways to give each column of a table one role, as far as the names and the first rows tell."""

import contextlib
import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.counts import cells
from sfsun.counts.cells import Kind, Role, kind_of, normal, role_named
from sfsun.counts.table import DATA_KINDS, Misfit, Request, Table, first_of, listed, matches
from sfsun.detection.outcomes import column_names
from sfsun.files.grid import Block, Cells
from sfsun.files.numbers import parse_real
from sfsun.files.text import counts_up

Entry = TypeVar("Entry")

# Our own tables, also behind the unnamed index of a data frame.
_OURS = re.compile(r",?(mode(_\d+)+,)+probability(,sector(_\d+)*)*,(success_probability|value|x,y)(,o\w+)*")
_LONGEST_DELAY = 1e6  # in ps or ns; the time stamps of a run are far larger
_ROLE_OF_KIND = {Kind.TIME: Role.TIME, Kind.EMPTY: Role.BLANK}
_SERIES = re.compile(r"(?P<stem>[a-z]+) ?(?P<number>\d{1,9})\b.*|(?P<word>[a-z]+ |ch|det|)(?P<letter>[a-z])")
_DECORATION = re.compile(
    r"\b(counts?|coinc[a-z]*|rates?|prob[a-z]*)\b|[(\[][^()\[\]]*[a-z][^()\[\]]*[)\]]|/s$", re.IGNORECASE
)


class Rows(NamedTuple):
    """A block's rows, each with one outcome. `outcomes` and `values` are codes of its cells."""

    block: Block  # with a column for each name
    outcomes: Array  # of shape (rows, cells)
    values: Array | None

    def part(self, rows: Array) -> "Rows":
        return Rows(self.block.part(rows), self.outcomes[rows], None if self.values is None else self.values[rows])


@dataclass(frozen=True)
class Layout:
    """The `roles` are those of the columns that hold neither the `outcome` nor the `value`; samples have no value."""

    names: Cells
    roles: dict[int, Role]
    outcome: list[int]
    value: int | None
    heading: str = ""  # of the values, with their unit
    outcomes: str | None = None  # "occupations" or "detectors", if the table says so
    stretches: bool = False  # the outcome takes as many cells as it needs, and those behind it count from the end
    across: dict[int, str] = field(default_factory=dict)  # a column of values for each of these outcomes instead
    numbered: int | None = None  # a column that is taken for the rows' numbers only because it counts up
    picked: int | None = None  # the column in which `column=` names a row

    def having(self, *roles: Role) -> list[int]:
        return [k for k, role in self.roles.items() if role in roles]

    @property
    def has_values(self) -> bool:
        return self.value is not None or bool(self.across)

    def rows(self, block: Block, before: int = 0) -> Rows:
        """So many rows of data come `before` the block."""
        width = len(self.names)
        codes = np.pad(block.codes, ((0, 0), (0, width))) if block.codes.shape[1] < width else block.codes
        if self.stretches:
            codes, outcomes = _stretched(codes[:, : max(width, block.codes.shape[1])], self.outcome[0], width)
        else:
            outcomes = codes[:, self.outcome]
        must_be_empty = [*self.having(Role.BLANK), *range(width - bool(self.across), codes.shape[1])]
        if (row := first_of(codes[:, must_be_empty] > 0)) is not None:
            raise Misfit(block.lines[row], f"cannot read {show(block.row(row))}: the other rows have fewer columns.")
        block = replace(block, codes=codes[:, :width])
        if self.across:
            return self._one_for_each_outcome(block, before)
        return Rows(block, outcomes, None if self.value is None else codes[:, self.value])

    def _one_for_each_outcome(self, block: Block, before: int) -> Rows:
        """Each row is repeated for its outcomes. The last column is none of the file's, but numbers its rows."""
        count, texts = len(self.across), [*block.cells, *self.across.values()]
        labels = block.codes[:, : max(self.roles, default=-1) + 1].copy()
        if len(self.names) - 1 in self.roles:
            labels[:, -1] = len(texts) + np.arange(len(block))
            texts += map(str, range(before, before + len(block)))
        outcomes = np.tile(len(block.cells) + np.arange(count), len(block))[:, None]
        repeated = Block(texts, labels.repeat(count, axis=0), block.lines.repeat(count))
        return Rows(repeated, outcomes, block.codes[:, list(self.across)].ravel())


def _stretched(codes: Array, start: int, width: int) -> tuple[Array, Array]:
    """One column for each name, and the cells of the outcome, which begins at `start`."""
    behind = width - start - 1
    if not behind or codes[:, -1].all():
        end = codes.shape[1] - behind
        return np.hstack([codes[:, : start + 1], codes[:, end:]]), codes[:, start:end]
    ends = np.maximum(codes.shape[1] - (codes[:, ::-1] > 0).argmax(axis=1), width)[:, None] - behind
    last = np.take_along_axis(codes, ends + np.arange(behind), axis=1)
    outcomes = np.where(np.arange(codes.shape[1]) < ends, codes, 0)[:, start : ends.max()]
    return np.hstack([codes[:, : start + 1], last]), outcomes


def layouts(table: Table, request: Request) -> list[Layout]:
    """The line above the data is their header if it fits them, and a title if it does not."""
    names, roles = table.names, list(map(role_named, table.names))
    if {"leading", "depth", "left_out"} <= set(names):
        raise request.only_leading_sectors()
    filled = max((k + 1 for k, kind in enumerate(table.kinds) if kind in DATA_KINDS), default=0)
    names_data = bool({Role.OUTCOME, Role.MODE, Role.VALUE} & set(roles)) or any(map(_is_label, names))
    found: list[Layout] = []
    _require_one_separator(table, named=len(names))
    if 0 < len(names) < filled:
        if names_data and _has_unheaded_index(table, filled):
            found = _headed(replace(table, names=["", *names]), request)
        found = found or _over_several_cells(table, request)
        if not found and names_data and len(table.rows[0]) <= len(names):  # it is a later row that does not fit
            found = _headed(replace(table, kinds=table.kinds[: len(names)]), request)
        if not found and (roles.count(Role.MODE) > 1 or Role.SETTING in roles):
            raise SfsunError(f"{table.grid.place(table.start)}: {filled} cells do not fit the header {listed(names)}.")
    elif names and (names_data or len(names) == len(table.kinds) or Role.SETTING in roles):
        found = _headed(table, request)
    if not found:
        return _headless(table, request)

    # "Chip B, run 17" names no outcome, and would set the last number of each row aside. It may be a title too.
    last = found[0].outcome[-1:] == [filled - 2] and not any(layout.has_values for layout in found)
    if (
        last
        and table.kinds[-1] is Kind.NUMBER
        and set(roles[: filled - 1]) == {Role.UNKNOWN}
        and not _is_label(names[0])
    ):
        with contextlib.suppress(SfsunError):
            found += [layout for layout in _headless(table, request) if layout.has_values]
    return found


def _is_label(name: str) -> bool:
    """Whether it is the label of an outcome or a detector.

    A lone letter is as likely from a title, such as "Chip B".
    """
    return kind_of(name) in DATA_KINDS and not (name.isalpha() and len(name) == 1)


def _require_one_separator(table: Table, named: int) -> None:
    """Behind the `named` columns, a cell such as "4 250.0" is two numbers, unless semicolons allow for 4 250,0."""
    kinds = (Kind.TEXT, Kind.NUMBER) if table.grid.separator == "," else (Kind.TEXT,)
    for cell in (cell for row in table.rows for cell in row[named:]):
        if re.fullmatch(r"\d.*\s\d[\d.e+-]*", cell) and kind_of(cell) in kinds:
            reason = f"cannot read {show(cell)} as one cell. Use one separator between all columns."
            raise SfsunError(f"{table.grid.place(table.start)}: {reason}")


def _has_unheaded_index(table: Table, filled: int) -> bool:
    """As R writes it, and pandas prints it."""
    is_regular = all(len(row) >= filled == len(table.names) + 1 for row in table.rows)
    return is_regular and len(table.rows) > 1 and counts_up(table.column(0))


def _over_several_cells(table: Table, request: Request) -> list[Layout]:
    """For a header such as "detectors counts", over rows in which the outcome takes several cells."""
    roles = list(map(role_named, table.names))
    spans = [k for k, role in enumerate(roles) if role is Role.OUTCOME] or [
        k for k, role in enumerate(roles) if role is Role.UNKNOWN and Role.VALUE in roles[k:]
    ]
    if not spans or any(kind is not Kind.NUMBER for kind in table.kinds[spans[0] : spans[-1] + 1]):
        return []
    start, behind = spans[0], len(roles) - spans[-1] - 1
    names = [*table.names[: start + 1], *table.names[spans[-1] + 1 :]]
    rows = [[*row[:start], "()", *row[len(row) - behind :]] for row in table.rows]
    kinds = [*table.kinds[:start], Kind.LIST, *map(kind_of, rows[0][start + 1 :])]
    found = _headed(replace(table, names=names, rows=rows, kinds=kinds), request)
    return [replace(layout, stretches=True) for layout in found]


def _headless(table: Table, request: Request) -> list[Layout]:
    """Words and times can be told by their look. Numbers are a row's number, its outcome and its value, or refused."""
    kinds, row, place = table.kinds, table.rows[0], table.grid.place(table.start)
    data = [k for k, kind in enumerate(kinds) if kind in DATA_KINDS]
    if Kind.LIST in kinds or kinds.count(Kind.NUMBER) > 1:  # letters beside an outcome only label it
        data = [k for k in data if not table.column(k)[0].isalpha() or kinds[k] is not Kind.NAMES]
    _require_one_separator(table, named=0)
    if not data:
        raise SfsunError(f"{place}: cannot read {show(row)} as an outcome.")
    roles = {k: _ROLE_OF_KIND.get(kind, Role.REMARK) for k, kind in enumerate(kinds) if k not in data}
    names = [f"column {k + 1}" for k in range(len(kinds))]

    whole = [k for k in data if kinds[k] is not Kind.NUMBER][:1]  # a cell that is plainly a whole outcome
    if kinds.count(Kind.NAMES) > 1 and Kind.LIST not in kinds:  # a column for each detector that fired
        whole = []
    may_be_numbered = len(data) > 1 and (whole or len(table.rows) > 2) and counts_up(table.column(data[0]))
    found = []
    for numbered in (None, data[0]) if may_be_numbered else (None,):
        rest = [k for k in data if k != numbered]
        for value in (rest[-1], None) if len(rest) > 1 else (None,):
            outcome = [k for k in rest if k != value]
            layout = Layout(names, roles, outcome, value, outcomes=_outcomes_shown(table, outcome), numbered=numbered)
            if not whole and max(roles, default=-1) < rest[0]:  # only numbers follow, so rows may differ in length
                found.append(_stretching(layout))
            elif not whole or outcome == whole:
                found.append(layout)
    if not found:
        reason = f"several numbers follow the outcome in {show(row)}"
        if data[0] < whole[0]:
            reason = f"{table.column(data[0])[0]} before the outcome is not the row's number"
        raise SfsunError(f"{place}: {reason}. Name the columns in a header.")
    is_behind_words = Kind.TEXT in kinds[: data[0]]  # as the lines of a program or a log are
    if is_behind_words and request.values != "samples" and not any(layout.has_values for layout in found):
        raise SfsunError(f'{place}: cannot read {show(row)} as an outcome. If it ends in one, give values="samples".')
    return found


def _stretching(layout: Layout) -> Layout:
    start = layout.outcome[0]
    value = None if layout.value is None else start + 1
    return replace(layout, names=layout.names[: (value or start) + 1], outcome=[start], value=value, stretches=True)


def _headed(table: Table, request: Request) -> list[Layout]:
    """Empty if the header leaves no column for the outcome: it is a title then."""
    width = max(len(table.names), len(table.kinds))
    names, kinds = _padded(table.names, width, ""), _padded(table.kinds, width, Kind.EMPTY)
    table = replace(table, names=names, kinds=kinds, units=_padded(table.units, width, ""))
    roles = {k: _role(table, k) for k in range(width)}
    for k in (k for name in request.run_columns for k in matches(name, names)):
        roles[k] = Role.TIME if roles[k] is Role.TIME else Role.SETTING
    if wide := _across(table, roles, request):
        return [wide]

    has_lost_values = Role.VALUE in map(role_named, names) and Role.VALUE not in roles.values()
    if has_lost_values and request.run_columns and request.column is None:
        raise SfsunError(f"{request.source}: {listed(request.run_columns)} must be a setting, and not the results.")
    is_ours = _OURS.fullmatch(",".join(names)) is not None
    if is_ours:
        roles |= dict.fromkeys(range(names.index("probability") + 1, width), Role.INDEX)
        roles |= {k: Role.SETTING for k in roles if names[k] in ("value", "x", "y")}
    if names[-1] == "0" and not any(names[:-1]) and not _is_index(table, request):  # a pandas Series without a name
        roles[width - 1] = Role.VALUE
    chosen = request.find_column(names)
    roles |= {} if chosen is None else {chosen: Role.VALUE}
    outcome, is_certain = _outcome_columns(table, roles, request)
    if not outcome:
        return []
    is_by_mode = is_certain and roles[outcome[0]] is Role.MODE
    others = {
        k: Role.INDEX if role is Role.UNKNOWN and not names[k] else role
        for k, role in roles.items()
        if k not in outcome
    }
    value = _value_column(table, others, is_by_mode, request) if chosen is None else chosen

    def layout(outcome: list[int], value: int | None) -> Layout:
        rest = {k: role for k, role in others.items() if k != value}
        # An index whose entries come again is that of several tables, one below the other.
        indices = [k for k in rest if not names[k] and rest[k] is Role.INDEX]
        keys = [k for k in indices if value is not None and _repeats(table.column(k))]
        rest |= dict.fromkeys(keys, Role.LABEL)
        named = [f"column {k + 1}" if k in keys else name for k, name in enumerate(names)]
        heading = "" if value is None else f"{names[value]} {table.units[value]}".strip()
        shown = "occupations" if is_by_mode else _outcomes_shown(table, outcome)
        return Layout(named, rest, outcome, value, heading, shown)

    if value is None and not is_certain and len(outcome) > 1 and outcome[-1] == max(outcome):
        return [layout(outcome[:-1], outcome[-1]), layout(outcome, None)]
    return [layout(outcome, value)]


def _repeats(column: Cells) -> bool:
    return len(set(filter(None, column))) < sum(map(bool, column))


def _padded(entries: list[Entry], width: int, blank: Entry) -> list[Entry]:
    return [*entries, *[blank] * (width - len(entries))]


def _role(table: Table, k: int) -> Role:
    name, unit, kind = table.names[k], table.units[k], table.kinds[k]
    role = role_named(name)
    if not name and kind is Kind.EMPTY:
        return Role.BLANK
    if kind is Kind.TIME and role not in (Role.SETTING, Role.DURATION):
        return Role.TIME
    if kind is Kind.NUMBER and role is Role.TIME:  # a time below 0, or of some picoseconds, is a delay
        times = [parse_real(cell) or 0 for cell in table.column(k)]
        is_short = re.search(r"\b[fpn]s\b", f"{normal(name)} {unit}") is not None and max(times) < _LONGEST_DELAY
        return Role.SETTING if is_short or min(times) < 0 else Role.TIME
    if kind is Kind.TEXT and role is Role.INDEX:
        return Role.REMARK
    return Role.REMARK if role is Role.UNKNOWN and kind in (Kind.TEXT, Kind.EMPTY) else role


def _is_index(table: Table, request: Request) -> bool:
    """Whether the first column numbers the rows. The outcomes of a single detector may count up too."""
    return counts_up(table.column(0)) and (request.apparatus.width > 1 or table.kinds[-1] is not Kind.NUMBER)


def _outcome_columns(table: Table, roles: dict[int, Role], request: Request) -> tuple[list[int], bool]:
    """In the order of the detectors; and whether more than their place speaks for them."""
    names, kinds = table.names, table.kinds
    free = [k for k, role in roles.items() if role in (Role.OUTCOME, Role.MODE, Role.UNKNOWN)]
    modes = [k for k in free if roles[k] is Role.MODE]
    if len(modes) == request.apparatus.width:
        return _in_detector_order(modes, names, request), True

    first_value = min((k for k, role in roles.items() if role is Role.VALUE), default=len(names))
    named = [k for k in free if roles[k] is Role.OUTCOME and kinds[k] in DATA_KINDS]
    if len(named) > 1 and len({names[k] for k in named}) == 1:  # an array of outcomes
        return named, True
    marked = [k for k in free if kinds[k] is Kind.LIST] or [k for k in named or free if kinds[k] is Kind.NAMES]
    marked = [k for k in marked if k in named] or [k for k in marked if k < first_value] or marked
    if len(marked) > 1 and kinds[marked[0]] is Kind.LIST:
        raise SfsunError(
            f"{request.source} has several columns of outcomes: {listed([names[k] for k in marked])}. "
            'Call the one that was detected "outcome".'
        )
    if len(marked) == 1 or len(named) == 1:
        return marked if len(marked) == 1 else named, True

    series: dict[str, list[int]] = {}
    for k in free:
        if found := _SERIES.fullmatch(normal(names[k]) if not names[k].isdecimal() else f"n{names[k]}"):
            series.setdefault(found["stem"] or found["word"], []).append(k)
    longest = max(series.values(), key=len, default=[])
    if len(longest) == request.apparatus.width > 1:
        return _in_detector_order(longest, names, request), True
    if len(longest) > 1 and first_value < len(names):
        return longest, True

    headed = [k for k in free if names[k]]
    unheaded = [k for k in free if not names[k]]
    if unheaded and len(headed) <= (first_value == len(names)) and not (headed and _is_index(table, request)):
        return unheaded, True  # the labels of a data frame
    return [k for k in headed if k < first_value] or headed, False


def _in_detector_order(columns: list[int], names: Cells, request: Request) -> list[int]:
    """For one name such as mode_2, Ch3 or C for each detector."""
    detectors, given = request.apparatus.detectors, [names[k] for k in columns]
    if len(set(map(normal, given))) < len(given):
        raise SfsunError(f"{request.source} names a mode twice, among {listed(given)}. Give each its own column.")
    ours = column_names(detectors)
    if set(given) == set(ours):
        return [columns[given.index(name)] for name in ours]
    numbers = [
        int(found[0]) if (found := re.search(r"\d{1,9}", name)) else ord(normal(name)[-1]) - ord("a") for name in given
    ]
    if role_named(given[0]) is Role.MODE and all(len(group) == 1 for group in detectors):
        for first_mode in (0, 1):
            modes = [group[0] + first_mode for group in detectors]
            if set(numbers) == set(modes):
                return [columns[numbers.index(mode)] for mode in modes]
    order = [column for _, column in sorted(zip(numbers, columns))]
    if order != columns or role_named(given[0]) is Role.MODE:
        request.notes.append(f"The results' {listed([names[k] for k in order])} were taken for {listed(ours)}.")
    return order


def _value_column(table: Table, roles: dict[int, Role], is_by_mode: bool, request: Request) -> int | None:
    """One that is named as the results; or else the only other column of numbers."""
    names = table.names
    named = [k for k, role in roles.items() if role is Role.VALUE]
    candidates = [k for k in named if not cells.names_side_values(names[k])]
    if [names[k] for k in candidates] == ["count"]:  # beside these, it is how many rows pandas has aggregated
        candidates += [k for k in roles if names[k] in ("sum", "mean")]
    if not candidates and request.values != "samples":
        unknown = [k for k, role in roles.items() if role is Role.UNKNOWN and table.kinds[k] is Kind.NUMBER]
        unknown = [k for k in unknown if k or len(table.rows) < 3 or not counts_up(table.column(0))]
        candidates = sorted(named + unknown)
        if (
            candidates
            and is_by_mode
            and request.values is None
            and (unknown or "photons" in normal(names[candidates[0]]))
        ):
            name = show(names[candidates[-1]])
            raise SfsunError(
                f"{request.source} is ambiguous. Does the column {name} hold the results, or is each row one sample? "
                f'Give column={name} (--column), or values="samples" (--values).'
            )
    if len(candidates) < 2:
        return candidates[0] if candidates else None
    return candidates[request.choose([names[k] for k in candidates], "columns that could be the results")]


def _outcomes_shown(table: Table, outcome: list[int]) -> str | None:
    first = outcome[0]
    if any(map(cells.is_ket, table.column(first))):
        return "occupations"
    names = {table.names[k] for k in outcome if k < len(table.names)}
    is_named = len(names) == 1 and cells.names_detectors(*names)
    return "detectors" if is_named or table.kinds[first] is Kind.NAMES else None


def _across(table: Table, roles: dict[int, Role], request: Request) -> Layout | None:
    """Outcomes label the columns. If they label the rows too, then one side, the shorter, is the inputs."""
    names, across = table.names, _outcomes_in_header(table, roles, request.apparatus.width)
    others = {k: role for k, role in roles.items() if k not in across}
    has_outcome_column = any(role is Role.OUTCOME and table.kinds[k] in DATA_KINDS for k, role in others.items())
    has_value_column = any(role is Role.VALUE and not cells.names_side_values(names[k]) for k, role in others.items())
    if not across or has_outcome_column or (len(across) == 1 and has_value_column):
        return None
    one_each = _of_one_kind(table, _without_singles(across, request), request)
    across, others = one_each, others | dict.fromkeys(across.keys() - one_each.keys(), Role.IGNORED)
    lists = [k for k, role in others.items() if role is Role.UNKNOWN and table.kinds[k] in (Kind.LIST, Kind.NAMES)]
    if (
        lists
        and table.kinds[lists[0]] is Kind.LIST
        and len(table.rows) > len(across)
        and Role.TIME not in roles.values()
    ):
        chosen = list(across)[request.choose([names[k] for k in across], "inputs")]
        request.note_input(names[chosen])
        return Layout(names, {k: Role.INDEX for k in roles if k not in (chosen, lists[0])}, lists[:1], chosen)

    others |= dict.fromkeys(lists, Role.SETTING)
    unnamed = [k for k, role in others.items() if role is Role.INDEX or (role is Role.UNKNOWN and not names[k])]
    others |= dict.fromkeys(unnamed, Role.INDEX)
    labels = [k for k, role in others.items() if role in (Role.SETTING, Role.LABEL)]
    if not labels and Role.TIME not in others.values():  # the rows may be anything, so their numbers tell runs apart
        labels = unnamed[:1] or [len(names)]
        others[labels[0]] = Role.LABEL
    names = [name or ("input" if k in lists else "row" if k in labels else "") for k, name in enumerate([*names, ""])]

    heading, picked = " ".join(f"{names[k]} {table.units[k]}" for k in across), None
    if labels and request.column is not None and not request.column_found:
        heading, picked, request.column_found = f"{heading} {request.column}", labels[0], True
    elif labels and len(table.rows) == 1:  # its label may say what the values are
        heading = f"{heading} {table.column(labels[0])[0]}"
    first = next(iter(across.values()))
    shown = "occupations" if cells.is_ket(first) else "detectors" if kind_of(first) is Kind.NAMES else None
    return Layout(names, others, [], None, heading, shown, across=across, picked=picked)


def _outcomes_in_header(table: Table, roles: dict[int, Role], width: int) -> dict[int, str]:
    """The outcome that heads each column of numbers, as 1-2 does "1-2 counts". A, B, C alone are only detectors."""
    labels = {
        k: _DECORATION.sub("", name.replace("_", " ")).strip(" :")
        for k, name in enumerate(table.names)
        if roles[k] not in (Role.MODE, Role.IGNORED) and table.kinds[k] in (Kind.NUMBER, Kind.EMPTY)
        if not cells.names_side_values(name)
    }
    found = {k: label for k, label in labels.items() if _labels_outcome(label, width)}
    others = set(found.values()) - {"CC"}  # which may stand for coincidence counts
    if all(kind_of(label) is Kind.NAMES and len(cells.outcome_numbers(label)) == 1 for label in others):
        return {}
    if any(label[0].isdigit() and not label.isdecimal() for label in others):  # beside 1-2, the label 3 is a single
        return {k: label for k, label in labels.items() if k in found or label.isdecimal()}
    return found


def _without_singles(across: dict[int, str], request: Request) -> dict[int, str]:
    """A time tagger's column for one detector counts every click of it, whatever else fired, so it is no outcome."""
    sizes = {k: len(cells.outcome_numbers(label)) for k, label in across.items()}
    singles = [k for k, label in across.items() if sizes[k] == 1 and label[0].isalnum()]  # (1,) is an outcome
    if not singles or max(sizes.values()) == 1:
        return across
    request.notes.append("The columns of single detectors were set aside, as singles include the coincidences.")
    return {k: label for k, label in across.items() if k not in singles}


def _of_one_kind(table: Table, across: dict[int, str], request: Request) -> dict[int, str]:
    """One column for each outcome, all in one unit. Between "AB (raw)" and "AB (net)", column="net" chooses."""
    marks = {k: [found[0] for found in _DECORATION.finditer(table.names[k].replace("_", " "))] for k in across}
    kinds = {k: " ".join([*marks[k], table.units[k]]).strip() for k in across}
    choices = list(dict.fromkeys(kinds.values()))
    if len(set(across.values())) < len(across) and len(choices) > 1:
        chosen = choices[request.choose([kind or "plain" for kind in choices], "columns for each outcome")]
        return {k: label for k, label in across.items() if kinds[k] == chosen}
    if len(set(across.values())) < len(across):
        raise SfsunError(f"{request.source} names an outcome twice, among {listed(list(across.values()))}. Keep one.")
    if len({cells.rate_unit(kind) for kind in choices}) > 1:
        raise SfsunError(f"{request.source} gives its outcomes in different units: {listed(choices)}. Use one.")
    return across


def _labels_outcome(label: str, width: int) -> bool:
    if kind_of(label) is Kind.NAMES:
        return max(cells.outcome_numbers(label, digits=width < 10)) <= width
    if kind_of(label) is Kind.NUMBER:
        return len(label) == width > 1 if label.isdecimal() else re.fullmatch(r"\d+,\d+", label) is not None
    return kind_of(label) is Kind.LIST
