"""Keeps the runs of one table apart: picks the rows of `where=`, groups them `by=`, and refuses to pool unasked."""

import math
import shlex
from collections.abc import Collection
from typing import TypeAlias, cast

import numpy as np

from sfsun.core.arguments import Array, Counts, plain, show
from sfsun.core.errors import SfsunError
from sfsun.counts.cells import UNREADABLE, Kind, Role, has_physical_unit, kind_of, normal, outcome_numbers, role_named
from sfsun.counts.layouts import Layout
from sfsun.counts.request import Misfit, Request, first_of, listed
from sfsun.detection.outcomes import distinct_rows
from sfsun.files.grid import Block, as_cell
from sfsun.files.numbers import is_missing, parse_real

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
