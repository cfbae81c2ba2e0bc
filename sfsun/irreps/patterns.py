"""Gelfand-Tsetlin patterns, in descending lexicographic order, and the generators that act on them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array, Counts, read_only
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost, show_count
from sfsun.core.memo import memoized
from sfsun.irreps.partitions import dimension, lift_of, lifted, trimmed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Counting, ranking and listing the patterns.
#
# Only `walk` and `multiplicity` take negative entries. For the others, lift the pattern first.

Pattern = tuple[Counts, ...]  # top row first

_ENTRIES_PER_SECOND = 5e7  # measured on `table` and `site_count_table` together


def site_counts(pattern: Pattern) -> Counts:
    """Bosons on each site of the chain: the differences of the row sums."""
    sums = [0, *map(sum, reversed(pattern))]
    return tuple(b - a for a, b in itertools.pairwise(sums))


def lifted_pattern(pattern: Pattern, by: int | None = None) -> Pattern:
    """With `by` added to every entry; by default, just enough for a polynomial irrep."""
    by = lift_of(pattern[0]) if by is None else by
    return tuple(lifted(row, by) for row in pattern) if by else pattern


def on_sites(pattern: Pattern, sites: Sequence[int]) -> Pattern:
    """The same state on these sites alone, in rising order. The others must be empty, and so repeat the row below."""
    if len(sites) == len(pattern):
        return pattern
    return tuple(pattern[-1 - site][: place + 1] for place, site in enumerate(sites))[::-1]


@memoized
def rank(pattern: Pattern) -> int:
    """Its position in the basis: the number of patterns that first differ from it by a larger entry."""
    return sum(
        _count(above, row[:i], row[i] + 1)
        for above, row in itertools.pairwise(pattern)
        for i in range(len(row))
        if row[i] < above[i]
    )


def unrank(top: Counts, index: int) -> Pattern:
    """The pattern at this position, entry by entry, each by bisection."""
    pattern = [top]
    while len(above := pattern[-1]) > 1:
        row: list[int] = []
        for high, low in itertools.pairwise(above):
            largest = high
            while low < high:
                middle = (low + high + 1) // 2
                if index < _count(above, tuple(row), middle):
                    low = middle
                else:
                    high = middle - 1
            if low < largest:
                index -= _count(above, tuple(row), low + 1)
            row.append(low)
        pattern.append(tuple(row))
    return tuple(pattern)


def _count(above: Counts, prefix: Counts, least: int) -> int:
    """Patterns under `above` whose next row starts with `prefix` and then an entry of at least `least`.

    A row's dimension is the Jacobi-Trudi determinant, in which each entry has a line to itself, so the sum over a box
    of rows is the determinant of summed lines. Hence no row is listed.
    """
    from flint import fmpz_mat

    n = len(above) - 1
    size = min(n, len(trimmed(above)))
    spans = [(part, part) for part in prefix] + [(above[i + 1], above[i]) for i in range(len(prefix), size)]
    spans[len(prefix)] = (least, above[len(prefix)])

    def monomials_up_to(degree: int) -> int:
        return math.comb(degree + n, n) if degree >= 0 else 0

    lines = [
        [monomials_up_to(high - i + j) - monomials_up_to(low - 1 - i + j) for j in range(size)]
        for i, (low, high) in enumerate(spans[:size])
    ]
    return int(fmpz_mat(lines).det())


def walk(top: Counts, counts: Counts | None = None) -> Iterator[Pattern]:
    """The patterns under `top`, lazily; with `counts`, only those with these bosons on the chain's sites."""
    if counts is not None and not _admits(top, counts):
        return
    rows: list[Counts] = []
    pending: list[Iterator[Counts]] = [iter([top])]
    while pending:
        row = next(pending[-1], None)
        del rows[len(pending) - 1 :]
        if row is None:
            pending.pop()
        elif len(row) == 1:
            yield (*rows, row)
        else:
            rows.append(row)
            pending.append(_rows_below(row, counts))


def multiplicity(top: Counts, counts: Counts) -> int:
    """The Kostka number: how many patterns have these bosons on the sites."""
    ways = {top: 1} if _admits(top, counts) else {}
    for _ in top[1:]:
        below: dict[Counts, int] = {}
        for row, paths in ways.items():
            for lower in _rows_below(row, counts):
                below[lower] = below.get(lower, 0) + paths
        ways = below
    return sum(ways.values())


def _admits(row: Counts, counts: Counts) -> bool:
    """Dominance: whether any pattern under `row` has these counts."""
    needed = itertools.accumulate(sorted(counts, reverse=True))
    return sum(row) == sum(counts) and all(a >= b for a, b in zip(itertools.accumulate(row), needed))


def _rows_below(above: Counts, counts: Counts | None) -> Iterator[Counts]:
    """The rows that fit under `above`, largest first; with `counts`, those from which these can still be reached."""
    n = len(above) - 1
    free = [i for i in range(n) if above[i] > above[i + 1]]
    row = list(above[1:])

    def fill(position: int, spare: int | None) -> Iterator[Counts]:
        if position == len(free):
            if counts is None or _admits(tuple(row), counts[:n]):
                yield tuple(row)
            return
        i = free[position]
        most, least = above[i] - above[i + 1], 0
        if spare is not None:
            most, least = min(most, spare), max(0, spare - (above[i + 1] - above[-1]))
        for extra in range(most, least - 1, -1):
            row[i] = above[i + 1] + extra
            yield from fill(position + 1, None if spare is None else spare - extra)

    return fill(0, None if counts is None else sum(counts[:n]) - sum(row))


def table_cost(top: Counts) -> Cost:
    entries = dimension(top, len(top)) * len(top) * (len(trimmed(top)) + 1)
    return Cost.of(entries, _ENTRIES_PER_SECOND, 16 * entries)


@memoized
def table(top: Counts) -> Array:
    """All patterns: [state, k, i] is entry i of the row of length k + 1. Columns that are always 0 are left out."""
    cost = table_cost(top)
    cost.require(
        f"Listing the {show_count(dimension(top, len(top)))} states of partition {top}",
        "Take single states by their index.",
    )
    return interruptible(partial(_listed, top), cost.seconds)


def _listed(top: Counts) -> Array:
    """Grows the tree of rows from the top, one entry at a time, and then reads each leaf's ancestors."""
    n, width = len(top), max(1, len(trimmed(top)))
    rows = [np.array([top[:width]], np.int64)]
    parents = []
    for length in range(n - 1, 0, -1):
        above = rows[-1]
        parent = np.arange(len(above))
        row = np.zeros((len(above), width), np.int64)
        for i in range(min(length, width)):
            high = above[parent, i]
            choices = high - (above[parent, i + 1] if i + 1 < width else 0) + 1
            source = np.repeat(np.arange(len(parent)), choices)
            parent, row = parent[source], row[source]
            row[:, i] = high[source] - (np.arange(len(source)) - (np.cumsum(choices) - choices)[source])
        rows.append(row)
        parents.append(parent)
    patterns = np.empty((len(rows[-1]), n, width), np.int32)
    node = np.arange(len(patterns))
    for k in range(n):
        patterns[:, k] = rows.pop()[node]
        if parents:
            node = parents.pop()[node]
    return read_only(patterns)


@memoized
def site_count_table(top: Counts) -> Array:
    """`site_counts` of every pattern, shape (dim, n)."""
    patterns = table(top)

    def differences() -> Array:
        return np.diff(patterns.sum(axis=2, dtype=np.int64), axis=1, prepend=0).astype(np.int32)

    return read_only(interruptible(differences, table_cost(top).seconds))


def runs(keys: Array) -> tuple[Array, Array]:
    """The order that sorts the rows of `keys`, and where in it each run of equal rows starts."""
    order = np.lexsort(keys.T[::-1])
    ordered = keys[order]
    is_new = np.ones(len(keys), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    return order, np.flatnonzero(is_new)


# The generators C(i, j) from the Gelfand-Tsetlin formulas. Sites here are positions in the chain.

# Measured: one factor of one matrix element, NumPy's share in a factor in those units, and an entry of a commutator.
_FACTORS_PER_SECOND = 1.5e8
_FACTORS_PER_PASS = 2500
_GENERATOR_ENTRIES_PER_SECOND = 8e7
_BRANCHING_ROWS = 2  # beyond so many, most ways to add a box to each row break the pattern's inequalities


def simple_cost(top: Counts, count: int | None = None) -> Cost:
    """The cost of so many C(k, k + 1), by default all, with the patterns given."""
    n, dim, width = len(top), dimension(top, len(top)), max(1, len(trimmed(top)))
    count = n - 1 if count is None else count
    can_rise = dim * min(sum(top), n) // n  # states that have a boson on the next site
    factors = count * width * (8 * dim + n * (can_rise + _FACTORS_PER_PASS) // 2)
    return Cost.of(factors, _FACTORS_PER_SECOND, dim * width * (16 * count + 48))


def cost(top: Counts, i: int, j: int) -> Cost:
    """The cost of C(i, j), with the patterns.

    Each commutator can multiply the entries in a column by the number of rows.
    """
    dim, width = dimension(top, len(top)), max(1, len(trimmed(top)))
    distance = abs(i - j)
    entries = dim * math.prod(min(k + 1, width) for k in range(min(i, j), max(i, j))[-_BRANCHING_ROWS:])
    commutators = Cost.of(distance * entries, _GENERATOR_ENTRIES_PER_SECOND, 20 * entries)
    table = table_cost(top)
    return table + (simple_cost(top, distance) + commutators).holding(table.memory / 2)


@memoized
def simple_raising(top: Counts, k: int) -> "csr_array":
    """C(k, k + 1), which adds 1 to an entry of the row of length k + 1, as a sparse array of positive numbers."""
    from scipy.sparse import csr_array

    rows = table(top)
    dim, _, width = rows.shape
    targets, sources, values = [], [], []
    for i in range(min(k + 1, width)):
        entry = rows[:, k, i]
        can_rise = entry < rows[:, k + 1, i]
        can_fall = entry > (rows[:, k + 1, i + 1] if i + 1 < width else 0)
        if i > 0:
            can_rise &= entry < rows[:, k - 1, i - 1]
        if i < k:
            can_fall &= entry > rows[:, k - 1, i]
        # Raising one entry keeps the lexicographic order, so the two lists pair off without a search.
        sources.append(np.flatnonzero(can_rise))
        targets.append(np.flatnonzero(can_fall))
        values.append(_elements(rows[sources[-1], max(k - 1, 0) : k + 2], k, i))
    return csr_array((np.concatenate(values), (np.concatenate(targets), np.concatenate(sources))), shape=(dim, dim))


def _elements(rows: Array, k: int, i: int) -> Array:
    """√|Π_j (above_j − l) Π_j (below_j − l − 1) / Π_(j≠i) (row_j − l)(row_j − l − 1)|, entries shifted by −j."""
    width = rows.shape[2]
    pivot = rows[:, -2, i] - float(i)

    def gap(row: int, j: int) -> Array:
        return (rows[:, row, j] if j < width else 0) - j - pivot

    square = np.ones(len(rows))
    for j in range(k + 2):
        square *= gap(-1, j)
        if j < k:
            square *= gap(-3, j) - 1
        if j <= k and j != i:
            square /= gap(-2, j) * (gap(-2, j) - 1)
    return np.sqrt(np.abs(square))


@memoized
def generator(top: Counts, i: int, j: int, lift: int = 0) -> "csr_array":
    """C(i, j): the count on site i, less `lift`, if i = j, and otherwise nested commutators of the simple ones."""
    from scipy.sparse import diags_array

    if i == j:
        return diags_array(site_count_table(top)[:, i].astype(float) - lift, format="csr")
    if i > j:
        return generator(top, j, i).T.tocsr()
    result = simple_raising(top, i)
    for k in range(i + 1, j):
        step = simple_raising(top, k)
        result = result @ step - step @ result
    return result
