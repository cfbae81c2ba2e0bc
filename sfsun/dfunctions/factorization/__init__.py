"""The tuned method: U as phases and rotations of neighbouring sites, each block diagonal in the canonical basis.

A partition and a stack of matrices enter, and entries of D (`block`) or D on vectors (`apply`) leave. `tables` does
the work that depends on the irrep alone, and `kernels` and `panels` that for each matrix. Three special cases go their
own way: vectors in irreps with very large blocks (`series`), many matrices in a small irrep (`small_stacks`), and the
whole D of a few identical bosons (`one_row`).
"""

from functools import lru_cache, partial

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible, stop_flag
from sfsun.core.limits import Cost
from sfsun.core.threads import THREADS, split
from sfsun.dfunctions.factorization import kernels, one_row, panels, series, small_stacks, tables
from sfsun.dfunctions.request import Request, are_unitary
from sfsun.irreps.partitions import dimension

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
        return one_row.cost(request.top, request.count)
    return _cost(request.top, request.count, *request.shape)


@lru_cache(maxsize=256)
def _cost(top: Counts, count: int, rows: int, columns: int) -> Cost:
    n, dim, result_bytes = len(top), dimension(top, len(top)), 16 * count * rows * columns
    if small_stacks.suits(top, count):
        is_whole = rows == columns == dim  # and then the result is no copy
        return small_stacks.cost(top, count).holding(0 if is_whole else result_bytes)
    if _by_vectors(top, columns):
        return apply_cost(top, count * columns).holding(result_bytes)
    prepared = 8 * n * tables.eigenvector_count(top) + 32 * n * dim  # for each matrix being swept
    swept = 2 * 16 * kernels.PANEL * dim  # for each thread
    held = result_bytes + min(count, THREADS) * prepared + THREADS * swept + tables.held_bytes(top)
    sweeps = Cost(_panel_seconds(top, count, rows, columns), 0).holding(held)
    return tables.cost(top) + _stages_cost(n, count) + sweeps


def block(request: Request, matrices: Array) -> Array:
    if _by_bosons(request):
        return one_row.matrices(request.top, matrices)
    top, rows, columns = request.top, request.indices(request.rows), request.indices(request.columns)
    if small_stacks.suits(top, len(matrices)):
        whole = small_stacks.matrices(top, matrices)
        return whole if request.rows is request.columns is None else whole[:, rows[:, None], columns]
    if _by_vectors(top, len(columns)):
        vectors = np.zeros((len(matrices), len(columns), request.dim), np.complex128)
        vectors[:, np.arange(len(columns)), columns] = 1
        apply(top, matrices, vectors, int(rows.min()), int(rows.max()))
        return vectors.take(rows, axis=2).swapaxes(1, 2)
    blocks, stages = tuple(tables.blocks(top)), _stages(matrices)
    seconds = _panel_seconds(top, len(matrices), len(rows), len(columns))
    out = np.empty((len(matrices), len(rows), len(columns)), np.complex128)
    with stop_flag() as halt:
        if len(matrices) > 1:
            split(panels.sweep_stack, len(matrices), seconds, blocks, top[0], stages, rows, columns, out, halt)
            return out
        [angles], [diagonals] = stages
        prepared = interruptible(partial(kernels.prepare, blocks, top[0], angles, diagonals, halt), seconds)
        count = -(-len(columns) // kernels.PANEL)
        split(panels.sweep_panels, count, seconds, blocks, angles, prepared, rows, columns, out[0], halt)
    return out


@lru_cache(maxsize=256)
def apply_cost(top: Counts, count: int) -> Cost:
    """Of `apply` on so many vectors in all, with room for a caller's three copies of them."""
    if tables.eigenvector_count(top) > _MAX_TABLE:
        return series.cost(top, count)
    sweeps = Cost.of(
        count * _sweep_steps(top), _VECTOR_STEPS_PER_SECOND, 48 * (count + THREADS) * dimension(top, len(top))
    )
    return tables.cost(top) + _stages_cost(len(top), 1) + sweeps.holding(tables.held_bytes(top))


def apply(top: Counts, matrices: Array, vectors: Array, low: int = 0, high: int | None = None) -> Array:
    """D(matrices[m]) on each of vectors[m], in place. Entries outside `low` to `high` are left undefined."""
    angles, diagonals = stages = _stages(matrices)
    if tables.eigenvector_count(top) > _MAX_TABLE:
        for m, batch in enumerate(vectors):
            batch[:] = series.sweep(top, angles[m], diagonals[m], batch.T).T
        return vectors
    count = len(matrices) * vectors.shape[1]
    high = vectors.shape[2] - 1 if high is None else high
    blocks, seconds = tuple(tables.blocks(top)), count * _sweep_steps(top) / _VECTOR_STEPS_PER_SECOND
    with stop_flag() as halt:
        split(kernels.sweep_vectors, count, seconds, blocks, top[0], stages, low, high, vectors, halt)
    return vectors


def _stages(matrices: Array) -> kernels.Stages:
    seconds = matrices.size * matrices.shape[-1] / _STAGE_STEPS_PER_SECOND
    return interruptible(partial(_take_apart, matrices), seconds)


def _take_apart(matrices: Array) -> kernels.Stages:
    """One stage if all are unitary, else two: U = left · singular values · right."""
    if are_unitary(matrices):
        return kernels.factorize(np.array(matrices[:, None], order="C"))
    left, values, right = np.linalg.svd(matrices)
    angles, diagonals = kernels.factorize(np.ascontiguousarray(np.stack([right, left], axis=1)))
    diagonals[:, 1, 0] *= values
    return angles, diagonals


def _stages_cost(n: int, count: int) -> Cost:
    return Cost.of(count * n * n * (n + 50), _STAGE_STEPS_PER_SECOND, 150 * count * n * n)


def _by_bosons(request: Request) -> bool:
    return one_row.suits(request) and not small_stacks.suits(request.top, request.count)


def _by_vectors(top: Counts, columns: int) -> bool:
    if columns < _FEW_COLUMNS:
        return True
    too_large = tables.eigenvector_count(top) > _MAX_TABLE
    return too_large and columns < tables.largest_block(top) // _COLUMNS_PER_SERIES


@lru_cache(maxsize=256)
def _sweep_steps(top: Counts) -> int:
    """Multiply-adds that take one column through the n²/2 rotations: a block's size for each state, roughly."""
    n = len(top)
    return dimension(top, n) * n * (n + min(tables.largest_block(top), 4 * top[0]))


@lru_cache(maxsize=256)
def _panel_seconds(top: Counts, count: int, rows: int, columns: int) -> float:
    """Building the rotations' matrices costs as much as sweeping a block's worth of columns."""
    swept = columns + kernels.PANEL + tables.largest_block(top)
    sweeps = Cost.of(count * _sweep_steps(top) * swept, _PANEL_STEPS_PER_SECOND, 0)
    return (sweeps + Cost.of(count * rows * columns, _ENTRIES_PER_SECOND, 0)).seconds
