"""Partitions, and the paper's labels, which are the differences of neighbouring parts or counts."""

import itertools
from collections.abc import Sequence

from sfsun.core import arguments
from sfsun.core.arguments import Counts
from sfsun.core.errors import SfsunError
from sfsun.irreps.partitions import padded, trimmed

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
