"""The ways in which the photons that each detector counts can lie on its modes."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from sfsun.core.arguments import Counts
from sfsun.irreps.partitions import spread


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
