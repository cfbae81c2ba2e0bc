"""Photons that can be relabelled without any change: J(σ) depends only on the lengths of σ's cycles.

Then J = Σ_λ s_λ χ_λ, and every canonical state of sector λ with the input's occupations n has the same weight:

    w_λ = K(λ, n) s_λ / Π_i s_(n_i).

The Kostka number K counts those states; for one photon in each input it is d_λ.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sfsun.bosons.realization import term_count
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.core.precision import resolved
from sfsun.irreps.partitions import (
    Depth,
    count_leading,
    depth_of,
    leading_partitions,
    tableau_count,
    trimmed,
    without_a_box,
)
from sfsun.light.immanant_sums import power_sums
from sfsun.light.overlaps import Overlaps, inner_product

if TYPE_CHECKING:
    from flint import arb

_STRIPS_PER_SECOND = 2e5  # ways to add the photons of one input to one diagram
_BOXES_PER_SECOND = 3e6  # hook lengths
_DIAGRAM_BYTES = 600
_PATTERN_ROWS_PER_SECOND = 3e4
_PATTERN_ROW_BYTES = 100


class Exchangeable(ABC):
    def __init__(self, occupations: Counts) -> None:
        self._occupations, self._photons = trimmed(occupations), sum(occupations)

    @abstractmethod
    def _schur_cost(self, rows: int, depth: Depth) -> Cost:
        """The cost of `_schur_functions`, for all the partitions of so many rows and that depth."""

    @abstractmethod
    def _schur_functions(self, names: list[Counts]) -> dict[Counts, "arb"]:
        """s_λ for these partitions at least, at FLINT's present precision."""

    def cost(self, rows: int, depth: Depth) -> Cost:
        """The cost of `weights`."""
        count = count_leading(self._photons, rows, depth)
        listing = Cost.of(count * self._photons, _BOXES_PER_SECOND, _DIAGRAM_BYTES * count)
        return listing + self._schur_cost(rows, depth) + self._kostka_cost(rows, depth)

    def density_cost(self, rows: int) -> Cost:
        """The cost of the weights, and an identity matrix on each sector's patterns."""
        entries = term_count(self._occupations, self._occupations)  # Σ K²
        pattern_rows = math.isqrt(entries * count_leading(self._photons, rows, None)) * len(self._occupations)
        memory = 16 * entries + _PATTERN_ROW_BYTES * pattern_rows
        return self.cost(rows, None) + Cost.of(pattern_rows, _PATTERN_ROWS_PER_SECOND, memory)

    def state_counts(self, rows: int, depth: Depth) -> dict[Counts, int]:
        """K(λ, n), for the partitions of at most so many rows for which it is not 0."""
        return _kostka_numbers(self._occupations, rows, self._photons if depth is None else depth)

    def weights(self, rows: int, depth: Depth) -> dict[Counts, float]:
        """For the partitions of `state_counts`. Each is right relative to itself."""
        counts = self.state_counts(rows, depth)
        inputs: list[Counts] = [(n,) for n in self._occupations]

        def attempt() -> Array:
            s = self._schur_functions([*counts, *inputs])
            norm = math.prod(s[parts] for parts in inputs)
            return np.array([count * s[parts] / norm for parts, count in counts.items()], object)

        return dict(zip(counts, resolved(attempt, each=True).tolist()))

    def _kostka_cost(self, rows: int, depth: Depth) -> Cost:
        if max(self._occupations) == 1:
            return Cost(0, 0)
        strips, size = 0, 0
        for done, added in enumerate(self._occupations):
            corners = min(done, rows - 1, math.isqrt(size))  # below the first row, of a typical diagram
            ways = min(math.comb(added + corners, corners), count_leading(size + added, min(done + 1, rows), depth))
            strips += count_leading(size, min(done, rows), depth) * ways
            size += added
        return Cost.of(strips, _STRIPS_PER_SECOND, 0)


@memoized
def _kostka_numbers(occupations: Counts, rows: int, depth: int) -> dict[Counts, int]:
    """By Pieri's rule: the photons of one input are boxes in different columns."""
    if max(occupations) == 1:
        return {parts: tableau_count(parts) for parts in leading_partitions(len(occupations), rows, depth)}
    numbers: dict[Counts, int] = {(): 1}
    for added in occupations:
        smaller, numbers = numbers, {}
        for parts, number in smaller.items():
            for below in _rows_below((*parts, 0)[:rows], min(added, depth - depth_of(parts))):
                larger = trimmed((sum(parts) + added - sum(below), *below))
                numbers[larger] = numbers.get(larger, 0) + number
    return numbers


def _rows_below(parts: Counts, most: int) -> Iterator[Counts]:
    """The rows after the first, with `most` new boxes or fewer. None may outgrow the old row above it."""
    if len(parts) == 1:
        yield ()
        return
    for added in range(min(most, parts[0] - parts[1]) + 1):
        for rest in _rows_below(parts[1:], most - added):
            yield parts[1] + added, *rest


# One overlap x between all pairs of photons, as a sum without negative terms.
#
# Each photon is in a common state with probability x, and otherwise in one of its own. So
#
#     s_λ = Σ_k x^k (1 − x)^(N − k) d_λ/(k) / (N − k)!,
#
# where d_λ/(k) counts the ways to grow λ, box by box, from the single row of k boxes.

_DIAGRAMS_PER_SECOND = 3e4  # each takes a loop in Python over its corners
_SAMPLES = 32  # sizes whose diagrams an estimate counts


class OneOverlapPhotons(Exchangeable):
    def __init__(self, occupations: Counts, overlaps: Overlaps) -> None:
        super().__init__(occupations)
        self._overlaps = overlaps

    def _schur_cost(self, rows: int, depth: Depth) -> Cost:
        n = self._photons
        stride = 1 + n // _SAMPLES
        diagrams = stride * sum(count_leading(size, rows, depth) for size in range(n, 0, -stride))
        return Cost.of(diagrams, _DIAGRAMS_PER_SECOND, 2 * _DIAGRAM_BYTES * count_leading(n, rows, depth))

    def _schur_functions(self, names: list[Counts]) -> dict[Counts, "arb"]:
        """For a partition of fewer than N boxes, only the single row is given."""
        from flint import arb

        n, x = self._photons, self._overlaps.precise(0, 1).real
        rows, depth = max(map(len, names)), max(map(depth_of, names))

        def term(k: int, size: int) -> arb:
            return x**k * (1 - x) ** (size - k) / arb.fac_ui(size - k)

        sums: dict[Counts, arb] = {(): term(0, n)}
        for size in range(1, n + 1):
            diagrams = leading_partitions(size, rows, depth)
            sums = {parts: sum(sums[smaller] for _, smaller in without_a_box(parts)) for parts in diagrams}
            sums[size,] += term(size, n)
        return sums | {(size,): sum(term(k, size) for k in range(size + 1)) for size in set(self._occupations)}


# All photons in one mixed state ρ. Then s_λ is the Schur function of ρ's eigenvalues: its character.
#
# That is Jacobi and Trudi's determinant det h(λ_i − i + j), where Newton's identities give h from the traces of ρ^k.

_CALLS_PER_SECOND = 5e5  # operations on one ball from Python, with the repeats at higher precision
_MATRIX_STEPS_PER_SECOND = 5e6  # products of balls within FLINT


class EqualStates(Exchangeable):
    """ρ is the sum of the projectors on the rows of `ensemble`."""

    def __init__(self, occupations: Counts, ensemble: Array) -> None:
        super().__init__(occupations)
        self._ensemble = ensemble

    def _schur_cost(self, rows: int, depth: Depth) -> Cost:
        n, rank = self._photons, len(self._ensemble)
        height = min(rows, 2 * math.isqrt(n), n if depth is None else depth + 1)  # of a typical diagram
        calls = n * n + rank**3 + count_leading(n, rows, depth) * (10 + height**2)
        traces = Cost.of(rank**3 * min(rank // 3 + 1, n), _MATRIX_STEPS_PER_SECOND, 0)
        return Cost.of(calls, _CALLS_PER_SECOND, 0) + traces

    def _schur_functions(self, names: list[Counts]) -> dict[Counts, "arb"]:
        from flint import acb_mat, arb, arb_mat

        # The vectors' own Gram matrix has the eigenvalues of ρ.
        p = power_sums(acb_mat([[inner_product(a, b) for b in self._ensemble] for a in self._ensemble]), self._photons)
        h = [arb(1)]
        for n in range(1, self._photons + 1):
            h.append(sum(p[k] * h[n - k] for k in range(1, n + 1)) / n)

        def determinant(parts: Counts) -> arb:
            degrees = [range(part - i, part - i + len(parts)) for i, part in enumerate(parts)]
            return arb_mat([[h[degree] if degree >= 0 else 0 for degree in row] for row in degrees]).det()

        return {parts: determinant(parts) for parts in set(names)}
