"""All the permanents that one turn of the sampler needs, in one pass of Glynn's formula.

The signs of m equal rows enter only by their sum m − 2v, which C(m, v) sign patterns have. So photons that leave by one
output cost m + 1 terms together, and not 2^m.
"""

from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.jit import inner_kernel
from sfsun.core.lanes import LANES, STRIDE, Vector, load, scratch, splat, store, times, total
from sfsun.core.permanents import LANE_ROWS, lane_weights, start_sums

WIDEST = 64  # columns; a permanent that wide takes centuries

# Where each kind of number lies in `Space.vectors`: a complex vector for every column.
_SPAN = STRIDE * (WIDEST + 11)  # addresses that differ by a power of 2 would compete for the cache
_SUMS = 0  # the signed sum of the column
_OUTER = _SPAN  # the product of the sums between the column and the nearer edge of the matrix
_RESULTS = 2 * _SPAN


class Space(NamedTuple):
    """Room to work in. The integers describe each distinct row beyond those whose signs the lanes hold."""

    vectors: Array
    rows: Array  # its place in the matrix
    copies: Array  # m
    negative: Array  # v
    direction: Array  # of v's next step, ±1

    @classmethod
    def empty(cls) -> "Space":
        return cls(scratch.py_func(3 * _SPAN), *np.zeros((4, WIDEST), np.int64))


@inner_kernel
def minors(matrix: Array, labels: Array, rows: int, space: Space, out: Array, stopped: Array) -> int:
    """out[j] ∝ the permanent of matrix[:rows, :rows + 1] without column j. Returns the number of terms that it took.

    Rows with equal `labels` are equal.
    """
    if rows == 0:
        out[0] = 1
        return 0
    columns, vectors = rows + 1, space.vectors
    distinct = _merge_rows(labels, rows, space)
    start_sums(matrix, rows, columns, 0, vectors)
    for at in range(_RESULTS, _RESULTS + STRIDE * columns, LANES):
        store(vectors, at, splat(0.0))

    terms, weight, row, change = 0, 1.0, np.int64(0), 0.0  # the weight is Π (−1)^v C(m, v)
    while not stopped[0]:
        _add_term(matrix, row, splat(change), columns, weight, vectors)
        terms += 1
        # A Gray code: the first v that can go on in its direction does, and those before it turn round.
        k = 0
        while k < distinct and not 0 <= space.negative[k] + space.direction[k] <= space.copies[k]:
            space.direction[k] *= -1
            k += 1
        if k == distinct:
            break
        m, v, step = space.copies[k], space.negative[k], space.direction[k]
        weight = -weight * (m - v) / (v + 1) if step > 0 else -weight * v / (m - v + 1)
        space.negative[k] = v + step
        row, change = space.rows[k], -2.0 * step

    signs = lane_weights(rows)
    for j in range(columns):
        re, im = _load(vectors, _RESULTS + STRIDE * j)
        out[j] = complex(total(re * signs), total(im * signs))
    return terms


@inner_kernel
def _merge_rows(labels: Array, rows: int, space: Space) -> int:
    """Lists the distinct rows, with all signs positive, and returns their number."""
    distinct = 0
    for row in range(LANE_ROWS, rows):
        k = 0
        while k < distinct and labels[space.rows[k]] != labels[row]:
            k += 1
        if k == distinct:
            space.rows[k], space.copies[k], space.negative[k], space.direction[k] = row, 0, 0, 1
            distinct += 1
        space.copies[k] += 1
    return distinct


@inner_kernel
def _add_term(matrix: Array, row: int, change: Vector, columns: int, weight: float, vectors: Array) -> None:
    """Moves the sums by `change` times a row, and adds weight · Π_{i≠j} sum_i to each result j.

    One running product starts from each edge, so that neither waits for the other, and they cross in the middle.
    """
    half, last = columns // 2, columns - 1
    left_re, left_im, right_re, right_im = splat(weight), splat(0.0), splat(1.0), splat(0.0)
    for j in range(half):
        left_re, left_im = _inwards(matrix, row, change, j, left_re, left_im, vectors)
        right_re, right_im = _inwards(matrix, row, change, last - j, right_re, right_im, vectors)
    if columns % 2:
        beyond_re, beyond_im = _inwards(matrix, row, change, half, left_re, left_im, vectors)
        right_re, right_im = _outwards(half, right_re, right_im, vectors)
        left_re, left_im = beyond_re, beyond_im
    for j in range(half - 1, -1, -1):
        left_re, left_im = _outwards(last - j, left_re, left_im, vectors)
        right_re, right_im = _outwards(j, right_re, right_im, vectors)


@inner_kernel
def _inwards(
    matrix: Array, row: int, change: Vector, j: int, re: Vector, im: Vector, vectors: Array
) -> tuple[Vector, Vector]:
    """The first product to reach column j leaves its value there, and takes up the column's new sum."""
    entry = matrix[np.uint64(row), np.uint64(j)]  # unsigned indices spare Numba's test for wrapping
    sum_re, sum_im = _load(vectors, _SUMS + STRIDE * j)
    sum_re, sum_im = sum_re + change * splat(entry.real), sum_im + change * splat(entry.imag)
    _store(vectors, _SUMS + STRIDE * j, sum_re, sum_im)
    _store(vectors, _OUTER + STRIDE * j, re, im)
    return times(re, im, sum_re, sum_im)


@inner_kernel
def _outwards(j: int, re: Vector, im: Vector, vectors: Array) -> tuple[Vector, Vector]:
    """The second product to reach column j holds all the sums that the first did not."""
    outer_re, outer_im = _load(vectors, _OUTER + STRIDE * j)
    old_re, old_im = _load(vectors, _RESULTS + STRIDE * j)
    _store(
        vectors, _RESULTS + STRIDE * j, old_re + outer_re * re - outer_im * im, old_im + outer_re * im + outer_im * re
    )
    sum_re, sum_im = _load(vectors, _SUMS + STRIDE * j)
    return times(re, im, sum_re, sum_im)


@inner_kernel
def _load(vectors: Array, at: int) -> tuple[Vector, Vector]:
    return load(vectors, at), load(vectors, at + LANES)


@inner_kernel
def _store(vectors: Array, at: int, re: Vector, im: Vector) -> None:
    store(vectors, at, re)
    store(vectors, at + LANES, im)
