"""Permanents by Glynn's formula, eight sign patterns at a time.

perm(A) = 2^(1−n) Σ_δ Π δ_i Π_j Σ_i δ_i A[i, j], over signs with δ_0 = 1. Rows 1 to 3 take their signs from the lane,
later rows from a Gray code.
"""

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.kernels import inlined, kernel, split
from sfsun.core.lanes import LANES, STRIDE, Lanes, load, scratch, splat, store, times, total
from sfsun.core.limits import Cost

LANE_ROWS = 4
_RUN = 64  # Gray steps between fresh column sums; with equal rows, longer runs drift by a digit
_PIECE = 256 * _RUN  # of the work, for one thread
_SIGNS = np.array([[1.0 - 2 * (2 * lane >> row & 1) for lane in range(LANES)] for row in range(LANE_ROWS)])
# With fewer than four rows the spare lanes repeat sign patterns, so an average over the lanes is always right.
_WEIGHTS = np.cumprod(_SIGNS, axis=0) / LANES


def cost(n: int, count: int = 1) -> Cost:
    return Cost.of(count * (n * gray_steps.py_func(n) + 4 * n * n), 8e8, 64 * n * n)


def permanent(matrix: Array) -> complex:
    """Most accurate when rows and columns are of like size; see `balanced`."""
    n = len(matrix)
    pieces = np.zeros(-(-gray_steps.py_func(n) // _PIECE), np.complex128)
    split(_pieces, len(pieces), cost(n).seconds, np.array(matrix, np.complex128, order="C"), pieces)
    return complex(pieces.sum())


def balanced(matrix: Array) -> tuple[Array, int]:
    """The matrix with rows and columns scaled exactly to like size, and the power of 2 its permanent has lost."""
    lost = 0
    for axis in (0, 1) * 4:
        exponents = np.frexp(np.abs(matrix).sum(axis=axis, keepdims=True))[1]
        matrix = np.ldexp(matrix.real, -exponents) + 1j * np.ldexp(matrix.imag, -exponents)
        lost += int(exponents.sum())
    return matrix, lost


@inlined
def gray_steps(rows: int) -> int:
    return 1 << max(rows - LANE_ROWS, 0)


@inlined
def lane_weights(rows: int) -> Lanes:
    """Π δ over the lane rows, times the formula's normalisation."""
    return load(_WEIGHTS, LANES * (min(rows, LANE_ROWS) - 1)) * splat(1.0 / gray_steps(rows))


@inlined
def start_sums(matrix: Array, rows: int, columns: int, step: int, sums: Array) -> None:
    """The signed column sums at a Gray step."""
    code = (step ^ (step >> 1)) << LANE_ROWS
    for j in range(columns):
        re = im = splat(0.0)
        for i in range(rows):
            sign = load(_SIGNS, LANES * i) if i < LANE_ROWS else splat(1.0 - 2 * (code >> i & 1))
            re, im = re + sign * splat(matrix[i, j].real), im + sign * splat(matrix[i, j].imag)
        store(sums, STRIDE * j, re)
        store(sums, STRIDE * j + LANES, im)


@inlined
def gray_flip(step: int, rows: int) -> tuple[int, Lanes]:
    """The row whose sign changes after `step`, and by how much; no change after the last step."""
    bit = 0
    while step >> bit & 1:
        bit += 1
    if bit + LANE_ROWS >= rows:
        return 0, splat(0.0)
    return bit + LANE_ROWS, splat(4.0 * (step >> (bit + 1) & 1) - 2.0)


@inlined
def take_sum(sums: Array, j: int, entry: complex, change: Lanes) -> tuple[Lanes, Lanes]:
    """Column j's present sum, leaving the next step's in its place."""
    re, im = load(sums, STRIDE * j), load(sums, STRIDE * j + LANES)
    store(sums, STRIDE * j, re + change * splat(entry.real))
    store(sums, STRIDE * j + LANES, im + change * splat(entry.imag))
    return re, im


@kernel
def glynn(matrix: Array, n: int, start: int, stop: int, sums: Array) -> complex:
    """Gray steps `start` to `stop` of the permanent of `matrix[:n, :n]`; `sums` is scratch for n complex vectors."""
    if n == 0:
        return 1.0 + 0j
    start_sums(matrix, n, n, start, sums)
    sum_re = sum_im = splat(0.0)
    for step in range(start, stop):
        row, change = gray_flip(step, n)
        a_re, a_im, b_re, b_im = splat(1.0 - 2 * (step & 1)), splat(0.0), splat(1.0), splat(0.0)
        for j in range(n):
            re, im = take_sum(sums, j, matrix[row, j], change)
            re, im = times(a_re, a_im, re, im)
            a_re, a_im, b_re, b_im = b_re, b_im, re, im  # two products take turns, hiding each other's latency
        re, im = times(a_re, a_im, b_re, b_im)
        sum_re, sum_im = sum_re + re, sum_im + im
    return complex(total(sum_re * lane_weights(n)), total(sum_im * lane_weights(n)))


@kernel
def _pieces(start: int, stop: int, matrix: Array, out: Array) -> None:
    n = len(matrix)
    sums = scratch(STRIDE * n)
    for piece in range(start, stop):
        for first in range(piece * _PIECE, min((piece + 1) * _PIECE, gray_steps(n)), _RUN):
            out[piece] += glynn(matrix, n, first, min(first + _RUN, gray_steps(n)), sums)


def interference_ratios(rows: Array, places: Array) -> Array:
    """|perm M|² / perm |M|² for each row of `places`, which picks the rows of a square M."""
    ratios = np.empty(len(places))
    split(_permanent_ratios, len(places), cost(places.shape[1], 2 * len(places)).seconds, rows, places, ratios)
    return ratios


@kernel
def _permanent_ratios(start: int, stop: int, rows: Array, places: Array, out: Array) -> None:
    n = places.shape[1]
    amplitudes, probabilities = np.empty((n, n), np.complex128), np.empty((n, n), np.complex128)
    sums = scratch(STRIDE * n)
    for event in range(start, stop):
        for i in range(n):
            for j in range(n):
                amplitudes[i, j] = rows[places[event, i], j]
                probabilities[i, j] = amplitudes[i, j].real ** 2 + amplitudes[i, j].imag ** 2
        quantum = glynn(amplitudes, n, np.int64(0), gray_steps(n), sums)
        classical = glynn(probabilities, n, np.int64(0), gray_steps(n), sums)
        out[event] = (quantum.real**2 + quantum.imag**2) / classical.real
