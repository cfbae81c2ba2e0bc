"""One way to read a table, tried on all of its rows: their outcomes and values added up, or the line that misfits."""

import math
import re
import shlex
from collections.abc import Collection
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from sfsun.core.arguments import Array, Counts, plain, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_PHOTONS
from sfsun.counts.cells import (
    NONE,
    UNREADABLE,
    Kind,
    Role,
    duration_of,
    has_physical_unit,
    has_tags,
    kind_of,
    normal,
    outcome_numbers,
    role_named,
    whole_number,
)
from sfsun.counts.layouts import Layout, Rows
from sfsun.counts.table import Misfit, Request, Table, first_of, listed
from sfsun.counts.tally import Tally
from sfsun.detection.outcomes import distinct_rows
from sfsun.files.grid import SPACES, Block, as_cell
from sfsun.files.numbers import NumberFormat, is_missing, is_whole, parse_real

# Keeps the runs of one table apart: picks the rows of `where=`, groups them `by=`, and refuses to pool unasked.

Setting: TypeAlias = float | str | Counts

EVERY = "*"  # as a value in `where`, it pools all runs

_SHOWN = 6  # values in a message
_SAME = 1e-14  # relative; 0.1 + 0.2 is the setting 0.3


def setting_of(cell: str, decimal: str | None = None) -> Setting:
    """5, 5.0 and 5,0 are one setting, and so are (1, 1, 0) and |1,1,0>. The input 011 is no number."""
    number = parse_real(cell, thousands=decimal is not None and decimal not in cell)
    if number is not None and math.isfinite(number) and not (cell.isdecimal() and cell[0] == "0" != cell):
        return int(cell) if cell.isdecimal() else int(number) if number.is_integer() else number
    if kind_of(cell) is Kind.LIST and UNREADABLE not in (numbers := outcome_numbers(cell)):
        return tuple(numbers)
    return "" if is_missing(cell) and not cell.startswith("date ") else cell.removeprefix("date ")


class Runs:
    """For one pass over a table. A row's `keys` number its settings: first those of `by`, then the watched ones."""

    def __init__(self, layout: Layout, request: Request) -> None:
        self._layout, self._request = layout, request
        names = [name if k in layout.roles else "" for k, name in enumerate(layout.names)]
        where = {request.position(name, names): value for name, value in (request.where or {}).items()}
        if layout.picked is not None:
            where[layout.picked] = request.column
        self._wanted = {k: _as_cells(value) for k, value in where.items() if as_cell(value) != EVERY}
        self._found: dict[int, dict[str, bool]] = {k: dict.fromkeys(cells, False) for k, cells in self._wanted.items()}
        self._others: dict[int, dict[Setting, None]] = {k: {} for k in self._wanted}  # a few, for a message
        self.by = [request.position(name, names) for name in request.by]
        self.used = {*where, *self.by}
        self.pools = any(len(self._wanted.get(k, ())) != 1 for k in where)

        self._columns = [*self.by, *(k for k in _watched(layout) if k not in self.used)]
        self._numbers: list[dict[Setting, int]] = [{} for _ in self._columns]

    def kept(self, block: Block, is_total: Array) -> Array:
        """Which rows belong to the runs that were asked for. A total of all runs has no setting, and is in none."""
        kept = np.ones(len(block), bool)
        for k in dict.fromkeys([*self._wanted, *self.by]):
            cells, places = block.distinct(block.codes[:, k])
            settings = [setting_of(cell, self._request.decimal) for cell in cells]
            is_blank = np.array([setting == "" for setting in settings])[places]
            if (row := first_of(is_blank & ~is_total)) is not None:
                reason = f"it has no {show(self._layout.names[k])}, so its run is unknown. Fill in every row."
                raise Misfit(block.lines[row], reason)
            kept &= ~is_blank
            if k in self._wanted:
                kept &= np.array([self._is_wanted(k, *pair) for pair in zip(cells, settings)])[places]
        return kept

    def keys(self, block: Block) -> Array:
        keys = np.empty((len(block), len(self._columns)), np.int32)
        for column, k, numbers in zip(keys.T, self._columns, self._numbers):
            cells, places = block.distinct(block.codes[:, k])
            settings = (setting_of(cell, self._request.decimal) for cell in cells)
            column[:] = np.array([numbers.setdefault(setting, len(numbers)) for setting in settings])[places]
        return keys

    def named(self, keys: Array) -> list[tuple[Setting, ...]]:
        """The settings of `by` that rows of keys stand for."""
        settings = [list(numbers) for numbers in self._numbers]
        return [tuple(settings[j][row[j]] for j in range(len(self.by))) for row in keys.tolist()]

    def require_one_run(self, keys: Array, outcomes: Array) -> None:
        """Within a group of `by`, a setting must not change at all, and a label not for one outcome."""
        group = keys[:, : len(self.by)]
        for j, k in list(enumerate(self._columns))[len(self.by) :]:
            same = group if self._layout.roles[k] is Role.SETTING else np.hstack([group, outcomes])
            if len(distinct_rows(np.hstack([same, keys[:, [j]]]))[0]) > len(distinct_rows(same)[0]):
                name, settings = self._layout.names[k], sorted(self._numbers[j], key=lambda each: each == "")
                raise SfsunError(
                    f"{self._request.source} has several {'inputs' if name == 'input' else 'runs'}, which differ in "
                    f"{show(name)}: {_some(settings)}. Choose one, as in where={show({name: settings[0]})} "
                    f"(--where {shlex.quote(f'{name}={as_cell(settings[0])}')}), "
                    f"or take each with read_runs. To add them up, give where={show({name: EVERY})}."
                )

    def finish(self) -> None:
        """Refuses a value that no row has, and compares a stated input with the experiment's."""
        for k, found in self._found.items():
            for cell in (cell for cell, is_found in found.items() if not is_found):
                raise SfsunError(
                    f"{self._request.source} has no row in which {show(self._layout.names[k])} is {cell}. "
                    f"Choose among {_some(list(self._others[k]))}."
                )
        stated = {k: list(numbers) for k, numbers in zip(self._columns, self._numbers)} | self._wanted
        for k, settings in stated.items():
            cell = as_cell(settings[0]) if settings and k not in self.by else ""
            if "input" in normal(self._layout.names[k]) and "," in cell:
                self._request.note_input(cell)

    def _is_wanted(self, k: int, cell: str, setting: Setting) -> bool:
        if len(self._others[k]) <= _SHOWN and setting != "":
            self._others[k][setting] = None
        hits = [wanted for wanted in self._wanted[k] if _is_same(wanted, cell, setting)]
        self._found[k].update(dict.fromkeys(hits, True))
        return bool(hits)


def _watched(layout: Layout) -> list[int]:
    """The columns that may tell runs apart, the likeliest first. Beside samples, only those that are named as such."""
    columns = [*layout.having(Role.SETTING), *layout.having(Role.LABEL)]
    if not layout.has_values:
        return columns
    names = layout.names
    trials = [k for k in layout.having(Role.INDEX) if normal(names[k]) in ("sample", "trial")]
    quantities = [k for k in layout.having(Role.VALUE, Role.IGNORED) if has_physical_unit(names[k])]
    comments = [k for k in layout.having(Role.REMARK) if role_named(names[k]) is Role.REMARK]
    words = [k for k in layout.having(Role.REMARK) if k not in comments]
    columns += [*layout.having(Role.UNKNOWN), *quantities, *words, *trials]
    return columns if layout.having(Role.TIME) else columns + comments


def _as_cells(value: object) -> list[str]:
    """A tuple is one value, such as an input. A list, a set, a range or an array is several."""
    values = value.tolist() if hasattr(value, "tolist") else plain(value)
    is_several = isinstance(values, Collection) and not isinstance(values, str | tuple)
    cells = list(map(as_cell, cast(Collection[object], values) if is_several else [values]))
    if not cells or not all(cells):
        raise SfsunError(f'where needs a value, a list of values or "{EVERY}" for each column; got {show(value)}.')
    return cells


def _is_same(wanted: str, cell: str, setting: Setting) -> bool:
    if isinstance(setting, tuple):
        return setting == tuple(outcome_numbers(wanted))
    other = setting_of(wanted)
    if isinstance(other, tuple):
        return other in (tuple(outcome_numbers(cell)), tuple(outcome_numbers(cell, digits=True)))
    if isinstance(setting, str) or isinstance(other, str):
        return wanted.lower() == str(setting).lower()
    return setting == other if isinstance(setting, int) else math.isclose(setting, other, rel_tol=_SAME, abs_tol=1e-300)


def _some(settings: list[Setting]) -> str:
    return listed(settings[:_SHOWN]) + (" and more" if len(settings) > _SHOWN else "")


# The pass over all rows.

NO_TOTAL, UNLABELLED, CALLED_TOTAL = range(3)  # the first key of a row: whether it may only add up the others

_TOTAL = re.compile(r"(grand |sub)?totals?\b.*|(sum|summe|somme):?|Σ", re.IGNORECASE)
_MAX_VALUE = 1e100  # so that sums and squares stay finite
_MAX_COUNT = 2**53  # floats hold every whole number up to here
_COPIES = 5  # of the tally, while it is merged and turned into 64-bit integers
_ABSURD = 5  # times the photons of the experiment; if every outcome has more, they are no outcomes
_STEADY = 12  # rises for each fall, where independent counts have one
_RISING_ROWS, _RISING_COUNTS = 5, 50  # so many do not rise without a break by chance


class Reading(NamedTuple):
    layout: Layout
    first_detector: int | None  # None: the numbers are occupations
    digits: bool  # 102 is three numbers
    thousands: str = ""  # the mark between them: with ".", 1.200 is 1200
    seconds_per_unit: float | None = None  # the values are rates, and become counts with the column of durations


class Sweep:
    """`keys` has a row for each distinct outcome of each run. It holds whether the row is a total, its settings, and
    its occupations. `sums` has the columns of `_sums`.

    Lists of detectors must be sorted if `in_order`, and possible with so many photons unless the reading `is_stated`.
    """

    def __init__(self, table: Table, reading: Reading, request: Request, *, in_order: bool, is_stated: bool) -> None:
        self.reading, self.runs, self.number_format = reading, Runs(reading.layout, request), NumberFormat()
        self.is_possible = self.is_complete = True  # no outcome has too many photons; none too few
        self.width, self.has_tags, self.are_whole = request.apparatus.width, False, True
        self.no_count: Misfit | None = None  # the first value that is none
        self._request, self._in_order, self._is_stated = request, in_order, is_stated
        self._tally, self._longest, before = Tally(), 0, 0
        self._short_rows: list[int | None] = []  # for each block that has some, the first line if all are in doubt
        for block in table.grid.blocks():
            block = block if block.lines[0] >= table.start else block.part(block.lines >= table.start)
            self._take(reading.layout.rows(block, before))
            if table.grid.separator == SPACES and table.names and not reading.layout.stretches:
                _require_last_number(block, table)
            if reading.layout.numbered is not None:
                _require_numbering(block, reading.layout.numbered, int(table.rows[0][reading.layout.numbered]) + before)
            before += len(block)
        if self._short_rows and None not in self._short_rows:
            reason = "this row is shorter than others, and may have lost its value. If not, put outcomes in brackets."
            raise Misfit(self._short_rows[0] or 0, reason)
        if not self._tally.nbytes:
            self.runs.finish()
            raise SfsunError(f"{request.source} has no row with all of where={show(request.where)}. Ask for less.")
        self.keys, self.sums, self.lines = self._merged()
        self.repeat = self._tally.repeat

    def _take(self, rows: Rows) -> None:
        if rows.values is not None:
            self.number_format.see(rows.block.distinct(rows.values)[0])
        totals = _totals(rows, self.reading.layout)
        kept = self.runs.kept(rows.block, totals != NO_TOTAL)
        if not kept.any():
            return
        if not kept.all():
            rows, totals = rows.part(kept), totals[kept]
        try:
            sums = self._sums(rows)
        except Misfit as misfit:  # an earlier line, or this one, may have a wrong outcome
            self._occupations(rows.part((rows.block.lines < misfit.line) & (totals == NO_TOTAL)))
            raise

        # Rows with the same cells are added up first, so that each distinct outcome is parsed once.
        settings = np.column_stack([totals, self.runs.keys(rows.block)])
        first, rank, added = self._tally.added_up(np.hstack([settings, rows.outcomes]), sums, rows.block.lines)
        in_turn = np.argsort(first)
        first, added = first[in_turn], added[in_turn]
        has_outcome = (totals[first] == NO_TOTAL) | bool(self.reading.layout.across)
        occupations = np.zeros((len(first), self.width), np.int16)
        occupations[has_outcome] = self._occupations(rows.part(first[has_outcome]))
        if rows.values is not None:
            self._watch_short_rows(rows, sums[:, 0])
            self._require_times(rows.part(totals == NO_TOTAL) if totals.any() else rows)
            self._require_increments(rank[totals == NO_TOTAL], sums[totals == NO_TOTAL, 0])

        small = np.int16 if settings.shape[1] == 1 else np.int32
        if self._tally.add(np.hstack([settings[first].astype(small), occupations]), added, rows.block.lines[first]):
            self._merged()
        self._request.require_memory(_COPIES * self._tally.nbytes)

    def _merged(self) -> tuple[Array, Array, Array]:
        (keys, sums, lines), width = self._tally.merged(), self.width
        if keys.shape[1] > width + 1:
            plain = keys[keys[:, 0] == NO_TOTAL]
            self.runs.require_one_run(plain[:, 1:-width], plain[:, -width:])
        return keys, sums, lines

    def _sums(self, rows: Rows) -> Array:
        """The value of each row; and if there is a column of durations, its duration and a 1 if it has one."""
        if rows.values is None:
            return np.ones((len(rows.block), 1))
        block, values = rows.block, self._reals(rows.block, rows.values, "a probability or a count")
        durations = block.codes[:, self.reading.layout.having(Role.DURATION)[:1]]
        if self.reading.seconds_per_unit:
            seconds = self._reals(block, durations[:, 0], "a duration") * self.reading.seconds_per_unit
            values = np.rint(values * seconds)
        whole = is_whole(values)
        self.are_whole &= bool(whole.all())
        is_no_count = (values < 0) | ~whole | (values > _MAX_COUNT)
        if self.no_count is None and (row := first_of(is_no_count)) is not None:
            self.no_count = Misfit(
                block.lines[row],
                f"a count must be a whole number of at least 0, got {values[row]:g}. Give raw counts, with nothing "
                "subtracted: dark_counts and g2 put accidentals into the model.",
            )
        if not durations.size:
            return values[:, None]
        cells, places = block.distinct(durations[:, 0])
        lengths = np.array(list(map(duration_of, cells)))[places]
        return np.column_stack([values, lengths, lengths > 0])

    def _reals(self, block: Block, codes: Array, what: str) -> Array:
        cells, places = block.distinct(codes)
        mark = self.reading.thousands
        values = np.array([parse_real(cell, thousands=mark != "" and mark in cell) for cell in cells], float)[places]
        if (row := first_of(~(np.abs(values) < _MAX_VALUE))) is not None:
            advice = "Fill in every row, and start other lines with #."
            raise _misfit(block, row, f"cannot read {show(cells[places[row]])} as {what}. {advice}")
        return values

    def _numbers(self, rows: Rows) -> Array:
        """Those of each outcome, padded with `NONE`."""
        codes = rows.outcomes[:, : int(np.flatnonzero(rows.outcomes.any(axis=0)).max(initial=0)) + 1]
        cells, places = rows.block.distinct(codes)
        first, digits = self.reading.first_detector or 0, self.reading.digits
        if codes.shape[1] > 1:
            if digits:
                raise _misfit(rows.block, first_of(codes[:, 1:] > 0) or 0, "it has more cells than the other rows.")
            return np.array([_one_number(cell, first) for cell in cells], np.int32)[places]
        self.has_tags |= any(map(has_tags, cells))
        lists = [outcome_numbers(cell, digits=digits, first_letter=first) for cell in cells]
        lengths = np.array(list(map(len, lists)))
        self._request.require_memory(_COPIES * 4 * len(places) * lengths.max())
        table = np.full((len(cells), max(lengths.max(), 1)), NONE, np.int32)
        table[np.arange(table.shape[1]) < lengths[:, None]] = [number for numbers in lists for number in numbers]
        return table[places[:, 0]]

    def _occupations(self, rows: Rows) -> Array:
        apparatus, first = self._request.apparatus, self.reading.first_detector
        if not len(rows.block):
            return np.zeros((0, apparatus.width))
        numbers, width = self._numbers(rows), apparatus.width
        is_given, faults = numbers != NONE, []

        def refuse(mask: Array, reason: str, advice: str = "") -> None:
            if (row := first_of(mask)) is not None:
                cells = [rows.block.cells[code] for code in np.trim_zeros(rows.outcomes[row], "b")]
                faults.append(_misfit(rows.block, row, f"{reason}, got {listed(cells) or 'nothing'}. {advice}".strip()))

        refuse(numbers == UNREADABLE, "an outcome must be whole numbers of at least 0")
        refuse(is_given[:, 1:] & ~is_given[:, :-1], "an outcome must have no empty cell")
        if first is None:
            refuse(
                (is_given.sum(axis=1) != width) | (numbers.max(axis=1) > MAX_PHOTONS),
                f"expected a photon count for each of the {width} detectors",
                'For lists of detectors that fired, give outcomes="detectors" (--outcomes). If only some modes were '
                "recorded, name them with Experiment(..., detectors=[...]).",
            )
        else:
            is_outside = is_given & ((numbers < first) | (numbers >= first + width))
            refuse(is_outside, f"detectors run from {first} to {first + width - 1}")
            refuse(is_given[:, MAX_PHOTONS:], f"a list has {MAX_PHOTONS} detectors at most")
            if self._in_order:
                refuse(is_given[:, 1:] & (numbers[:, 1:] < numbers[:, :-1]), "a list of detectors must be sorted")
        if faults:
            raise min(faults, key=lambda misfit: misfit.line)

        occupations = numbers[:, :width] if first is None else _counted(numbers, first, width)
        totals = occupations.sum(axis=1)
        is_impossible = totals > apparatus.most_photons
        if not self._is_stated and totals.min() > _ABSURD * (apparatus.most_photons + 1):
            refuse(is_impossible, "an outcome must count photons, not events")
        if first is not None:
            is_impossible |= apparatus.only_clicks & (occupations.max(axis=1) > 1)
            if not self._is_stated:
                refuse(
                    is_impossible,
                    "the experiment cannot fire these detectors",
                    'If they did, give outcomes="detectors".',
                )
        if faults:
            raise faults[0]
        self.is_possible &= not is_impossible.any()
        self.is_complete &= first is None or bool(totals.min() >= sum(apparatus.occupations))
        return occupations

    def _watch_short_rows(self, rows: Rows, values: Array) -> None:
        """Among lists of any length, `1 2 4` may be a pair that came 4 times, or a triple whose count is lost."""
        first, apparatus = self.reading.first_detector, self._request.apparatus
        if first is None or not self.reading.layout.stretches:
            return
        lengths = np.count_nonzero(rows.outcomes, axis=1)
        self._longest = max(self._longest, int(lengths.max()))
        if (is_short := lengths < self._longest).any():
            last, values = self._numbers(rows.part(is_short)).max(axis=1), values[is_short]
            could_follow = (last > NONE) & (values >= last + apparatus.only_clicks) & (values < first + apparatus.width)
            self._short_rows.append(int(rows.block.lines[is_short][0]) if could_follow.all() else None)

    def _require_times(self, rows: Rows) -> None:
        """A row of means, or the header again, must not be added as one more second."""
        for k in self.reading.layout.having(Role.TIME):
            cells, places = rows.block.distinct(rows.block.codes[:, k])
            is_word = np.array([not cell[:1].isdigit() and not re.search(r"\d|^$", cell) for cell in cells], bool)
            if (row := first_of(is_word[places])) is not None:
                reason = f"{show(cells[places[row]])} is no time. Delete this row, or start it with #."
                raise Misfit(rows.block.lines[row], reason)

    def _require_increments(self, rank: Array, values: Array) -> None:
        """A counter that is never reset must not be added up over time. Rows of one `rank` have the same outcome."""
        times = self.reading.layout.having(Role.TIME)
        if not times or self.runs.used & set(times):
            return
        order = np.argsort(rank.astype(np.min_scalar_type(rank.max(initial=0))), kind="stable")  # short ones sort fast
        is_start = np.diff(rank[order], prepend=-1) > 0
        starts, steps = values[order][is_start], np.diff(values[order], prepend=0)[~is_start]
        rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        is_steep = not falls and steps.sum() > max(2 * starts.sum(), _RISING_COUNTS)
        is_steady = rises >= _STEADY * (falls + 1)  # the counter may have started earlier, or been reset
        if len(steps) >= (_RISING_ROWS - 1) * len(starts) > 0 and (is_steep or is_steady):
            name = self.reading.layout.names[times[0]]
            raise SfsunError(
                f"{self._request.source}: the counts keep rising, as running totals do. If they are, choose the "
                f"last time with where={{{name!r}: ...}} (--where). If not, give where={{{name!r}: '*'}}."
            )


def _misfit(block: Block, row: int, reason: str) -> Misfit:
    if any(cell.startswith("...") for cell in block.row(row)):
        reason = "the program that printed this left rows out. Save the results instead."
    return Misfit(block.lines[row], reason)


def _one_number(cell: str, first_letter: int) -> int:
    """The number in a cell that is a part of an outcome: 2, Ch2 or B."""
    if (number := whole_number(cell)) != UNREADABLE:
        return number
    numbers = outcome_numbers(cell, first_letter=first_letter) if cell[0].isalpha() else []
    return numbers[0] if len(numbers) == 1 else UNREADABLE


def _counted(fired: Array, first_detector: int, width: int) -> Array:
    counts = np.zeros((len(fired), width), np.int32)
    for detector in fired.T:
        events = np.flatnonzero(detector != NONE)
        counts[events, detector[events] - first_detector] += 1
    return counts


def _totals(rows: Rows, layout: Layout) -> Array:
    """For each row, whether it is called a total, or lacks the label that would tell it from one."""
    totals = np.full(len(rows.block), NO_TOTAL, np.int32)
    if rows.values is None:
        return totals
    labels = rows.block.codes[:, layout.having(Role.TIME, Role.LABEL, Role.SETTING, Role.INDEX)]
    names = labels if layout.across else rows.outcomes
    if names.shape[1]:
        totals[~names.any(axis=1)] = UNLABELLED
    if re.search("total|sum|somme|σ", "".join(rows.block.cells).lower()):
        is_total = np.array([_TOTAL.fullmatch(cell) is not None for cell in rows.block.cells])
        says_so_elsewhere = is_total[rows.block.codes].any(axis=1) & (totals == UNLABELLED)
        totals[is_total[names].any(axis=1) | says_so_elsewhere] = CALLED_TOTAL
    return totals


def _require_last_number(block: Block, table: Table) -> None:
    """Between spaces, a missing cell moves all that follow it into the wrong columns."""
    last = max((k for k, kind in enumerate(table.kinds) if kind is Kind.NUMBER), default=0)
    is_short = ~block.codes[:, last:].any(axis=1)
    for row in np.flatnonzero(is_short)[:2].tolist():
        if not any(map(_TOTAL.fullmatch, block.row(row))) and len(block.row(row)) > 1:
            raise Misfit(
                block.lines[row], f"{show(block.row(row))} lacks a cell, and spaces do not tell which. Fill it in."
            )


def _require_numbering(block: Block, column: int, first: int) -> None:
    cells, places = block.distinct(block.codes[:, column])
    numbers = np.array(list(map(whole_number, cells)))[places]
    if (row := first_of(numbers != first + np.arange(len(block)))) is not None:
        reason = f"{cells[places[row]]} before the outcome is not the row's number. Name the columns in a header."
        raise Misfit(block.lines[row], reason)
