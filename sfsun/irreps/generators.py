"""The generators C(i, j) from the Gelfand-Tsetlin formulas. Sites here are positions in the chain."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.irreps import patterns
from sfsun.irreps.partitions import dimension, trimmed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Measured: one factor of one matrix element, NumPy's share in a factor in those units, and an entry of a commutator.
_FACTORS_PER_SECOND = 1.5e8
_FACTORS_PER_PASS = 2500
_ENTRIES_PER_SECOND = 8e7
_BRANCHING_ROWS = 2  # beyond so many, most ways to add a box to each row break the pattern's inequalities


def simple_cost(top: Counts, count: int | None = None) -> Cost:
    """Of so many C(k, k + 1), by default all, with the patterns given."""
    n, dim, width = len(top), dimension(top, len(top)), max(1, len(trimmed(top)))
    count = n - 1 if count is None else count
    can_rise = dim * min(sum(top), n) // n  # states that have a boson on the next site
    factors = count * width * (8 * dim + n * (can_rise + _FACTORS_PER_PASS) // 2)
    return Cost.of(factors, _FACTORS_PER_SECOND, dim * width * (16 * count + 48))


def cost(top: Counts, i: int, j: int) -> Cost:
    """Of C(i, j), with the patterns. Each commutator can multiply the entries in a column by the number of rows."""
    dim, width = dimension(top, len(top)), max(1, len(trimmed(top)))
    distance = abs(i - j)
    entries = dim * math.prod(min(k + 1, width) for k in range(min(i, j), max(i, j))[-_BRANCHING_ROWS:])
    commutators = Cost.of(distance * entries, _ENTRIES_PER_SECOND, 20 * entries)
    table = patterns.table_cost(top)
    return table + (simple_cost(top, distance) + commutators).holding(table.memory / 2)


@memoized
def simple_raising(top: Counts, k: int) -> "csr_array":
    """C(k, k + 1), which adds 1 to an entry of the row of length k + 1, as a sparse array of positive numbers."""
    from scipy.sparse import csr_array

    table = patterns.table(top)
    dim, _, width = table.shape
    targets, sources, values = [], [], []
    for i in range(min(k + 1, width)):
        entry = table[:, k, i]
        can_rise = entry < table[:, k + 1, i]
        can_fall = entry > (table[:, k + 1, i + 1] if i + 1 < width else 0)
        if i > 0:
            can_rise &= entry < table[:, k - 1, i - 1]
        if i < k:
            can_fall &= entry > table[:, k - 1, i]
        # Raising one entry keeps the lexicographic order, so the two lists pair off without a search.
        sources.append(np.flatnonzero(can_rise))
        targets.append(np.flatnonzero(can_fall))
        values.append(_elements(table[sources[-1], max(k - 1, 0) : k + 2], k, i))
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
        return diags_array(patterns.site_count_table(top)[:, i].astype(float) - lift, format="csr")
    if i > j:
        return generator(top, j, i).T.tocsr()
    result = simple_raising(top, i)
    for k in range(i + 1, j):
        step = simple_raising(top, k)
        result = result @ step - step @ result
    return result
