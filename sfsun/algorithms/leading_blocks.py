"""D_λ(A) between the states with one boson on each site, for λ = (N − k, μ), from the minors of A.

With R and C the sets of k rows and of k columns, and ρ_μ the irrep of the symmetric group S_k,

    F_μ(A)[R, C] = perm(A without R and C) · Σ_π ρ_μ(π) Π_t A[R_t, C_π(t)]

is the direct sum of D_λ(A) and of blocks of shallower sectors. `by_minors` removes those.

For A = u u† + E, a term with fewer than k factors from E belongs to shallower sectors alone. Such terms are never
formed, so the block of nearly identical photons keeps its digits, although it is as small as E^k.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sfsun.core import permanents
from sfsun.core.arguments import Array, Counts, read_only
from sfsun.core.interrupts import interruptible, stop_flag
from sfsun.core.kernels import THREADS, inlined, kernel, split
from sfsun.core.lanes import LANES, STRIDE, Lanes, load, scratch, splat, store, times, total
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.core.permanents import permanent
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import tableau_count, trimmed

# The permanents of a matrix without k of its rows and k of its columns, for all such choices at once.
#
# By Glynn's formula, perm(A without R and C) is the mean over signs δ of
#
#     Π_{i not in R} δ_i · Π_{j not in C} Σ_i δ_i A[i, j].
#
# The second factor does not depend on R. So for each C, the mean is a Walsh-Hadamard transform over δ, of which only
# the few coefficients R are wanted. That takes about 2k + 1 additions for each δ and C.
#
# The matrix is given as a sum A = common + rest, so that the terms with fewer than `order` factors from `rest` can be
# left out. Row 0 has the sign +1, rows 1 to 5 take theirs from the lane, and later rows from the bits of the step.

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


def minors_cost(n: int, size: int, order: int) -> Cost:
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

    out, tile, seconds = np.empty((sets, sets), np.complex128), _tile(sets), minors_cost(n, size, order).seconds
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


# The blocks F_μ, from those minors.

FLOPS = 4e10  # of BLAS, on one core
ENTRIES_PER_SECOND = 1.5e8  # a pass of NumPy that writes a new complex array
CALL_SECONDS = 1e-4  # the Python around one step
_PRODUCTS_PER_SECOND = 1.5e9  # of two complex numbers, in `_fill`

Level = tuple[Counts, ...]  # some partitions μ of one k
Blocks = list[Array]  # F_μ for each μ of a level, as [real or imaginary, (tableau of μ, R), (tableau of μ, C)]


def size_of(n: int, below: Counts) -> int:
    """The size of F_μ."""
    return tableau_count(below) * math.comb(n, sum(below))


def level_bytes(n: int, level: Level) -> int:
    return sum(16 * size_of(n, below) ** 2 for below in level)


def cost(n: int, level: Level, *, graded: bool) -> Cost:
    """The cost of `of_gram`, or of `of_matrix`."""
    k = sum(level[0])
    if not k:
        return permanents.cost(n) + Cost(CALL_SECONDS, 0)
    order, pairs = k if graded else 0, math.comb(n, k) ** 2
    lower_orders = Cost.of(3 * order * pairs, ENTRIES_PER_SECOND, 32 * pairs)
    filling = _filling_cost(n, level, order) + Cost((2 + 3 * order) * CALL_SECONDS, 0)
    return (minors_cost(n, k, order) + lower_orders + filling).holding(16 * pairs * (order + 1))


def of_matrix(matrix: Array, level: Level) -> Blocks:
    k = sum(level[0])
    if not k:
        value = permanent(matrix)
        return [np.reshape([value.real, value.imag], (2, 1, 1))]
    return _filled(np.zeros_like(matrix), matrix, level, _plain_minors(matrix.tobytes(), len(matrix), k)[None])


def of_gram(common: Array, rest: Array, level: Level) -> Blocks:
    """The blocks of A = u u† + E, without the terms that have fewer than k factors from E."""
    n, k, shared = len(rest), sum(level[0]), np.outer(common, common.conj())
    if not k:
        return of_matrix(shared + rest, level)
    at_least = np.empty((k + 1, math.comb(n, k), math.comb(n, k)), np.complex128)  # [a]: with a factors or more
    at_least[k] = minors(shared, rest, k, k)
    for a in reversed(range(k)):
        np.add(at_least[a + 1], _minors_of_order(common, rest, k, a), out=at_least[a])
    return _filled(shared, rest, level, at_least)


def irrep(below: Counts) -> Array:
    """[π, a, b]: ρ_μ, over `symmetric.permutations`. It is transposed, since π reorders a set from the right."""
    return _irreps(sum(below))[below]


def irreps_cost(k: int) -> Cost:
    """The cost of the first call of `irrep` for a partition of k."""
    return Cost.of(math.factorial(k) * k**2, 2 / CALL_SECONDS, 24 * math.factorial(k) ** 2)


@memoized
def _irreps(k: int) -> dict[Counts, Array]:
    spectra = [symmetric.transform(delta, k) for delta in np.eye(math.factorial(k))]
    return {below: np.array([spectrum[below].real.T for spectrum in spectra]) for below in spectra[0]}


@memoized
def _plain_minors(matrix: bytes, n: int, k: int) -> Array:
    """The matrix comes as bytes, so that it can be the cache's key: a scan of the photons keeps the circuit."""
    entries = np.frombuffer(matrix, np.complex128).reshape(n, n)
    return minors(np.zeros_like(entries), entries, k, 0)


def _minors_of_order(common: Array, rest: Array, k: int, a: int) -> Array:
    """The terms of the minors with just a factors from E. They choose a more rows and columns; u u† fills the rest."""
    n = len(rest)
    if k + a > n:
        return np.zeros(1)
    removed, chosen = (1 << subsets(n, k)).sum(axis=1)[:, None], (1 << subsets(n, a)).sum(axis=1)
    amplitudes = (removed & chosen == 0).astype(np.complex128)
    for i in range(n):
        np.multiply(amplitudes, common[i], out=amplitudes, where=(removed | chosen) >> i & 1 == 0)
    ones = np.ones((1, len(chosen), len(chosen)), np.complex128)
    [(real, imaginary)] = _filled(np.zeros_like(rest), rest, (trimmed([a]),), ones)  # perm E[R, C]
    middle = float(math.factorial(n - k - a)) * (real + 1j * imaginary)
    seconds = 8 * len(removed) ** 2 * len(chosen) / FLOPS
    return interruptible(lambda: amplitudes @ middle @ amplitudes.conj().T, seconds)


def _filling_cost(n: int, level: Level, order: int) -> Cost:
    k, memory = sum(level[0]), level_bytes(n, level)
    products = math.factorial(k) * (math.comb(n, k) ** 2 * (k + 2) * (order + 1) + memory // 32)
    return Cost.of(products, _PRODUCTS_PER_SECOND, memory) + Cost.of(memory // 16, ENTRIES_PER_SECOND, 0)


def _filled(common: Array, rest: Array, level: Level, at_least: Array) -> Blocks:
    n, k = len(rest), sum(level[0])
    sets, permutations = subsets(n, k), symmetric.permutations(k).astype(np.int64)
    parts = np.array([common.real, common.imag, rest.real, rest.imag])
    entries = np.ascontiguousarray(parts[:, :, sets].transpose(1, 3, 0, 2))  # [row, t, part, C]: in column C_t

    # The blocks lie end to end in `out`. Each entry of each ρ_μ has a square of it, whose rows are `size` apart.
    sizes = [size_of(n, below) for below in level]
    starts = np.cumsum([0, *(size**2 for size in sizes)])
    weights, squares = [], []
    for below, start, size in zip(level, starts, sizes):
        for a, b in itertools.product(range(tableau_count(below)), repeat=2):
            weights.append(irrep(below)[:, a, b])
            squares.append((2 * start + (a * size + b) * len(sets), size))
    out, seconds = np.empty(2 * starts[-1]), _filling_cost(n, level, len(at_least) - 1).seconds
    split(_fill, len(sets), seconds, sets, permutations, entries, at_least, np.array(weights), np.array(squares), out)
    return [out[2 * start :][: 2 * size**2].reshape(2, size, size) for start, size in zip(starts, sizes)]


@inlined
def _multiply(re: Array, im: Array, by_re: Array, by_im: Array) -> None:
    for c in range(len(re)):
        re[c], im[c] = re[c] * by_re[c] - im[c] * by_im[c], re[c] * by_im[c] + im[c] * by_re[c]


@inlined
def _add_product(re: Array, im: Array, a_re: Array, a_im: Array, b_re: Array, b_im: Array) -> None:
    for c in range(len(re)):
        re[c] += a_re[c] * b_re[c] - a_im[c] * b_im[c]
        im[c] += a_re[c] * b_im[c] + a_im[c] * b_re[c]


@kernel
def _one_term(rows: Array, columns: Array, entries: Array, re: Array, im: Array) -> None:
    """Multiplies the minors of one R by Π_t A[R_t, C_π(t)]; the result is the last row of (re, im).

    Row a has the terms with a factors from `rest` or more. Each entry may be one of those factors, and leaves one row
    fewer to keep up. With just one row, all of A is in `rest`.
    """
    for t in range(len(rows)):
        entry = entries[rows[t], columns[t]]
        if len(re) == 1:
            _multiply(re[0], im[0], entry[2], entry[3])
        for a in range(len(re) - 1, t, -1):
            _multiply(re[a], im[a], entry[0], entry[1])
            _add_product(re[a], im[a], re[a - 1], im[a - 1], entry[2], entry[3])


@kernel
def _fill(
    start: int,
    stop: int,
    sets: Array,
    permutations: Array,
    entries: Array,
    at_least: Array,
    weights: Array,
    squares: Array,
    out: Array,
) -> None:
    orders, count = len(at_least), len(sets)
    re, im, terms = np.empty((orders, count)), np.empty((orders, count)), np.empty((2, len(permutations), count))
    for r in range(start, stop):
        for pi in range(len(permutations)):
            for a in range(orders):
                for c in range(count):
                    re[a, c], im[a, c] = at_least[a, r, c].real, at_least[a, r, c].imag
            _one_term(sets[r], permutations[pi], entries, re, im)
            for c in range(count):
                terms[0, pi, c], terms[1, pi, c] = re[-1, c], im[-1, c]
        for square in range(len(squares)):
            corner, size = squares[square]
            for part in range(2):
                line = out[corner + (part * size + r) * size :][:count]
                line[:] = 0
                for pi in range(len(permutations)):
                    weight = weights[square, pi]
                    for c in range(count):
                        line[c] += weight * terms[part, pi, c]
