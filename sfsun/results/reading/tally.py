"""`Results`, and the adding up of equal outcomes that makes them."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.detection.outcomes import count_columns
from sfsun.tables import frame

if TYPE_CHECKING:
    from pandas import DataFrame

_MAX_KEY = 2**62  # fits a 64-bit integer
_GROWTH = 7  # new rows for each old one
_DENSE = 4  # possible keys for each row, up to which marking them is quicker than sorting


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

    def to_frame(self) -> "DataFrame":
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


def is_whole(numbers: Array) -> Array:
    return numbers == np.floor(numbers) if numbers.dtype.kind == "f" else np.ones(numbers.shape, bool)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """For rows of counts: where each distinct one first comes, in lexicographic order, and every row's rank in it.

    This is `np.unique(rows, axis=0)` some thirty times quicker. As many columns as fit are read as the digits of one
    integer, behind the rank that the columns before them gave, and these integers are ranked in turn.
    """
    count, width = rows.shape
    bases = [int(largest) + 1 for largest in rows.max(axis=0, initial=0)]
    rank, distinct, start = np.zeros(count, np.int64), min(count, 1), 0
    while start < width and distinct < count:
        end, span = start + 1, bases[start]
        while end < width and distinct * span * bases[end] < _MAX_KEY:
            span *= bases[end]
            end += 1
        place_values = np.array([math.prod(bases[k + 1 : end]) for k in range(start, end)], np.int64)
        keys = rank * span + np.einsum("ij,j->i", rows[:, start:end], place_values)
        if distinct * span <= _DENSE * count:
            rank = (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
        else:
            rank = np.unique(keys, return_inverse=True)[1]
        distinct, start = int(rank.max()) + 1, end
    first = np.full(distinct, count)
    np.minimum.at(first, rank, np.arange(count))
    return first, rank
