"""A list of outcomes that can be searched."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sfsun.core.arguments import Array, Counts, read_only

_LARGEST = np.iinfo(np.int16).max
_MAX_KEY = 2**62  # fits a 64-bit integer
_DENSE = 4  # possible keys for each row, up to which marking them is quicker than sorting
_BATCH = 1 << 16  # rows that become Python objects at a time, in about a hundredth of a second


class OutcomeTable:
    """Rows of counts, one column for each of `detectors`. The sectors of a decomposition share one."""

    def __init__(self, counts: Array, detectors: tuple[Counts, ...]) -> None:
        self.counts, self.detectors = counts, detectors

    @cached_property
    def array(self) -> Array:
        return read_only(self.counts.astype(np.int64))

    @property
    def columns(self) -> list[str]:
        return column_names(self.detectors)

    def find(self, counts: Array) -> Array:
        """The position of each row, or −1."""
        places = self._places
        return np.fromiter((places.get(key, -1) for key in _keys(counts)), np.int64, len(counts))

    @cached_property
    def _places(self) -> dict[bytes, int]:
        return dict(zip(_keys(self.counts), range(len(self.counts))))


def as_tuples(counts: Array) -> Iterator[Counts]:
    """The rows, without a Python object for all of them at once."""
    for start in range(0, len(counts), _BATCH):
        yield from map(tuple, counts[start : start + _BATCH].tolist())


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


def column_names(detectors: tuple[Counts, ...]) -> list[str]:
    return ["mode_" + "_".join(map(str, group)) for group in detectors]


def count_columns(counts: Array, detectors: tuple[Counts, ...]) -> dict[str, Array]:
    """Outcomes as columns of a table, in integers wide enough for any arithmetic on them."""
    return {name: column.astype(np.int64) for name, column in zip(column_names(detectors), counts.T, strict=True)}


def _keys(counts: Array) -> Iterator[bytes]:
    """Each row's bytes, as 16-bit integers. A count beyond those is clipped to one that no outcome has."""
    for start in range(0, len(counts), _BATCH):
        batch = counts[start : start + _BATCH]
        if not batch.shape[1]:
            yield from [b""] * len(batch)
            continue
        compact = np.ascontiguousarray(batch.clip(-1, _LARGEST), np.int16)
        yield from compact.view(f"V{2 * batch.shape[1]}").ravel().tolist()
