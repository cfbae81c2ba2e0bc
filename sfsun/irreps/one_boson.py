"""Clebsch-Gordan coefficients for adding one boson to a canonical state or taking one away, in closed form."""

import math
from collections.abc import Iterator
from functools import lru_cache

from sfsun.core.arguments import Counts
from sfsun.irreps.partitions import shifted
from sfsun.irreps.patterns import Pattern

COUPLED_ROWS_PER_SECOND = 8e4  # one row of one pattern, in `add_boson`


def add_boson(pattern: Pattern, site: int) -> Iterator[tuple[Pattern, float]]:
    """|pattern⟩ ⊗ |site⟩ as a sum of canonical states of irreps with one more box.

    Every row that covers the site gains 1 in some entry. The coefficient is a product of one factor per row.
    """
    last = len(pattern) - 1 - site
    below = pattern[last + 1] if site else ()
    paths = [
        ((shifted(pattern[last], i, 1), *pattern[last + 1 :]), i, _factor(pattern[last], i, below, None))
        for i in _growable(pattern[last], below)
    ]
    for level in range(last - 1, -1, -1):
        row = pattern[level]
        paths = [
            ((shifted(row, i, 1), *rows), i, value * _factor(row, i, pattern[level + 1], j))
            for rows, j, value in paths
            for i in _growable(row, rows[0])
        ]
    return ((rows, value) for rows, _, value in paths)


def remove_boson(pattern: Pattern, row: int) -> Iterator[tuple[Pattern, int, int, int]]:
    """The reverse: the terms of |pattern⟩ in (the irrep with one box less in this row) ⊗ (the sites), last site first.

    Each is (parent, site, top, bottom), with the exact coefficient √|top / bottom|, whose sign is that of `top`.
    """
    paths: list[tuple[Pattern, int, int, int]] = [((shifted(pattern[0], row, -1),), row, 1, 1)]
    for level, below in enumerate((*pattern[1:], ()), start=1):
        longer = []
        for rows, i, top, bottom in paths:
            for j, smaller, factor_top, factor_bottom in _removals(rows[-1], i, below):
                if j is None:
                    yield rows + pattern[level:], len(below), top * factor_top, bottom * factor_bottom
                else:
                    longer.append(((*rows, smaller), j, top * factor_top, bottom * factor_bottom))
        paths = longer


@lru_cache(maxsize=1 << 14)
def _removals(row: Counts, i: int, below: Counts) -> list[tuple[int | None, Counts, int, int]]:
    """`row` has lost a box at i. Where `below` can lose one, or None if it need not; what is left; and the factor."""
    places: list[int | None] = [i]
    if i == len(below) or below[i] <= row[i]:
        places = [None, *(j for j, entry in enumerate(below) if entry > row[j + 1])]
    removals = []
    for j in places:
        smaller = below if j is None else shifted(below, j, -1)
        top, bottom = _signed_square(row, i, smaller, j)
        common = math.gcd(top, bottom)
        if top:
            removals.append((j, smaller, top // common, bottom // common))
    return removals


def _growable(row: Counts, below: Counts) -> list[int]:
    """The entries that can gain 1 so that `row` encloses `below`."""
    forced = [i for i, entry in enumerate(below) if entry > row[i]]
    return forced or [i for i in range(len(row)) if i == 0 or row[i] < below[i - 1]]


def _factor(row: Counts, i: int, below: Counts, j: int | None) -> float:
    top, bottom = _signed_square(row, i, below, j)
    return math.copysign(math.sqrt(abs(top / bottom)), top / bottom)


def _signed_square(row: Counts, i: int, below: Counts, j: int | None) -> tuple[int, int]:
    """For a box that enters `row` at i and `below` at j, or stops here; both rows as they were before."""
    upper = [entry - s for s, entry in enumerate(row)]
    lower = [entry - s for s, entry in enumerate(below)]
    others = upper[:i] + upper[i + 1 :]
    rest = [entry for s, entry in enumerate(lower) if s != j]
    top = math.prod(entry - upper[i] - 1 for entry in rest)
    bottom = math.prod(entry - upper[i] for entry in others)
    if j is not None:
        top *= math.prod(entry - lower[j] for entry in others)
        bottom *= math.prod(entry - lower[j] - 1 for entry in rest)
    return abs(top) * (1 if j is None or i <= j else -1), abs(bottom)
