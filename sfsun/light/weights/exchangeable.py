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
from sfsun.irreps.partitions import tableau_count, trimmed
from sfsun.light.balls import resolved
from sfsun.light.depth import Depth, count_leading, depth_of, leading_partitions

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
        """Of `_schur_functions`, for all the partitions of so many rows and that depth."""

    @abstractmethod
    def _schur_functions(self, names: list[Counts]) -> dict[Counts, "arb"]:
        """s_λ for these partitions at least, at FLINT's present precision."""

    def cost(self, rows: int, depth: Depth) -> Cost:
        """Of `weights`."""
        count = count_leading(self._photons, rows, depth)
        listing = Cost.of(count * self._photons, _BOXES_PER_SECOND, _DIAGRAM_BYTES * count)
        return listing + self._schur_cost(rows, depth) + self._kostka_cost(rows, depth)

    def density_cost(self, rows: int) -> Cost:
        """Of the weights, and an identity matrix on each sector's patterns."""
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
