"""The tuned method: U as phases and rotations of neighbouring sites, each block diagonal in the canonical basis."""

from functools import lru_cache

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.circuits.physical import unitarity_error
from sfsun.compiled.threads import THREADS, split
from sfsun.dfunctions.factorization import kernels, series, small_stacks
from sfsun.dfunctions.factorization.tables import blocks, largest_block
from sfsun.dfunctions.request import Request
from sfsun.irreps import patterns
from sfsun.irreps.partitions import dimension
from sfsun.limits import Cost

_UNITARY = 1e-14  # nearer than this, one stage is as accurate as two
_FEW_COLUMNS = 4  # fewer go one by one, without building the rotations' matrices
_MAX_TABLE = 1e7  # doubles of eigenvectors, beyond which vectors take the series instead
_STEPS_PER_SECOND = 1e10


def cost(request: Request) -> Cost:
    top, columns = request.top, request.shape[1]
    if _by_vectors(request):
        return apply_cost(top, request.count * columns)
    return _blocks_cost(top) + Cost.of(
        request.count * _sweep_steps(top) * (columns + largest_block(top)),
        _STEPS_PER_SECOND,
        request.result_bytes + 16 * len(top) * _table_size(top) + 512 * THREADS * request.dim,
    )


def block(request: Request, matrices: Array) -> Array:
    top, rows, columns = request.top, request.indices(request.rows), request.indices(request.columns)
    if small_stacks.suits(top, len(matrices)):
        whole = small_stacks.matrices(top, matrices)
        return whole if request.rows is request.columns is None else whole[:, rows[:, None], columns]
    if _by_vectors(request):
        vectors = np.zeros((len(matrices), len(columns), request.dim), np.complex128)
        vectors[:, np.arange(len(columns)), columns] = 1
        return apply(top, matrices, vectors, int(rows.min()), int(rows.max())).take(rows, axis=2).swapaxes(1, 2)
    plan, (angles, diagonals) = tuple(blocks(top)), _stages(matrices)
    out = np.zeros((len(matrices), len(rows), len(columns)), np.complex128)
    seconds = len(matrices) * (_sweep_steps(top) * len(columns) / _STEPS_PER_SECOND + 2e-6)
    if len(matrices) == 1:
        prepared = kernels.prepare(plan, top[0], angles[0], diagonals[0])
        panels = -(-len(columns) // kernels.PANEL)
        split(kernels.sweep_panels, panels, seconds, plan, angles[0], prepared, rows, columns, out[0])
    else:
        split(kernels.sweep_stack, len(matrices), seconds, plan, top[0], (angles, diagonals), rows, columns, out)
    return out


@lru_cache(maxsize=256)
def apply_cost(top: Counts, count: int) -> Cost:
    if _table_size(top) > _MAX_TABLE:
        return series.cost(top, count)
    return _blocks_cost(top) + Cost.of(count * _sweep_steps(top), 1e9, 32 * count * dimension(top, len(top)))


def apply(top: Counts, matrices: Array, vectors: Array, low: int = 0, high: int | None = None) -> Array:
    """D(matrices[m]) on each of vectors[m], in place. Entries outside `low` to `high` are left undefined."""
    angles, diagonals = _stages(matrices)
    if _table_size(top) > _MAX_TABLE:
        for m, batch in enumerate(vectors):
            batch[:] = series.sweep(top, angles[m], diagonals[m], batch.T).T
        return vectors
    count, high = len(matrices) * vectors.shape[1], vectors.shape[2] - 1 if high is None else high
    seconds = count * _sweep_steps(top) / 1e9
    split(kernels.sweep_vectors, count, seconds, tuple(blocks(top)), top[0], (angles, diagonals), low, high, vectors)
    return vectors


def _stages(matrices: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        unitary = (unitarity_error(matrices) < _UNITARY).all()
    if unitary:
        return kernels.factorize(np.array(matrices[:, None], order="C"))
    left, values, right = np.linalg.svd(matrices)
    angles, diagonals = kernels.factorize(np.ascontiguousarray(np.stack([right, left], axis=1)))
    diagonals[:, 1, 0] *= values
    return angles, diagonals


def _by_vectors(request: Request) -> bool:
    columns = request.shape[1]
    return columns < _FEW_COLUMNS or (
        _table_size(request.top) > _MAX_TABLE and columns < largest_block(request.top) // 10
    )


@lru_cache(maxsize=256)
def _table_size(top: Counts) -> int:
    """Roughly the doubles in all eigenvectors: a block of each kind, and a kind for each row two below the top."""
    kinds = 1
    for high, low in zip(top, top[2:]):
        kinds *= high - low + 1
    return min(kinds * largest_block(top), dimension(top, len(top))) * largest_block(top) // min(len(top) - 1 or 1, 3)


@lru_cache(maxsize=256)
def _sweep_steps(top: Counts) -> int:
    return dimension(top, len(top)) * len(top) * (len(top) + min(largest_block(top), 4 * top[0]))


def _blocks_cost(top: Counts) -> Cost:
    return patterns.table_cost(top) + Cost.of(_table_size(top) * (largest_block(top) + 500), 2e9, 40 * _table_size(top))
