"""Pure photons that span few internal states: the squared norm of their outgoing internal state, whole or by sector.

For two states one Fock state takes 2^N C(N, N/2) steps, nearly all of them in one matrix product.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.algorithms.algorithm import Algorithm
from sfsun.algorithms.by_subsets import subsets
from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.kernels import kernel, split
from sfsun.core.lanes import LANES, STRIDE, load, splat, store
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.detection import counting_matrix
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps.partitions import Depth, count_leading, factorials, leading_partitions, trimmed
from sfsun.light import coupled_labels
from sfsun.light.products import PureProduct

_MOST_STATES = 4  # with more, the permutations are fewer than the labels at any size in reach
_MOST_PHOTONS = 32  # far beyond any machine; it keeps estimates quick


def applies(state: PureProduct, counting: CountingMatrix) -> bool:
    if not 1 < state.photons <= _MOST_PHOTONS:
        return False
    return 1 < state.rank <= _MOST_STATES and len(state.precise_vectors) <= _MOST_STATES


def cost(state: PureProduct, counting: CountingMatrix) -> Cost:
    each = amplitudes_cost(state.photons, len(state.precise_vectors))
    return counting_matrix.summing_cost(counting, state.photons, each, 1)


def sector_cost(state: PureProduct, counting: CountingMatrix, depth: Depth = None) -> Cost:
    n, r = state.photons, len(state.precise_vectors)
    each = amplitudes_cost(n, r)
    if each.fits:
        couplings = coupled_labels.coupling_cost(n, r, depth)
        each = (each + coupled_labels.tensor_cost(n, r, depth)).holding(couplings.memory)
        return couplings + counting_matrix.summing_cost(counting, n, each, count_leading(n, r, depth))
    return cost(state, counting)


def probabilities(state: PureProduct, counting: CountingMatrix) -> Array:
    def squared(matrix: Array) -> Array:
        labels = amplitudes(matrix, state.precise_vectors)
        return np.array([np.sum(labels.real**2 + labels.imag**2)])

    return counting_matrix.summed(counting, state.inputs, 1, squared)[0] / _norm(state)


def sectors(state: PureProduct, counting: CountingMatrix, depth: Depth = None) -> dict[Counts, Array]:
    n, vectors = state.photons, state.precise_vectors
    names = leading_partitions(n, min(len(vectors), len(trimmed(state.occupations))), depth)

    def squared(matrix: Array) -> Array:
        norms = coupled_labels.of_tensor(amplitudes(matrix, vectors), n, len(vectors), depth)
        return np.array([norms[parts] for parts in names])

    return dict(zip(names, counting_matrix.summed(counting, state.inputs, len(names), squared) / _norm(state)))


def _norm(state: PureProduct) -> float:
    """G(1)."""
    return factorials(state.groups.counts) * by_subsets.norm(state.groups)


# The amplitude for each way to give the outgoing photons one of r internal labels.
#
# For the labels x it is perm(M[i, j] Φ[x_i, j]). Laplace's expansion between an upper and a lower part of the rows,
#
#     Ψ[x_upper, x_lower] = Σ_X perm(upper rows, columns X) · perm(lower rows, the other columns),
#
# gives all r^N of them as one matrix product. The upper part is held, and the lower one comes a piece at a time.

_FLOPS = 4e10  # of BLAS, on one core
_PRODUCTS_PER_SECOND = 2.5e8  # of two complex vectors, of which one is seldom in the cache
_NUMBERS_PER_SECOND = 5e7  # to put the amplitudes in their order, or the sets of columns
_CALL_SECONDS = 4e-5  # the Python around one row
_VECTOR_BYTES = 8 * STRIDE
_SUBSET_BYTES = 32
_LANE_ROWS = 3  # their labels fill the lanes
_MOST_BRANCHES = 27  # words in each lane of a piece; with half as many, BLAS is near its full speed
_ROOMY = 1.5e9  # bytes; an upper part that is larger saves too little time to be worth them


@dataclass(frozen=True)
class _Part:
    """So many rows of an n × n matrix. A piece has one word of the first rows in each lane, and all of the others."""

    n: int
    r: int
    rows: int

    @property
    def branching(self) -> int:
        """How many rows take all their labels within a piece."""
        return max(k for k in range(max(self.rows - _LANE_ROWS, 0) + 1) if self.r**k <= _MOST_BRANCHES)

    @property
    def lane_words(self) -> int:
        return int(self.r ** (self.rows - self.branching))

    @property
    def pieces(self) -> int:
        return -(-self.lane_words // LANES)

    def vectors(self, rows: int) -> int:
        """The number of vectors in one piece, after so many rows."""
        return math.comb(self.n, rows) * int(self.r ** max(rows - self.rows + self.branching, 0))

    @property
    def cost(self) -> Cost:
        """The cost of making the pieces, one after the other."""
        sizes = [self.vectors(rows) for rows in range(self.rows + 1)]
        products = sum(size * (rows + 4) for rows, size in enumerate(sizes))
        memory = _VECTOR_BYTES * (2 * max(sizes) + sizes[-1])
        calls = Cost.of(self.pieces * self.rows, 1 / _CALL_SECONDS, 0)
        return Cost.of(self.pieces * products, _PRODUCTS_PER_SECOND, memory) + calls


def amplitudes_cost(n: int, r: int) -> Cost:
    return _cost(n, r, _upper_rows(n, r))


def amplitudes(matrix: Array, vectors: Array) -> Array:
    """r^N numbers, with an axis for each row, in some order of the rows. `vectors` is Φ[label, column]."""
    n, r = len(matrix), len(vectors)
    upper = _Part(n, r, _upper_rows(n, r))
    lower = _Part(n, r, n - upper.rows)
    entries = matrix[:, None, :] * vectors  # [row, label, column]
    held = list(_pieces(upper, entries[: upper.rows], complements=False))
    shape = upper.pieces, LANES, r**upper.branching, lower.pieces, LANES, r**lower.branching
    out = np.empty(shape, np.complex128)
    pieces = _pieces(lower, entries[upper.rows :], complements=True)
    for j, right in enumerate(track(pieces, "Amplitudes", lower.pieces)):
        for i, left in enumerate(held):
            out[i, :, :, j] = _paired(left, right)
    padded = out.reshape(upper.pieces * LANES, shape[2], lower.pieces * LANES, shape[5])
    return np.ascontiguousarray(padded[: upper.lane_words, :, : lower.lane_words]).ravel()


def _cost(n: int, r: int, upper_rows: int) -> Cost:
    upper, lower, sets = _Part(n, r, upper_rows), _Part(n, r, n - upper_rows), math.comb(n, upper_rows)
    held, streamed = upper.pieces * upper.vectors(upper.rows), lower.pieces * lower.vectors(lower.rows)
    numbers = LANES**2 * held * streamed // sets**2
    product = Cost.of(8 * numbers * sets, _FLOPS, 0) + Cost.of(numbers + 2**n, _NUMBERS_PER_SECOND, 0)
    product += Cost.of(upper.pieces * lower.pieces, 1 / _CALL_SECONDS, 0)
    return (upper.cost + lower.cost + product).holding(_VECTOR_BYTES * held + 32 * numbers + _SUBSET_BYTES * 2**n)


def _upper_rows(n: int, r: int) -> int:
    """Fewer make the product smaller and save memory, but the lower part takes longer."""
    costs = {rows: _cost(n, r, rows) for rows in range(max(n // 2 - 3, 1), n // 2 + 1)}
    return min(costs, key=lambda rows: (not costs[rows].fits, costs[rows].memory > _ROOMY, costs[rows].seconds))


def _pieces(part: _Part, entries: Array, *, complements: bool) -> Iterator[Array]:
    """[set of columns, word of the branching rows, real or imaginary, lane]: permanents, made row by row."""
    by_size, places, _ = subsets((1,) * part.n)
    lane_rows = part.rows - part.branching
    for piece in range(part.pieces):
        words = piece * LANES + np.arange(LANES)  # lanes past the last word repeat earlier ones
        table = np.zeros((1, 1, 2, LANES))
        table[:, :, 0] = 1
        for row, by_label in enumerate(entries):
            if row < lane_rows:
                lanes = by_label[words // part.r**row % part.r].T[None]
            else:
                lanes = np.repeat(by_label[:, :, None], LANES, axis=2)
            factors = np.ascontiguousarray(np.stack([lanes.real, lanes.imag], axis=2))
            sets = by_size[row + 1]
            if complements and row == part.rows - 1:
                sets = sets[::-1].copy()  # in the order of their complements
            larger = _aligned((len(sets), table.shape[1] * len(factors), 2, LANES))
            seconds = larger.size / STRIDE * (row + 5) / _PRODUCTS_PER_SECOND
            split(_add_row, len(sets), seconds, sets, places, factors, table, larger)
            table = larger
        yield table


def _aligned(shape: tuple[int, ...]) -> Array:
    """Starting on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    room = np.empty(size + LANES)
    skip = -room.ctypes.data // 8 % LANES
    return room[skip : skip + size].reshape(shape)


def _paired(left: Array, right: Array) -> Array:
    """[lane, word, lane, word], summed over the sets of columns."""
    sets = len(left)
    seconds = 2 * left.size * right.size / sets / _FLOPS
    product = interruptible(lambda: left.reshape(sets, -1).T @ right.reshape(sets, -1), seconds)
    by_part = product.reshape(*left.shape[1:], *right.shape[1:]).transpose(1, 4, 2, 0, 5, 3)
    return np.asarray(by_part[0, 0] - by_part[1, 1] + 1j * (by_part[0, 1] + by_part[1, 0]))


@kernel
def _add_row(start: int, stop: int, sets: Array, places: Array, factors: Array, table: Array, out: Array) -> None:
    """A set's permanent is Σ_j (the row's entry j) · (the permanent of the set without j)."""
    labels, n, words = factors.shape[0], factors.shape[1], table.shape[1]
    columns, sources = np.empty(n, np.int64), np.empty(n, np.int64)
    for target in range(start, stop):
        members = 0
        for j in range(n):
            if sets[target] >> j & 1:
                columns[members], sources[members] = j, places[sets[target] ^ 1 << j]
                members += 1
        for word in range(words):
            for label in range(labels):
                a = b = c = d = splat(0.0)
                for m in range(members):
                    source, entry = STRIDE * (sources[m] * words + word), STRIDE * (label * n + columns[m])
                    re, im = load(table, source), load(table, source + LANES)
                    entry_re, entry_im = load(factors, entry), load(factors, entry + LANES)
                    a, b = a + re * entry_re, b + im * entry_im
                    c, d = c + re * entry_im, d + im * entry_re
                to = STRIDE * ((target * words + word) * labels + label)
                store(out, to, a - b)
                store(out, to + LANES, c + d)


ALGORITHM = Algorithm(
    "by_labels",
    PureProduct,
    cost,
    probabilities,
    applies,
    sector_cost,
    sectors,
    reads_values=True,
    takes_outcomes_singly=True,
)
