"""`Results`, and the adding up of equal outcomes that makes them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.tables import frame
from sfsun.detection.outcomes import count_columns, distinct_rows

if TYPE_CHECKING:
    from pandas import DataFrame

_GROWTH = 7  # new rows for each old one


@dataclass(frozen=True, eq=False)
class Results:
    """Someone else's results, as `read_results` understood them.

    Attributes:
        outcomes: The distinct outcomes, as photon counts of shape (outcomes, detectors), in lexicographic order.
        values: The probability or the count of each, of shape (outcomes,).
        kind: "probabilities" or "counts". Samples become counts.
        notes: Sentences on what was left out, added up or assumed. `validate` repeats them in its report.
        detectors: The experiment's output modes that each column of `outcomes` counts.
    """

    outcomes: Array
    values: Array
    kind: str
    notes: tuple[str, ...] = ()
    detectors: tuple[Counts, ...] = ()

    def to_frame(self) -> DataFrame:
        """A pandas row for each outcome, with the columns mode_0, … and either counts or probability."""
        values = {"counts": self.values.astype(np.int64)} if self.kind == "counts" else {"probability": self.values}
        return frame(count_columns(self.outcomes, self.detectors) | values)


class Tally:
    """Sums for each distinct row of `keys`, and the line on which each first came. Rows are added a block at a time."""

    def __init__(self) -> None:
        self._parts: list[tuple[Array, Array, Array]] = []
        self.repeat: int | None = None  # the first line whose keys had come before

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for part in self._parts for array in part)

    def add(self, keys: Array, sums: Array, lines: Array) -> bool:
        """Whether it is time to merge: waiting until the new rows outnumber the old keeps the work linear."""
        self._parts.append((keys, sums, lines))
        old, *new = (len(part[0]) for part in self._parts)
        return not new or sum(new) >= _GROWTH * old

    def merged(self) -> tuple[Array, Array, Array]:
        """The distinct keys in lexicographic order, their sums and their lines."""
        keys, sums, lines = map(np.concatenate, zip(*self._parts))
        first, _, sums = self.added_up(keys, sums, lines)
        self._parts = [(keys[first], sums, lines[first])]
        return self._parts[0]

    def added_up(self, keys: Array, sums: Array, lines: Array) -> tuple[Array, Array, Array]:
        """As `distinct_rows`, and the sums of each."""
        first, rank = distinct_rows(keys)
        if len(first) < len(keys) and self.repeat is None:
            self.repeat = int(np.delete(lines, first).min())
        return first, rank, np.column_stack([np.bincount(rank, column) for column in sums.T])
