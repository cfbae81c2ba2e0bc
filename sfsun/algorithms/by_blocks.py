"""One outcome of a canonical state: Σ |D[row, state]|², over the rows whose occupations show that outcome.

Only those entries of D are found, by the recursion, so one probability of n fermions is one determinant.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sfsun.algorithms.algorithm import Algorithm
from sfsun.algorithms.by_dfunctions import embedded
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.dfunctions.request import Request
from sfsun.irreps import patterns
from sfsun.irreps.partitions import Depth, is_kept, most_with_one_weight, padded, spread, trimmed
from sfsun.light.superposition import CanonicalState

# The ways in which the photons that each detector counts can lie on its modes.


@dataclass(frozen=True)
class Sharing:
    """Group k has `counts[k]` photons on `sizes[k]` neighbouring modes, with at most `cap` on each."""

    counts: Counts
    sizes: Counts
    cap: int

    @property
    def count(self) -> int:
        return math.prod(map(self._ways, self.counts, self.sizes))

    def most_even(self) -> Counts:
        return sum((spread(count, size) for count, size in zip(self.counts, self.sizes) if size), ())

    def __iter__(self) -> Iterator[Counts]:
        if self.count:
            for groups in itertools.product(*map(self._fillings, self.counts, self.sizes)):
                yield sum(groups, ())

    def _ways(self, photons: int, modes: int) -> int:
        """By inclusion and exclusion of the modes that are over the cap."""
        if not modes:
            return int(photons == 0)
        return sum(
            (-1) ** over * math.comb(modes, over) * math.comb(photons - over * (self.cap + 1) + modes - 1, modes - 1)
            for over in range(photons // (self.cap + 1) + 1)
        )

    def _fillings(self, photons: int, modes: int) -> list[Counts]:
        fillings: list[Counts] = [()]
        for later in reversed(range(modes)):
            longer = []
            for filling in fillings:
                left = photons - sum(filling)
                longer += [(*filling, here) for here in range(max(0, left - later * self.cap), min(left, self.cap) + 1)]
            fillings = longer
        return fillings


# The sum over the rows with those occupations.

_ROWS_AT_ONCE = 2000
_ENTRIES_PER_SECOND = 3e5  # measured on listing patterns of n² entries, with 30 more for each row


def applies(state: CanonicalState, counting: CountingMatrix) -> bool:
    """A click may stand for several photons, unless they are fermions in one mode."""
    if not counting.space.is_single:
        return False
    clicking = (rows for rows, clicks in zip(counting.rows, counting.space.lattice.clicks) if clicks)
    return all(len(rows) * state.parts[0] == 1 for rows in clicking)


def cost(state: CanonicalState, counting: CountingMatrix) -> Cost:
    from sfsun.dfunctions import recursion

    matrix, sharing = _modes(state, counting)
    n, top = len(matrix), padded(state.parts, len(matrix))
    example = next(patterns.walk(top, sharing.most_even()), None) if sharing.count else None
    if example is None:
        return Cost(0, 0)
    per_weight = most_with_one_weight(state.parts, len(trimmed(sharing.most_even())))
    rows, sample = sharing.count * per_weight, min(per_weight, _ROWS_AT_ONCE)
    one = recursion.cost(Request(top, (example,) * sample, (_column(state, n),)))
    listing = Cost.of(rows * n * (n + 30) // 10, _ENTRIES_PER_SECOND, 0)
    return listing + Cost.of(min(rows, 1e200) / sample * one.seconds, 1, one.memory + 8 * _ROWS_AT_ONCE * n * n)


def sector_cost(state: CanonicalState, counting: CountingMatrix, depth: Depth = None) -> Cost:
    return cost(state, counting) if is_kept(state.parts, depth) else Cost(0, 0)


def probabilities(state: CanonicalState, counting: CountingMatrix) -> Array:
    from sfsun.dfunctions import recursion

    matrix, sharing = _modes(state, counting)
    top, column, total = padded(state.parts, len(matrix)), _column(state, len(matrix)), 0.0
    rows = itertools.chain.from_iterable(patterns.walk(top, occupations) for occupations in sharing)
    while some := tuple(itertools.islice(rows, _ROWS_AT_ONCE)):
        total += np.linalg.norm(recursion.block(Request(top, some, (column,)), matrix[None])) ** 2
    return np.array([total])


def sectors(state: CanonicalState, counting: CountingMatrix, depth: Depth = None) -> dict[Counts, Array]:
    return {state.parts: probabilities(state, counting)} if is_kept(state.parts, depth) else {}


def _modes(state: CanonicalState, counting: CountingMatrix) -> tuple[Array, Sharing]:
    """A square matrix with its columns along the state's chain, and how the photons may lie on its rows."""
    rows, owners = counting.modes()
    outputs, inputs = rows.shape
    n = max(outputs, inputs)
    matrix = np.zeros((n, n), np.complex128)
    matrix[:outputs, :inputs] = rows[:, state.chain]
    counts = (
        *counting.space.fixed,
        state.photons - counting.space.required,
        0,
    )  # the detectors, the loss and the padding
    sizes = (*np.bincount(owners, minlength=len(counting.space.fixed) + 1).tolist(), n - outputs)
    return matrix, Sharing(counts, sizes, cap=state.parts[0])


def _column(state: CanonicalState, n: int) -> patterns.Pattern:
    return embedded(state.pattern, range(len(state.pattern)), n)


ALGORITHM = Algorithm(
    "by_blocks", CanonicalState, cost, probabilities, applies, sector_cost, sectors, reads_values=True
)
