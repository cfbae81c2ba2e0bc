"""The per-irrep work of the factorization: the blocks of each neighbouring rotation, diagonalised once.

The rotation of sites (k, k + 1) changes one row of the pattern. States that agree in all other rows form a block, and
blocks with the same rows above and below are the same matrix: they are of one kind.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.irreps import patterns
from sfsun.irreps.generators import simple_raising
from sfsun.memo import memoized

OVERRUN = 32  # kernels read this many doubles at a time, and ignore those past the end of a row


class Blocks(NamedTuple):
    """Flat tables for the kernels. Blocks of one state, which no rotation changes, are left out."""

    site_blocks: Array  # [k] to [k + 1]: the blocks of rotation k
    block_members: Array  # [block]: where its states start in `members`
    block_kind: Array
    members: Array
    site_kinds: Array  # [k] to [k + 1]: the kinds of rotation k
    kind_lines: Array  # [kind] to [kind + 1]: its range in `eigenvalues` and `heights`
    kind_squares: Array  # [kind] to [kind + 1]: its range in `eigenvectors`
    eigenvalues: Array  # of C(k, k + 1) + C(k + 1, k); they are integers
    eigenvectors: Array  # one in each row
    heights: Array  # bosons on site k, up to a constant
    families: Array  # [k, state]: which su(k + 2) irrep holds the state, counted in basis order
    counts: Array  # [state, site]: bosons


def largest_block(top: Counts) -> int:
    """Roughly: each entry of the changing row ranges over one gap between parts."""
    return math.prod(a - b + 1 for a, b in itertools.pairwise(top))


@memoized
def blocks(top: Counts) -> Blocks:
    table, counts = patterns.table(top), patterns.site_count_table(top)
    dim, n, _ = table.shape
    changes = np.zeros((n, dim), bool)
    changes[:, 1:] = (table[1:] != table[:-1]).any(axis=2).T
    # [k, state]: the sub-irrep given by the rows of length k + 1 and up
    nodes = np.cumsum(np.logical_or.accumulate(changes[::-1])[::-1], axis=1, dtype=np.int32)
    position = np.arange(dim)
    site_blocks, site_kinds, kinds, sizes = [0], [0], [], []
    members, eigenvalues, eigenvectors, heights = [], [], [], []
    for k in range(n - 1):
        below = table[:, k - 1] if k else np.zeros((dim, 1), np.int32)
        inner = position - np.searchsorted(nodes[k - 1], nodes[k - 1]) if k else 0 * position
        keys = np.column_stack([nodes[k + 1], below, inner])
        order = np.lexsort(keys.T[::-1])
        starts = np.flatnonzero(np.r_[True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1)])
        size = np.diff(starts, append=dim)
        members.append(order[np.repeat(size > 1, size)])
        starts, size = starts[size > 1], size[size > 1]
        surroundings = np.column_stack([table[order[starts], k + 1], below[order[starts]]])
        _, examples, kind = np.unique(surroundings, axis=0, return_index=True, return_inverse=True)
        raising = simple_raising(top, k)
        for start, length in zip(starts[examples], size[examples]):
            states = order[start : start + length]
            values, vectors = np.linalg.eigh(_dense(raising, states), UPLO="U")
            eigenvalues.append(np.rint(values))
            eigenvectors.append(vectors.T.ravel())
            heights.append(counts[states, k])
        kinds.append(site_kinds[-1] + kind.ravel())
        sizes.append(size)
        site_blocks.append(site_blocks[-1] + len(size))
        site_kinds.append(site_kinds[-1] + len(examples))

    def joined(arrays: list[Array]) -> Array:
        return np.concatenate([np.zeros(0), *arrays]).astype(np.int64)

    lengths = joined([np.array([0, *map(len, heights)])])
    return Blocks(
        np.array(site_blocks, np.int64),
        np.cumsum(joined([np.zeros(1), *sizes])),
        joined(kinds),
        joined(members),
        np.array(site_kinds, np.int64),
        np.cumsum(lengths),
        np.cumsum(lengths**2),
        joined(eigenvalues),
        np.concatenate([*eigenvectors, np.zeros(OVERRUN)]),
        joined(heights),
        np.array(nodes[1:], order="C"),
        np.array(counts, order="C"),
    )


def _dense(sparse: Any, states: Array) -> Array:
    """sparse[states][:, states], for sorted states whose rows have no entry elsewhere; SciPy's indexing is slower."""
    starts, lengths = sparse.indptr[states], sparse.indptr[states + 1] - sparse.indptr[states]
    entries = np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    dense = np.zeros((len(states), len(states)))
    dense[np.repeat(np.arange(len(states)), lengths), np.searchsorted(states, sparse.indices[entries])] = sparse.data[
        entries
    ]
    return dense
