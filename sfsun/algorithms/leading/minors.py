"""The permanents of a matrix without k of its rows and k of its columns, for all such choices at once.

By Glynn's formula, perm(A without R and C) is the mean over signs δ of

    Π_{i not in R} δ_i · Π_{j not in C} Σ_i δ_i A[i, j].

The second factor does not depend on R. So for each C, the mean is a Walsh-Hadamard transform over δ, of which only the
few coefficients R are wanted. That takes about 2k + 1 additions for each δ and C.

The matrix is given as a sum A = common + rest, so that the terms with fewer than `order` factors from `rest` can be
left out. Row 0 has the sign +1, rows 1 to 5 take theirs from the lane, and later rows from the bits of the step.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sfsun.core.arguments import Array, read_only
from sfsun.core.interrupts import stop_flag
from sfsun.core.jit import inlined, kernel
from sfsun.core.lanes import LANES, STRIDE, Lanes, load, scratch, splat, store, times, total
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.core.threads import THREADS, split

_LANE_ROWS = 6
_WIDTH = 2 ** (_LANE_ROWS - 1)  # lanes
_VECTORS = _WIDTH // LANES  # that hold them; their products hide each other's latency
_SIGNS = np.array([[1.0 - 2 * (2 * lane >> row & 1) for lane in range(_WIDTH)] for row in range(_LANE_ROWS)])
_TILE = 40  # sets of columns that go through the transform together; its busiest levels then stay in the cache
_OPERATIONS_PER_SECOND = 4e8  # a sum or a product of two complex vectors, with their loads and stores
_TABLE_SECONDS = 3e-4


class _Tables(NamedTuple):
    """A coefficient of the transform is a set of the steps' rows. They are listed by rising bit mask."""

    skipped: Array  # [C]: the bit mask of its columns
    restart: Array  # [C]: the first column in which it differs from the set before
    last: Array  # [C]: its last column
    held: Array  # [level]: how many coefficients have only the bits below that one
    parent: Array  # [coefficient]: the one without its highest bit
    coefficient: Array  # [R]
    lane_weights: Array  # [R, lane]: Π δ over the lane rows that are not in R, and the 1 / (number of δ) of the mean


@memoized
def subsets(n: int, size: int) -> Array:
    """The sets R, and C, as rows of rising numbers, in lexicographic order."""
    listed = list(itertools.combinations(range(n), size))
    return read_only(np.array(listed, np.int64).reshape(len(listed), size))


def cost(n: int, size: int, order: int) -> Cost:
    sets, bits = math.comb(n, size), max(n - _LANE_ROWS, 0)
    tiles = -(-sets // _tile(sets))
    products = (order + 1) * (3 * sets + 5 * n * tiles)
    operations = _VECTORS * (2**bits * (products + (2 * size + 1) * sets) + 2 * sets**2)
    coefficients = sum(math.comb(bits + 1, k + 1) for k in range(size + 1))
    memory = 16 * sets**2 + min(THREADS, tiles) * 16 * _WIDTH * _tile(sets) * coefficients
    return Cost.of(operations, _OPERATIONS_PER_SECOND, memory) + Cost(_TABLE_SECONDS, 0)


def minors(common: Array, rest: Array, size: int, order: int) -> Array:
    """[R, C], over `subsets`, for a `size` of 1 or more."""
    n, sets = len(rest), math.comb(len(rest), size)
    parts = np.zeros((max(n, _LANE_ROWS), 2, n), np.complex128)  # [row, common or rest, column]
    parts[:n, 0], parts[:n, 1] = common, rest
    sums = np.einsum("il,ipj->pjl", _SIGNS, parts[:_LANE_ROWS]).reshape(2 * n, _VECTORS, LANES)
    lane_sums = np.ascontiguousarray(np.stack([sums.real, sums.imag], axis=2))
    step_rows = parts[_LANE_ROWS:].reshape(-1, 2 * n)

    out, tile, seconds = np.empty((sets, sets), np.complex128), _tile(sets), cost(n, size, order).seconds
    with stop_flag() as stopped:
        split(_transform, -(-sets // tile), seconds, tile, order, lane_sums, step_rows, _tables(n, size), out, stopped)
    return out


def _tile(sets: int) -> int:
    """So that all threads get equally many tiles."""
    rounds = -(-sets // (THREADS * _TILE))
    return -(-sets // (THREADS * rounds))


@memoized
def _tables(n: int, size: int) -> _Tables:
    sets, bits = subsets(n, size), max(n - _LANE_ROWS, 0)
    masks = (1 << sets).sum(axis=1)
    first_change = (sets[1:] != sets[:-1]).argmax(axis=1)
    restart = np.concatenate([[0], sets[np.arange(len(sets) - 1), first_change]])

    coefficients = np.sort(np.concatenate([(1 << subsets(bits, k)).sum(axis=1) for k in range(size + 1)]))
    highest_bits = np.array([1 << mask.bit_length() >> 1 for mask in coefficients.tolist()])

    lane_rows = np.arange(_LANE_ROWS)
    has_sign = (masks[:, None] >> lane_rows & 1 == 0) & (lane_rows < n)
    return _Tables(
        skipped=masks,
        restart=restart,
        last=sets[:, -1].copy(),
        held=np.searchsorted(coefficients, 1 << np.arange(bits + 1)),
        parent=np.searchsorted(coefficients, coefficients - highest_bits),
        coefficient=np.searchsorted(coefficients, masks >> _LANE_ROWS),
        lane_weights=np.where(has_sign[:, :, None], _SIGNS, 1.0).prod(axis=1) / (_WIDTH * 2**bits),
    )


@inlined
def _get(array: Array, place: int, v: int) -> tuple[Lanes, Lanes]:
    at = STRIDE * (_VECTORS * place + v)
    return load(array, at), load(array, at + LANES)


@inlined
def _put(array: Array, place: int, v: int, re: Lanes, im: Lanes) -> None:
    at = STRIDE * (_VECTORS * place + v)
    store(array, at, re)
    store(array, at + LANES, im)


@inlined
def _times_column(products: Array, source: int, to: int, order: int, whole: int, sums: Array, j: int, n: int) -> None:
    """A product has a term for each number of factors from `rest`. Term `whole` takes any further ones in too."""
    for v in range(_VECTORS):
        (c_re, c_im), (r_re, r_im) = _get(sums, j, v), _get(sums, n + j, v)
        raised_re = raised_im = splat(0.0)
        for a in range(order + 1):
            re, im = _get(products, source * (order + 1) + a, v)
            kept_re, kept_im = times(re, im, c_re + r_re, c_im + r_im) if a == whole else times(re, im, c_re, c_im)
            _put(products, to * (order + 1) + a, v, kept_re + raised_re, kept_im + raised_im)
            raised_re, raised_im = times(re, im, r_re, r_im)


@inlined
def _skip_column(products: Array, j: int, order: int) -> None:
    for a in range(order + 1):
        for v in range(_VECTORS):
            re, im = _get(products, j * (order + 1) + a, v)
            _put(products, (j + 1) * (order + 1) + a, v, re, im)


@inlined
def _join(before: Array, after: Array, j: int, order: int, out: Array, place: int) -> None:
    """The terms of before[j] · after[j + 1] with `order` factors from `rest`, or more."""
    for v in range(_VECTORS):
        sum_re = sum_im = splat(0.0)
        for a in range(order + 1):
            left_re, left_im = _get(before, j * (order + 1) + a, v)
            right_re, right_im = _get(after, (j + 1) * (order + 1) + order - a, v)
            re, im = times(left_re, left_im, right_re, right_im)
            sum_re, sum_im = sum_re + re, sum_im + im
        _put(out, place, v, sum_re, sum_im)


@inlined
def _merge(levels: Array, plus: int, minus: int, held: int, merged: int, parent: Array) -> None:
    """Takes in one more row, from the transforms for its two signs. Its sign counts unless it is in R."""
    for k in range(held, merged):
        source = parent[k]
        for v in range(_VECTORS):
            (a_re, a_im), (b_re, b_im) = _get(levels, plus + source, v), _get(levels, minus + source, v)
            _put(levels, minus + k, v, a_re + b_re, a_im + b_im)
    for k in range(held):
        for v in range(_VECTORS):
            (a_re, a_im), (b_re, b_im) = _get(levels, plus + k, v), _get(levels, minus + k, v)
            _put(levels, minus + k, v, a_re - b_re, a_im - b_im)


@kernel
def _transform(
    start: int,
    stop: int,
    tile: int,
    order: int,
    lane_sums: Array,
    step_rows: Array,
    tables: _Tables,
    out: Array,
    stopped: Array,
) -> None:
    """The steps count in binary. Level b holds the transform of 2^b steps until that of the next 2^b is there.

    before[j][a] is the product of the column sums before j that are not in C, with a factors from `rest`; the last
    term has `order` or more. after[j][a] is that of all columns from j on, with a factors or more.
    """
    skipped, restart, last, held, parent, coefficient, lane_weights = tables
    bits, n, sets = len(step_rows), len(lane_sums) // 2, len(skipped)
    doubles = STRIDE * _VECTORS
    levels, starts = scratch(doubles * tile * held.sum()), tile * (held.cumsum() - held)  # each is [C, coefficient]
    step_sums = np.zeros((bits + 1, 2 * n), np.complex128)  # [b]: over the rows of bit b and the higher ones
    sums = scratch(doubles * 2 * n)
    before, after = scratch(doubles * (n + 1) * (order + 1)), scratch(doubles * (n + 1) * (order + 1))
    for v in range(_VECTORS):
        _put(before, 0, v, splat(1.0), splat(0.0))
        _put(after, n * (order + 1), v, splat(1.0), splat(0.0))
    for first in range(start * tile, min(stop * tile, sets), tile):
        count, carry = min(tile, sets - first), bits - 1
        for step in range(1 << bits):
            if stopped[0]:
                return
            for bit in range(carry, -1, -1):
                sign = 1.0 - 2 * (step >> bit & 1)
                for j in range(2 * n):
                    step_sums[bit, j] = step_sums[bit + 1, j] + sign * step_rows[bit, j]
            for j in range(2 * n):
                for v in range(_VECTORS):
                    re, im = _get(lane_sums, j, v)
                    _put(sums, j, v, re + splat(step_sums[0, j].real), im + splat(step_sums[0, j].imag))
            for j in range(n - 1, 0, -1):
                _times_column(after, j + 1, j, order, 0, sums, j, n)

            carry = 0
            while step >> carry & 1:
                carry += 1
            for c in range(count):
                for j in range(restart[first + c] if c else 0, last[first + c]):
                    if skipped[first + c] >> j & 1:
                        _skip_column(before, j, order)
                    else:
                        _times_column(before, j, j + 1, order, order, sums, j, n)
                place = starts[carry] + c * held[carry]
                _join(before, after, last[first + c], order, levels, place)
                for b in range(carry):
                    _merge(levels, starts[b] + c * held[b], place, held[b], held[b + 1], parent)

        for c in range(count):
            for r in range(sets):
                sum_re = sum_im = splat(0.0)
                for v in range(_VECTORS):
                    weights = load(lane_weights, _WIDTH * r + LANES * v)
                    re, im = _get(levels, starts[bits] + c * held[bits] + coefficient[r], v)
                    sum_re, sum_im = sum_re + re * weights, sum_im + im * weights
                out[r, first + c] = complex(total(sum_re), total(sum_im))
