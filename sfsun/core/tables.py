"""Results as tables: printed, in a terminal and in a notebook, and as data frames."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost

if TYPE_CHECKING:
    from pandas import DataFrame

_LONGEST_RULE = 24
_FORMULA = ("=", "+", "-", "@")
_CELL_BYTES = 24  # a complex number, or a real one and the copies that pandas makes on the way


@dataclass(frozen=True)
class Table:
    """Text cells under a title. Nothing in them is ever read as markup."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    footer: str = ""

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows)]
        widths[-1] = min(widths[-1], _LONGEST_RULE)
        rows = [self.header, ["-" * width for width in widths], *self.rows] if self.rows else []
        lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows]
        return "\n".join(filter(None, [self.title, *lines, self.footer]))

    def html(self) -> str:
        def cells(tag: str, row: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

        def paragraphs(text: str) -> str:
            return "".join(f"<p>{html.escape(line)}</p>" for line in text.splitlines())

        body = cells("th", self.header) + "".join(cells("td", row) for row in self.rows)
        return f"{paragraphs(self.title)}<table>{body}</table>{paragraphs(self.footer)}"


class Tabular:
    """Gives a class that defines `_table` its printed forms."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()


class Formula:
    """Shows a class that defines `_latex` as a formula in a notebook. `sympy.latex` calls that method too."""

    def _latex(self, printer: object = None) -> str:
        raise NotImplementedError

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self._latex()}$"


def frame(columns: Mapping[str, Sized]) -> DataFrame:
    """A data frame with its own copy of these columns, which are equally long."""
    try:
        import pandas
    except ImportError:
        raise SfsunError("to_frame needs pandas. Run: pip install pandas") from None
    rows = max(map(len, columns.values()))
    Cost(seconds=0, memory=_CELL_BYTES * rows * len(columns)).require(
        f"A data frame of {rows:,} rows and {len(columns):,} columns", "The result's own arrays hold the same numbers."
    )
    return pandas.DataFrame({name: _as_text(column) for name, column in columns.items()}, copy=True)


def _as_text(column: Sized) -> Sized:
    """A frame is soon saved, and a spreadsheet would run a user's name "=phi" as a formula. It shows '=phi as text."""
    if not isinstance(column, list):
        return column
    return [f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA) else cell for cell in column]


def label(counts: Iterable[int]) -> str:
    """An outcome or a partition, compactly: (2,1,0)."""
    return "(" + ",".join(map(str, counts)) + ")"
