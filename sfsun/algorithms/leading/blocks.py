"""D_λ(A) between the states with one boson on each site, for λ = (N − k, μ), from the minors of A.

With R and C the sets of k rows and of k columns, and ρ_μ the irrep of the symmetric group S_k,

    F_μ(A)[R, C] = perm(A without R and C) · Σ_π ρ_μ(π) Π_t A[R_t, C_π(t)]

is the direct sum of D_λ(A) and of blocks of shallower sectors. `projection` removes those.

For A = u u† + E, a term with fewer than k factors from E belongs to shallower sectors alone. Such terms are never
formed, so the block of nearly identical photons keeps its digits, although it is as small as E^k.
"""

import itertools
import math

import numpy as np

from sfsun.algorithms.leading import minors
from sfsun.algorithms.leading.minors import subsets
from sfsun.core import permanents
from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.jit import inlined, kernel
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.core.permanents import permanent
from sfsun.core.threads import split
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import tableau_count, trimmed

FLOPS = 4e10  # of BLAS, on one core
ENTRIES_PER_SECOND = 1.5e8  # a pass of NumPy that writes a new complex array
CALL_SECONDS = 1e-4  # the Python around one step
_PRODUCTS_PER_SECOND = 1.5e9  # of two complex numbers, in `_fill`

Level = tuple[Counts, ...]  # some partitions μ of one k
Blocks = list[Array]  # F_μ for each μ of a level, as [real or imaginary, (tableau of μ, R), (tableau of μ, C)]


def size_of(n: int, below: Counts) -> int:
    """Of F_μ."""
    return tableau_count(below) * math.comb(n, sum(below))


def level_bytes(n: int, level: Level) -> int:
    return sum(16 * size_of(n, below) ** 2 for below in level)


def cost(n: int, level: Level, *, graded: bool) -> Cost:
    """Of `of_gram`, or of `of_matrix`."""
    k = sum(level[0])
    if not k:
        return permanents.cost(n) + Cost(CALL_SECONDS, 0)
    order, pairs = k if graded else 0, math.comb(n, k) ** 2
    lower_orders = Cost.of(3 * order * pairs, ENTRIES_PER_SECOND, 32 * pairs)
    filling = _filling_cost(n, level, order) + Cost((2 + 3 * order) * CALL_SECONDS, 0)
    return (minors.cost(n, k, order) + lower_orders + filling).holding(16 * pairs * (order + 1))


def of_matrix(matrix: Array, level: Level) -> Blocks:
    k = sum(level[0])
    if not k:
        value = permanent(matrix)
        return [np.reshape([value.real, value.imag], (2, 1, 1))]
    return _filled(np.zeros_like(matrix), matrix, level, _plain_minors(matrix.tobytes(), len(matrix), k)[None])


def of_gram(common: Array, rest: Array, level: Level) -> Blocks:
    """Of A = u u† + E, without the terms that have fewer than k factors from E."""
    n, k, shared = len(rest), sum(level[0]), np.outer(common, common.conj())
    if not k:
        return of_matrix(shared + rest, level)
    at_least = np.empty((k + 1, math.comb(n, k), math.comb(n, k)), np.complex128)  # [a]: with a factors or more
    at_least[k] = minors.minors(shared, rest, k, k)
    for a in reversed(range(k)):
        np.add(at_least[a + 1], _minors_of_order(common, rest, k, a), out=at_least[a])
    return _filled(shared, rest, level, at_least)


def irrep(below: Counts) -> Array:
    """[π, a, b]: ρ_μ, over `symmetric.permutations`. It is transposed, since π reorders a set from the right."""
    return _irreps(sum(below))[below]


def irreps_cost(k: int) -> Cost:
    """Of the first call of `irrep` for a partition of k."""
    return Cost.of(math.factorial(k) * k**2, 2 / CALL_SECONDS, 24 * math.factorial(k) ** 2)


@memoized
def _irreps(k: int) -> dict[Counts, Array]:
    spectra = [symmetric.transform(delta, k) for delta in np.eye(math.factorial(k))]
    return {below: np.array([spectrum[below].real.T for spectrum in spectra]) for below in spectra[0]}


@memoized
def _plain_minors(matrix: bytes, n: int, k: int) -> Array:
    """The matrix comes as bytes, so that it can be the cache's key: a scan of the photons keeps the circuit."""
    entries = np.frombuffer(matrix, np.complex128).reshape(n, n)
    return minors.minors(np.zeros_like(entries), entries, k, 0)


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
