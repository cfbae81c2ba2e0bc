"""The tuned method: U as phases and rotations of neighbouring sites, each block diagonal in the canonical basis.

A partition and a stack of matrices enter, and entries of D (`block`) or D on vectors (`apply`) leave. The work that
depends on the irrep alone is done here, once, and `rotations` does that for each matrix. Vectors in irreps with very
large blocks go through a series instead, and `small_irreps` has two more short cuts.
"""

import itertools
import math
from functools import lru_cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible, stop_flag
from sfsun.core.kernels import THREADS, split
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.dfunctions import rotations, small_irreps
from sfsun.dfunctions.request import Request, are_unitary
from sfsun.irreps import patterns
from sfsun.irreps.partitions import dimension, trimmed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The per-irrep work of the factorization: the blocks of each neighbouring rotation, diagonalised once.
#
# The rotation of sites (k, k + 1) changes one row of the pattern. States that agree in all other rows form a block, and
# blocks with the same rows above and below are the same matrix: they are of one kind.
#
# A branch is one of the su(n − 1) irreps into which the irrep splits. Only the last rotation mixes branches.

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
    """The size of `Blocks`, and of the patterns and generators that stay in the cache beside it."""
    per_state_and_site = 32 + 12 * max(1, len(trimmed(top)))
    return 8 * eigenvector_count(top) + dimension(top, len(top)) * len(top) * per_state_and_site


@lru_cache(maxsize=256)
def _tables_cost(top: Counts) -> Cost:
    """The cost of `irrep_blocks`."""
    n, dim, width = len(top), dimension(top, len(top)), max(1, len(trimmed(top)))
    doubles, largest = eigenvector_count(top), largest_block(top)
    sorting = Cost.of(n * (dim * (width + 2) + _KEYS_PER_SITE), _KEYS_PER_SECOND, 0)
    diagonalising = Cost.of(doubles * (largest + 500), _EIGENVECTOR_STEPS_PER_SECOND, 0)
    seconds = (patterns.table_cost(top) + patterns.simple_cost(top) + sorting + diagonalising).seconds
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
def irrep_blocks(top: Counts) -> Blocks:
    table, counts = patterns.table(top), patterns.site_count_table(top)
    n, seconds = len(top), _tables_cost(top).seconds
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
    raising = patterns.simple_raising(top, k)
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


# The method as its callers see it, and the choice between its cases.

_FEW_COLUMNS = 4  # fewer go one by one, without building the rotations' matrices
_MAX_TABLE = 1e7  # doubles of eigenvectors, beyond which vectors take the series instead
_COLUMNS_PER_SERIES = 10  # the series beats the tables for fewer columns than this fraction of a block

# Measured on one core: one of `_sweep_steps` for a column of a panel and for a vector on its own; an entry written
# to the result; and n³ of taking a matrix apart.
_PANEL_STEPS_PER_SECOND = 1e10
_VECTOR_STEPS_PER_SECOND = 1e9
_ENTRIES_PER_SECOND = 3e8
_STAGE_STEPS_PER_SECOND = 2e8


def cost(request: Request) -> Cost:
    if _by_bosons(request):
        return small_irreps.one_row_cost(request.top, request.count)
    return _cost(request.top, request.count, *request.shape)


@lru_cache(maxsize=256)
def _cost(top: Counts, count: int, rows: int, columns: int) -> Cost:
    n, dim, result_bytes = len(top), dimension(top, len(top)), 16 * count * rows * columns
    if small_irreps.suits_stack(top, count):
        is_whole = rows == columns == dim  # and then the result is no copy
        return small_irreps.stack_cost(top, count).holding(0 if is_whole else result_bytes)
    if _by_vectors(top, columns):
        return apply_cost(top, count * columns).holding(result_bytes)
    prepared = 8 * n * eigenvector_count(top) + 32 * n * dim  # for each matrix being swept
    swept = 2 * 16 * rotations.PANEL * dim  # for each thread
    held = result_bytes + min(count, THREADS) * prepared + THREADS * swept + held_bytes(top)
    sweeps = Cost(_panel_seconds(top, count, rows, columns), 0).holding(held)
    return _tables_cost(top) + _stages_cost(n, count) + sweeps


def block(request: Request, matrices: Array) -> Array:
    if _by_bosons(request):
        return small_irreps.one_row_matrices(request.top, matrices)
    top, rows, columns = request.top, request.indices(request.rows), request.indices(request.columns)
    if small_irreps.suits_stack(top, len(matrices)):
        whole = small_irreps.stack_matrices(top, matrices)
        return whole if request.rows is request.columns is None else whole[:, rows[:, None], columns]
    if _by_vectors(top, len(columns)):
        vectors = np.zeros((len(matrices), len(columns), request.dim), np.complex128)
        vectors[:, np.arange(len(columns)), columns] = 1
        apply(top, matrices, vectors, int(rows.min()), int(rows.max()))
        return vectors.take(rows, axis=2).swapaxes(1, 2)
    blocks, stages = tuple(irrep_blocks(top)), _stages(matrices)
    seconds = _panel_seconds(top, len(matrices), len(rows), len(columns))
    out = np.empty((len(matrices), len(rows), len(columns)), np.complex128)
    with stop_flag() as halt:
        if len(matrices) > 1:
            split(rotations.sweep_stack, len(matrices), seconds, blocks, top[0], stages, rows, columns, out, halt)
            return out
        [angles], [diagonals] = stages
        prepared = interruptible(partial(rotations.prepare, blocks, top[0], angles, diagonals, halt), seconds)
        count = -(-len(columns) // rotations.PANEL)
        split(rotations.sweep_panels, count, seconds, blocks, angles, prepared, rows, columns, out[0], halt)
    return out


@lru_cache(maxsize=256)
def apply_cost(top: Counts, count: int) -> Cost:
    """The cost of `apply` on so many vectors in all, with room for a caller's three copies of them."""
    if eigenvector_count(top) > _MAX_TABLE:
        return _series_cost(top, count)
    sweeps = Cost.of(
        count * _sweep_steps(top), _VECTOR_STEPS_PER_SECOND, 48 * (count + THREADS) * dimension(top, len(top))
    )
    return _tables_cost(top) + _stages_cost(len(top), 1) + sweeps.holding(held_bytes(top))


def apply(top: Counts, matrices: Array, vectors: Array, low: int = 0, high: int | None = None) -> Array:
    """D(matrices[m]) on each of vectors[m], in place. Entries outside `low` to `high` are left undefined."""
    angles, diagonals = stages = _stages(matrices)
    if eigenvector_count(top) > _MAX_TABLE:
        for m, batch in enumerate(vectors):
            batch[:] = _series_sweep(top, angles[m], diagonals[m], batch.T).T
        return vectors
    count = len(matrices) * vectors.shape[1]
    high = vectors.shape[2] - 1 if high is None else high
    blocks, seconds = tuple(irrep_blocks(top)), count * _sweep_steps(top) / _VECTOR_STEPS_PER_SECOND
    with stop_flag() as halt:
        split(rotations.sweep_vectors, count, seconds, blocks, top[0], stages, low, high, vectors, halt)
    return vectors


def _stages(matrices: Array) -> rotations.Stages:
    seconds = matrices.size * matrices.shape[-1] / _STAGE_STEPS_PER_SECOND
    return interruptible(partial(_take_apart, matrices), seconds)


def _take_apart(matrices: Array) -> rotations.Stages:
    """One stage if all are unitary, else two: U = left · singular values · right."""
    if are_unitary(matrices):
        return rotations.factorize(np.array(matrices[:, None], order="C"))
    left, values, right = np.linalg.svd(matrices)
    angles, diagonals = rotations.factorize(np.ascontiguousarray(np.stack([right, left], axis=1)))
    diagonals[:, 1, 0] *= values
    return angles, diagonals


def _stages_cost(n: int, count: int) -> Cost:
    return Cost.of(count * n * n * (n + 50), _STAGE_STEPS_PER_SECOND, 150 * count * n * n)


def _by_bosons(request: Request) -> bool:
    return small_irreps.suits_one_row(request) and not small_irreps.suits_stack(request.top, request.count)


def _by_vectors(top: Counts, columns: int) -> bool:
    if columns < _FEW_COLUMNS:
        return True
    too_large = eigenvector_count(top) > _MAX_TABLE
    return too_large and columns < largest_block(top) // _COLUMNS_PER_SERIES


@lru_cache(maxsize=256)
def _sweep_steps(top: Counts) -> int:
    """Multiply-adds that take one column through the n²/2 rotations: a block's size for each state, roughly."""
    n = len(top)
    return dimension(top, n) * n * (n + min(largest_block(top), 4 * top[0]))


@lru_cache(maxsize=256)
def _panel_seconds(top: Counts, count: int, rows: int, columns: int) -> float:
    """Building the rotations' matrices costs as much as sweeping a block's worth of columns."""
    swept = columns + rotations.PANEL + largest_block(top)
    sweeps = Cost.of(count * _sweep_steps(top) * swept, _PANEL_STEPS_PER_SECOND, 0)
    return (sweeps + Cost.of(count * rows * columns, _ENTRIES_PER_SECOND, 0)).seconds


# The factorization's sweeps on vectors, for irreps whose blocks are too large to diagonalise.
#
# exp(θJ) is a Chebyshev series in the sparse generator J = C(k + 1, k) − C(k, k + 1), whose spectrum is known.

# Measured: an entry of the generator on one vector, and SciPy's share in each term of the series in those units.
_SERIES_STEPS_PER_SECOND = 4e8
_STEPS_PER_TERM = 5000


def _series_cost(top: Counts, vectors: int) -> Cost:
    n, dim = len(top), dimension(top, len(top))
    width = len(trimmed(top)) + 2  # about the entries in a row of a generator
    terms = n * n // 2 * _terms(top[0] - top[-1])
    sums = Cost.of(terms * (vectors * dim * width + _STEPS_PER_TERM), _SERIES_STEPS_PER_SECOND, 0)
    seconds = (patterns.table_cost(top) + patterns.simple_cost(top) + sums).seconds
    return Cost(seconds, 0).holding(dim * (112 * vectors + 24 * n * width + 60 * width))


def _series_sweep(top: Counts, angles: Array, diagonals: Array, vectors: Array) -> Array:
    """Apply one matrix's stages to vectors of shape (dim, count)."""
    counts = patterns.site_count_table(top)
    seconds = vectors.size * len(top) / _SERIES_STEPS_PER_SECOND  # of one pass over them
    for stage, level in np.ndindex(*angles.shape[:2]):
        for k in reversed(np.flatnonzero(angles[stage, level]).tolist()):
            vectors = _rotated(top, k, angles[stage, level, k], vectors, seconds)
        factors = np.ones(len(counts), np.complex128)
        for site, entry in enumerate(diagonals[stage, level]):
            factors *= (entry ** np.arange(top[0] + 1))[counts[:, site]]
        vectors = vectors * factors[:, None]
    return vectors


def _rotated(top: Counts, k: int, angle: float, vectors: Array, seconds: float) -> Array:
    """exp(θJ) v = Σ_m (2 − δ_m0) Bessel_m(θr) T_m v, where T_(m+1) = (2J/r) T_m + T_(m−1) and ‖J‖ ≤ r."""
    from scipy.special import jv

    radius = max(top[0] - top[-1], 1)
    raising = patterns.simple_raising(top, k)
    step = ((raising.T - raising) * (2 / radius)).tocsr()
    reach = angle * radius
    weights = 2 * jv(np.arange(_terms(abs(reach))), reach)
    previous = np.ascontiguousarray(vectors).view(np.float64)  # J is real, so the two parts go side by side
    current = step @ previous / 2
    result = weights[0] / 2 * previous
    for weight in weights[1:]:
        result += weight * current
        following = interruptible(partial(step.dot, current), seconds)
        following += previous
        previous, current = current, following
    return result.view(np.complex128)


def _terms(reach: float) -> int:
    """Past this order the Bessel functions of `reach` are below 1e-17."""
    return int(reach + 12 * reach ** (1 / 3) + 10)
