"""The generators C(i, j) from the Gelfand-Tsetlin formulas. Sites here are positions in the chain."""

from typing import Any

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.irreps import patterns
from sfsun.memo import memoized


@memoized
def simple_raising(top: Counts, k: int) -> Any:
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
def generator(top: Counts, i: int, j: int) -> Any:
    from scipy.sparse import diags_array

    if i == j:
        return diags_array(patterns.site_count_table(top)[:, i].astype(float), format="csr")
    if i > j:
        return generator(top, j, i).T.tocsr()
    result = simple_raising(top, i)
    for k in range(i + 1, j):
        step = simple_raising(top, k)
        result = result @ step - step @ result
    return result
