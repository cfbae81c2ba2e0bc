"""The per-irrep work of the factorization: the blocks of each neighbouring rotation, diagonalised once.

The rotation of sites (k, k + 1) changes one row of the pattern. States that agree in all other rows form a block, and
blocks with the same rows above and below are the same matrix: they are of one kind.

A branch is one of the su(n − 1) irreps into which the irrep splits. Only the last rotation mixes branches.
"""

import itertools
import math
from functools import lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.irreps import generators, patterns
from sfsun.irreps.partitions import dimension, trimmed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

OVERRUN = 32  # kernels read this many doubles at a time, and ignore those past the end of a row

# Measured: one key of one state in sorting the blocks, and NumPy's share in a rotation in those units; and a
# multiply-add of LAPACK's `eigh`.
_KEYS_PER_SECOND = 2e7
_KEYS_PER_SITE = 10_000
_EIGENVECTOR_STEPS_PER_SECOND = 4e9


class Blocks(NamedTuple):
    """Flat tables for the kernels. Blocks of one state, which no rotation changes, are left out."""

    branch_blocks: Array  # [k, branch] to [k, branch + 1]: the blocks of rotation k whose first state is in that branch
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
    branch_states: Array  # [branch] to [branch + 1]: its states


def largest_block(top: Counts) -> int:
    """Roughly: each entry of the changing row ranges over one gap between parts."""
    return math.prod(a - b + 1 for a, b in itertools.pairwise(top))


@lru_cache(maxsize=256)
def eigenvector_count(top: Counts) -> int:
    """Roughly the doubles in all eigenvectors: a block of each kind, and a kind for each row two below the top."""
    n, largest = len(top), largest_block(top)
    kinds = math.prod(high - low + 1 for high, low in zip(top, top[2:]))
    below_largest = min(max(n - 1, 1), 3)  # the factor by which the mean block falls short of the largest
    return min(kinds * largest, dimension(top, n)) * largest // below_largest


def held_bytes(top: Counts) -> int:
    """Of `Blocks`, and of the patterns and generators that stay in the cache beside it."""
    per_state_and_site = 32 + 12 * max(1, len(trimmed(top)))
    return 8 * eigenvector_count(top) + dimension(top, len(top)) * len(top) * per_state_and_site


@lru_cache(maxsize=256)
def cost(top: Counts) -> Cost:
    """Of `blocks`."""
    n, dim, width = len(top), dimension(top, len(top)), max(1, len(trimmed(top)))
    doubles, largest = eigenvector_count(top), largest_block(top)
    sorting = Cost.of(n * (dim * (width + 2) + _KEYS_PER_SITE), _KEYS_PER_SECOND, 0)
    diagonalising = Cost.of(doubles * (largest + 500), _EIGENVECTOR_STEPS_PER_SECOND, 0)
    seconds = (patterns.table_cost(top) + generators.simple_cost(top) + sorting + diagonalising).seconds
    work = 8 * doubles + 24 * min(largest**2, doubles) + dim * (24 * n + 100)
    return Cost(seconds, 0).holding(held_bytes(top) + work)


class _Rotation(NamedTuple):
    """The blocks of one rotation, and for each of their kinds the eigensystem."""

    members: Array
    sizes: Array
    kinds: Array
    per_branch: Array  # how many blocks
    eigenvalues: list[Array]
    eigenvectors: list[Array]
    heights: list[Array]


@memoized
def blocks(top: Counts) -> Blocks:
    table, counts = patterns.table(top), patterns.site_count_table(top)
    n, seconds = len(top), cost(top).seconds
    nodes = interruptible(partial(_nodes, table), seconds)
    rotations = [interruptible(partial(_rotation, top, table, counts, nodes, k), seconds) for k in range(n - 1)]
    return interruptible(partial(_flattened, rotations, nodes, counts), seconds)


def _nodes(table: Array) -> Array:
    """[k, state]: which sub-irrep, given by the rows of length k + 1 and up, holds the state."""
    dim, n, _ = table.shape
    changes = np.zeros((n, dim), bool)  # whether a row differs from that of the state before
    changes[:, 1:] = (table[1:] != table[:-1]).any(axis=2).T
    here_or_above = np.logical_or.accumulate(changes[::-1])[::-1]
    return np.cumsum(here_or_above, axis=1, dtype=np.int32)


def _rotation(top: Counts, table: Array, counts: Array, nodes: Array, k: int) -> _Rotation:
    # A block's states share the rows above, the row below, and their place in that row's sub-irrep.
    dim = len(table)
    below, place = np.zeros((dim, 1), np.int32), np.zeros(dim, np.int64)
    if k:
        below = table[:, k - 1]
        place = np.arange(dim) - np.searchsorted(nodes[k - 1], nodes[k - 1])
    order, starts = patterns.runs(np.column_stack([nodes[k + 1], below, place]))
    sizes = np.diff(starts, append=dim)
    starts, sizes = starts[sizes > 1], sizes[sizes > 1]

    # In each branch, blocks of one size follow each other, so that the processor foresees how long the loops are.
    branches = nodes[-2, order[starts]]
    by_size = np.lexsort((sizes, branches))
    starts, sizes = starts[by_size], sizes[by_size]
    members = order[_ranges(starts, sizes)]
    per_branch = np.bincount(branches, minlength=nodes[-2, -1] + 1)

    firsts = order[starts]
    by_kind, kind_starts = patterns.runs(np.column_stack([table[firsts, k + 1], below[firsts]]))
    kinds = np.empty(len(starts), np.int64)
    kinds[by_kind] = np.repeat(np.arange(len(kind_starts)), np.diff(kind_starts, append=len(starts)))

    rotation = _Rotation(members, sizes, kinds, per_branch, [], [], [])
    raising = generators.simple_raising(top, k)
    for example in by_kind[kind_starts]:
        states = order[starts[example] : starts[example] + sizes[example]]
        values, vectors = np.linalg.eigh(_dense(raising, states), UPLO="U")
        rotation.eigenvalues.append(np.rint(values).astype(np.int64))
        rotation.eigenvectors.append(vectors.T.ravel())
        rotation.heights.append(counts[states, k])
    return rotation


def _flattened(rotations: list[_Rotation], nodes: Array, counts: Array) -> Blocks:
    site_kinds = _offsets([len(rotation.heights) for rotation in rotations])
    heights = [line for rotation in rotations for line in rotation.heights]
    branches = nodes[max(len(nodes) - 2, 0)]
    site_blocks = _offsets([len(rotation.sizes) for rotation in rotations])
    branch_blocks = np.zeros((len(rotations), branches[-1] + 2), np.int64)
    for k, rotation in enumerate(rotations):
        branch_blocks[k] = site_blocks[k] + _offsets(rotation.per_branch)
    return Blocks(
        branch_blocks=branch_blocks,
        block_members=_offsets(_joined([rotation.sizes for rotation in rotations])),
        block_kind=_joined([first + rotation.kinds for first, rotation in zip(site_kinds, rotations)]),
        members=_joined([rotation.members for rotation in rotations]),
        site_kinds=site_kinds,
        kind_lines=_offsets([len(line) for line in heights]),
        kind_squares=_offsets([len(line) ** 2 for line in heights]),
        eigenvalues=_joined([line for rotation in rotations for line in rotation.eigenvalues]),
        eigenvectors=np.concatenate(
            [square for rotation in rotations for square in rotation.eigenvectors] + [np.zeros(OVERRUN)]
        ),
        heights=_joined(heights),
        families=np.array(nodes[1:], order="C"),
        counts=np.array(counts, order="C"),
        branch_states=_offsets(np.bincount(branches)),
    )


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([np.zeros(0, np.int64), *arrays])


def _offsets(lengths: list[int] | Array) -> Array:
    """Where each of these lengths starts when they are laid end to end, and where the last one ends."""
    return np.cumsum(np.append(0, lengths), dtype=np.int64)


def _ranges(starts: Array, lengths: Array) -> Array:
    """The numbers from each start, so many of them, laid end to end."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def _dense(sparse: "csr_array", states: Array) -> Array:
    """sparse[states][:, states], for sorted states whose rows have no entry elsewhere; SciPy's indexing is slower."""
    starts = sparse.indptr[states]
    lengths = sparse.indptr[states + 1] - starts
    entries = _ranges(starts, lengths)
    rows = np.repeat(np.arange(len(states)), lengths)
    columns = np.searchsorted(states, sparse.indices[entries])
    dense = np.zeros((len(states), len(states)))
    dense[rows, columns] = sparse.data[entries]
    return dense
