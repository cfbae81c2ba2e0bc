"""The spaces in which the photons that are left get recorded, one photon at a time.

A register is a set of blocks, each under a label whose sum is its number of photons. A photon |u⟩⟨v| takes the matrix ρ
of one block to C(u) ρ C(v)† in others, where C(u) = Σ_a u[a] C_a sums over the register's channels.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.detection.detectors import Detectors
from sfsun.detection.response import raising_matrix
from sfsun.irreps import patterns
from sfsun.irreps.one_boson import COUPLED_ROWS_PER_SECOND, add_boson
from sfsun.irreps.partitions import count_partitions, dimension, padded, shifted, trimmed


class Step(NamedTuple):
    label: Counts  # of the block that it leads to
    channels: range
    matrices: Array  # C[channel, new state, old state], real


class Size(NamedTuple):
    """The size of the blocks with some number of photons."""

    blocks: int
    entries: int
    couplings: int  # the matrices C_a that lead on from one block


class Register(Protocol):
    @property
    def empty(self) -> Counts:
        """The label without photons, whose block is 1 × 1."""

    @property
    def wanted(self) -> range:
        """The numbers of photons that it may end with."""

    def steps(self, label: Counts) -> list[Step]:
        """The ways to take one more photon."""

    def size(self, photons: int) -> Size:
        """Found without listing the blocks."""

    def cost(self) -> Cost:
        """The cost of all `steps`."""


@dataclass(frozen=True)
class Slots:
    """Exactly one photon in each of `count` slots, which have `width` channels each. A label says which are filled.

    A block is on the tensor product of the filled slots, the first of them leading.
    """

    count: int
    width: int

    @property
    def empty(self) -> Counts:
        return (0,) * self.count

    @property
    def wanted(self) -> range:
        return range(self.count, self.count + 1)

    def steps(self, label: Counts) -> list[Step]:
        return [
            Step(
                label=shifted(label, slot, 1),
                channels=range(slot * self.width, (slot + 1) * self.width),
                matrices=_insertions(self.width, before=sum(label[:slot]), after=sum(label[slot:])),
            )
            for slot in range(self.count)
            if not label[slot]
        ]

    def size(self, photons: int) -> Size:
        blocks = math.comb(self.count, photons)
        return Size(blocks, blocks * self.width ** (2 * photons), self.width * (self.count - photons))

    def cost(self) -> Cost:
        return Cost.of(0, 1, 16 * self.count * self.width ** (2 * self.count))


@dataclass(frozen=True)
class Irreps:
    """The irreps of U(modes) with at most so many `rows`. C holds Clebsch-Gordan coefficients."""

    modes: int
    rows: int
    wanted: range

    @property
    def empty(self) -> Counts:
        return ()

    def steps(self, label: Counts) -> list[Step]:
        larger = _couplings(label, self.modes, self.rows)
        return [Step(parts, range(self.modes), matrices) for parts, matrices in larger.items()]

    def size(self, photons: int) -> Size:
        """Σ dim² over all irreps counts the monomials in modes² variables; with few rows, bound it by those too."""
        monomials = math.comb(self.modes**2 + photons - 1, photons)
        sum_of_dimensions = math.comb(self.modes * self.rows + photons - 1, photons)
        entries = min(monomials, sum_of_dimensions**2)
        return Size(count_partitions(photons, self.rows), entries, self.modes * min(self.rows, photons + 1))

    def cost(self) -> Cost:
        sizes = [self.size(photons) for photons in range(self.wanted.stop)]
        states = sum(math.isqrt(size.blocks * size.entries) for size in sizes[:-1])
        entries = sum(old.couplings * math.isqrt(old.entries * new.entries) for old, new in pairwise(sizes))
        return Cost.of(states * self.modes**2, COUPLED_ROWS_PER_SECOND, 8 * entries)


@memoized
def _insertions(width: int, before: int, after: int) -> Array:
    """1 ⊗ |a⟩ ⊗ 1, between so many filled slots."""
    left, right = np.eye(width**before), np.eye(width**after)
    return np.array([np.kron(np.kron(left, unit[:, None]), right) for unit in np.eye(width)])


@memoized
def _couplings(parts: Counts, modes: int, rows: int) -> dict[Counts, Array]:
    matrices: dict[Counts, Array] = {}
    places: dict[patterns.Pattern, int] = {}
    for column, pattern in enumerate(patterns.walk(padded(parts, modes))):
        for mode in range(modes):
            for target, value in add_boson(pattern, mode):
                larger = trimmed(target[0])
                if len(larger) > rows:
                    continue
                if larger not in matrices:
                    matrices[larger] = np.zeros((modes, dimension(larger, modes), dimension(parts, modes)))
                    places.update((each, row) for row, each in enumerate(patterns.walk(target[0])))
                matrices[larger][mode, places[target], column] = value
    return matrices


# A heralding detector as a tally of the pixels that its photons have lit so far.


@dataclass(frozen=True)
class Heralds:
    """The detectors that must show something. One that must stay dark needs no tally: no photon may go there.

    A joint tally is a flat index over the counts from 0 to each herald, those of the first detector leading.
    """

    detectors: Detectors

    @cached_property
    def firing(self) -> dict[int, int]:
        """{detector: what it must show}"""
        return {k: count for k, count in enumerate(self.detectors.heralds) if count}

    @property
    def tallies(self) -> int:
        return math.prod(count + 1 for count in self.firing.values())

    @property
    def least_photons(self) -> int:
        """That the heralds take."""
        return sum(count for k, count in self.firing.items() if not self.detectors.dark[k])

    def add_photon(self, k: int, values: Array, out: Array) -> None:
        """out += `values` after a photon on detector k. Both are contiguous, with the axes [any, tally, ...]."""
        count, pixels = self.firing[k], self.detectors.pixel_count(k)
        earlier = math.prod(other + 1 for detector, other in self.firing.items() if detector < k)
        shape = len(values) * earlier, count + 1, -1
        before, after = values.reshape(shape), out.reshape(shape)
        stays = np.arange(count + 1.0)[:, None] / (pixels or math.inf)  # the probability of a pixel that is lit already
        if count == self.detectors.ceilings[k]:
            stays[count] = 1
        after[:, 1:] += (1 - stays[:-1]) * before[:, :-1]
        if stays.any():
            after[:, 1:] += stays[1:] * before[:, 1:]

    def probabilities(self) -> Array:
        """For each tally, the probability that dark counts make up just what is missing."""
        rows = [raising_matrix(self.detectors, k, count + 1)[count] for k, count in self.firing.items()]
        return reduce(np.kron, rows, np.ones(1))
