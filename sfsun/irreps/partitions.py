"""Partitions, the numbers that belong to their Young diagrams, the paper's labels, and the depth of a sector."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import TypeVar

from sfsun.core import arguments
from sfsun.core.arguments import ByCounts, Counts, key
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_PHOTONS, Cost

_V = TypeVar("_V")
_FEW_BOXES = 200  # whose standard tableaux are quick to count


class BySector(ByCounts[_V]):
    """{partition: value}, in which zeros at the end of a partition do not matter, as in `irrep.partition`.

    >>> BySector({(2,): 0.9, (1, 1): 0.1})[2, 0]
    0.9
    """

    def _own(self, given: object) -> Counts | None:
        parts = key(given)
        while parts and not parts[-1]:
            parts = parts[:-1]
        return parts


def trimmed(parts: Sequence[int]) -> Counts:
    """Without its zeros."""
    return tuple(part for part in parts if part)


def padded(parts: Sequence[int], length: int) -> Counts:
    return (*parts, *[0] * (length - len(parts)))


def shifted(parts: Counts, row: int, by: int) -> Counts:
    """With `by` added to one row."""
    return (*parts[:row], parts[row] + by, *parts[row + 1 :])


def lift_of(parts: Counts) -> int:
    """What must be added to every part so that none is negative."""
    return max(0, -parts[-1])


def lifted(parts: Counts, by: int | None = None) -> Counts:
    """With `by` added to every part; by default, just enough for a polynomial irrep."""
    by = lift_of(parts) if by is None else by
    return tuple(part + by for part in parts) if by else parts


def spread(total: int, rows: int) -> Counts:
    """`total` shared among so many rows as evenly as it can be."""
    share, extra = divmod(total, rows)
    return tuple(share + (row < extra) for row in range(rows))


def partitions(total: int, rows: int | None = None, largest: int | None = None) -> Iterator[Counts]:
    """Partitions of `total` into at most `rows` parts, in descending lexicographic order."""
    rows = total if rows is None else rows
    if total == 0:
        yield ()
    elif rows > 0:
        for first in range(min(total, largest or total), -(-total // rows) - 1, -1):
            for rest in partitions(total - first, rows - 1, first):
                yield (first, *rest)


def count_partitions(total: int, rows: int) -> int:
    """How many `partitions(total, rows)` there are: as many as those with parts of at most `rows`."""
    most = 1 << total.bit_length()  # so that one table serves many totals
    return _partition_counts(most, min(rows, most))[total]


@lru_cache(64)
def _partition_counts(most: int, rows: int) -> list[int]:
    counts = [1] + [0] * most
    for part in range(1, rows + 1):
        for size in range(part, most + 1):
            counts[size] += counts[size - part]
    return counts


def conjugate(parts: Counts) -> Counts:
    """The heights of the diagram's columns."""
    return tuple(sum(part > column for part in parts) for column in range(max(parts, default=0)))


def without_a_box(parts: Counts) -> list[tuple[int, Counts]]:
    """(row, smaller partition) for each corner of the diagram."""
    below = (*parts[1:], 0)
    return [(row, trimmed(shifted(parts, row, -1))) for row in range(len(parts)) if parts[row] > below[row]]


def hook_product(parts: Counts) -> int:
    """Π over the boxes of 1 + the boxes to the right + the boxes below."""
    heights = conjugate(parts)
    return math.prod(part - j + heights[j] - i - 1 for i, part in enumerate(parts) for j in range(part))


def tableau_count(parts: Counts) -> int:
    """The dimension of the symmetric group's irrep."""
    return math.factorial(sum(parts)) // hook_product(parts)


@lru_cache(maxsize=1 << 14)
def dimension(parts: Counts, n: int) -> int:
    """Weyl's formula for the dimension of the U(n) irrep, with the factors from empty rows as binomials."""
    parts = trimmed(parts)
    rows = len(parts)
    if rows > n:
        return 0
    top = bottom = 1
    for i, part in enumerate(parts):
        top *= math.comb(part + n - 1 - i, n - rows)
        bottom *= math.comb(n - 1 - i, n - rows)
        for j in range(i + 1, rows):
            if part != parts[j]:
                top, bottom = top * (part - parts[j] + j - i), bottom * (j - i)
    return top // bottom


def most_with_one_weight(parts: Counts, sites: int) -> int:
    """A bound on the states with equal counts on so many sites: the counts and a tableau's lower rows fix its first."""
    most = dimension(parts[1:], sites - 1)
    return min(most, tableau_count(parts)) if sum(parts) <= _FEW_BOXES else most


def factorials(counts: Sequence[int]) -> int:
    """Π count!"""
    return math.prod(map(math.factorial, counts))


def interleaved(counts: Sequence[int]) -> list[tuple[int, int]]:
    """(k, 1), …, (k, counts[k]) for each index k, spread evenly.

    Creating photons in this order keeps rounding errors from growing: taking one mode after the other multiplies them
    by the root of a multinomial coefficient, which leaves no digit at 50 + 50 photons.
    """
    places = sorted(((i + 0.5) / count, k, i + 1) for k, count in enumerate(counts) for i in range(count))
    return [(k, made) for _, k, made in places]


# The paper's labels, which are the differences of neighbouring parts or counts.

MAX_PART = 2**31 - 1  # pattern tables hold 32-bit integers


def as_partition(value: object, n: int | None) -> Counts:
    """The zeros that make it n long go before the negative parts."""
    parts = arguments.partition("partition", value, -MAX_PART)
    if n is None:
        return parts
    if len(trimmed(parts)) > n:
        raise SfsunError(f"partition={parts} has more than n={n} rows; raise n or drop rows.")
    return tuple(sorted(padded(trimmed(parts), n), reverse=True))


def as_weight(value: Sequence[int]) -> Counts:
    return arguments.integers("weight", value, -MAX_PART)


def differences(row: Sequence[int]) -> Counts:
    return tuple(a - b for a, b in itertools.pairwise(row))


def partition_of(dynkin: Counts) -> Counts:
    return tuple(itertools.accumulate(reversed(dynkin), initial=0))[::-1]


def with_differences(gaps: Counts, total: int) -> Counts:
    """The row with these differences and, if whole numbers allow, this sum."""
    row = partition_of(gaps)
    return tuple(entry + (total - sum(row)) // len(row) for entry in row)


# The depth of a sector: the boxes below its first row. Good photons sit almost wholly in the shallowest sectors.

Depth = int | None  # of the deepest sectors that are wanted; None keeps them all


def checked_depth(depth: Depth) -> Depth:
    return None if depth is None else arguments.integer("depth", depth, 0, MAX_PHOTONS)


def depth_of(parts: Counts) -> int:
    return sum(parts[1:])


def is_kept(parts: Counts, depth: Depth) -> bool:
    return depth is None or depth_of(parts) <= depth


def leading_partitions(photons: int, rows: int, depth: Depth) -> list[Counts]:
    """Those of at most so many rows, from the symmetric one on."""
    return list(itertools.takewhile(lambda parts: is_kept(parts, depth), partitions(photons, rows)))


def count_leading(photons: int, rows: int, depth: Depth) -> int:
    """At least as many as `leading_partitions` has, and just that many up to half the photons."""
    every = count_partitions(photons, rows)
    if depth is None or depth >= photons or not rows:
        return every
    counts = [1] * (depth + 1)  # [k]: partitions of k or less, for the rows below the first
    for part in range(1, min(rows - 1, depth) + 1):
        for size in range(part, depth + 1):
            counts[size] += counts[size - part]
    return min(counts[depth], every)


def deepest_that_fits(cost_at: Callable[[int], Cost], most: int) -> str | None:
    """For a refusal: the way out that a depth of `most` or less offers, if there is one."""
    depth = bisect.bisect(range(most + 1), False, key=lambda depth: not cost_at(depth).fits) - 1
    if depth < 0:
        return None
    return f"keep only the leading sectors with depth={depth} (--depth {depth}), which takes {cost_at(depth)}"
