"""Emitters that give no photon, one, or two.

An emitter of brightness b = p₁ + p₂ has g₂ = 2 p₂ / (p₁ + 2 p₂)². Its first photon is that of the nominal state.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array
from sfsun.light.number_state import NumberState
from sfsun.light.overlaps import OneOverlap, Overlaps
from sfsun.light.products import MixedProduct, PureProduct

if TYPE_CHECKING:
    from flint import acb

# A photon of an emitted case is the first photon of emitter i, written as i, or one of these.
ALONE = -1  # orthogonal to all others
COMMON = -2  # in the state that all emitters share

Emission = tuple[int, ...]  # the photons of one emitter


def emission_chances(brightness: Array, g2: Array) -> Array:
    """[emitter, n]: the chance of n photons. p₂ = (1 − b g₂ − √(1 − 2 b g₂)) / g₂, written so that nothing cancels."""
    product = brightness * g2
    two = np.minimum(brightness * product / (1 - product + np.sqrt(1 - 2 * product)), brightness)
    return np.column_stack([1 - brightness, brightness - two, two])


@dataclass(frozen=True, eq=False)
class Emitters:
    """One emitter for each photon of the `nominal` state.

    A second photon is orthogonal to all others if `second_is_alone`. Otherwise the nominal photons have one overlap x,
    and the second is in their common state. Its first is then in that state too with chance x, or else alone.
    """

    nominal: PureProduct | MixedProduct
    chances: Array
    second_is_alone: bool = True

    @property
    def photons(self) -> int:
        """The nominal number."""
        return self.nominal.photons

    @property
    def has_second_photons(self) -> bool:
        return bool(self.chances[:, 2].any())

    @property
    def most(self) -> Array:
        """The most photons that each emitter gives."""
        return ((self.chances > 0) * np.arange(3)).max(axis=1)

    @property
    def common_overlap(self) -> float:
        """The x of second photons that are not alone."""
        return _common_overlap(self.nominal)

    @cached_property
    def photon_numbers(self) -> list[int]:
        totals = {0}
        for chances in self.chances:
            totals = {total + n for total in totals for n in range(3) if chances[n]}
        return sorted(totals)

    def transmissions(self) -> Array | None:
        """For each input, a loss that gives the same counts as these emitters, if there is one.

        Photons that share an input are normalised together, so that holds only if they are alike in every way.
        """
        state = self.nominal
        if self.has_second_photons:
            return None
        brightness = self.chances[:, 1]
        if max(state.occupations) == 1:
            return brightness
        if not isinstance(state, PureProduct) or len(state.groups.counts) > len(state.occupations):
            return None
        by_input = brightness[np.searchsorted(state.inputs, range(len(state.occupations)))]
        return by_input if (by_input[state.inputs] == brightness).all() else None

    def nudged(self, size: float) -> "Emitters":
        return replace(self, nominal=self.nominal.nudged(size))

    @property
    def case_count(self) -> int:
        return math.prod(map(len, self.emissions))

    def cases(self) -> Iterator[tuple[float, NumberState]]:
        """Every way in which the emitters can fire, and its chance."""
        for choice in itertools.product(*self.emissions):
            chances, emissions = zip(*choice)
            yield math.prod(chances), self.state_of(emissions)

    def typical_cases(self) -> Iterator[tuple[int, NumberState]]:
        """For each number of photons, from the highest down: how many cases have it, and one of those."""
        found: dict[int, tuple[int, tuple[Emission, ...]]] = {0: (1, ())}
        for options in self.emissions:
            ways = defaultdict(list)
            for (photons, (count, earlier)), (_, emission) in itertools.product(found.items(), options):
                ways[photons + len(emission)].append((count, (*earlier, emission)))
            found = {photons: (sum(count for count, _ in each), max(each)[1]) for photons, each in ways.items()}
        return ((count, self.state_of(emissions)) for _, (count, emissions) in sorted(found.items(), reverse=True))

    def fullest_case(self) -> NumberState:
        return self.state_of([options[-1][1] for options in self.emissions])

    def state_of(self, emissions: Sequence[Emission]) -> PureProduct | MixedProduct:
        """The photons that share an input are symmetrised, and then normalised."""
        nominal = self.nominal
        sizes = [len(emission) for emission in emissions]
        occupations = tuple(np.bincount(np.repeat(nominal.inputs, sizes), minlength=len(nominal.occupations)).tolist())
        photons = np.array(list(itertools.chain(*emissions)), int)
        if not len(photons):
            return PureProduct(occupations, OneOverlap(0, 1.0))
        if isinstance(nominal, PureProduct):
            return PureProduct(occupations, _EmittedOverlaps(nominal, photons))
        # Each photon that is alone gets a new internal dimension.
        first, alone = np.flatnonzero(photons >= 0), np.flatnonzero(photons == ALONE)
        rank, new = nominal.rank, nominal.rank + np.arange(len(alone))
        states = np.zeros((len(photons), rank + len(alone), rank + len(alone)), np.complex128)
        states[first, :rank, :rank] = nominal.states[photons[first]]
        states[alone, new, new] = 1
        return MixedProduct(occupations, states)

    @cached_property
    def emissions(self) -> list[list[tuple[float, Emission]]]:
        """For each emitter, what it can give and with what chance; the most photons last."""
        listed = []
        for i, (none, one, two) in enumerate(self.chances.tolist()):
            options: list[tuple[float, Emission]] = [(none, ()), (one, (i,))]
            if self.second_is_alone:
                options.append((two, (i, ALONE)))
            else:
                x = _common_overlap(self.nominal)
                options += [(two * x, (COMMON, COMMON)), (two * (1 - x), (ALONE, COMMON))]
            listed.append([(chance, emission) for chance, emission in options if chance > 0])
        return listed


class _EmittedOverlaps(Overlaps):
    """A nominal photon has the amplitude √x in the common state."""

    def __init__(self, nominal: PureProduct, photons: Array) -> None:
        self._nominal, self._photons = nominal, photons
        first, common = np.flatnonzero(photons >= 0), np.flatnonzero(photons == COMMON)
        self.gram = np.eye(len(photons), dtype=np.complex128)
        self.gram[np.ix_(first, first)] = nominal.gram[np.ix_(photons[first], photons[first])]
        if len(common):
            self.gram[np.ix_(common, common)] = 1
            self.gram[np.ix_(first, common)] = self.gram[np.ix_(common, first)] = math.sqrt(_common_overlap(nominal))

    def precise(self, i: int, j: int) -> "acb":
        from flint import acb

        overlaps, (low, high) = self._nominal.pair_overlaps, sorted(self._photons[[i, j]])
        if low >= 0:
            return overlaps.precise(self._photons[i], self._photons[j])
        if low == COMMON and high >= 0:
            return overlaps.precise(0, 1).sqrt()
        return acb(self.gram[i, j])  # 0 or 1

    def rank_bound(self) -> int:
        new_states = np.count_nonzero(self._photons == ALONE) + (COMMON in self._photons)
        return min(len(self.gram), self._nominal.pair_overlaps.rank_bound() + int(new_states))

    def is_uniform(self) -> bool:
        return self._nominal.pair_overlaps.is_uniform() and bool((self._photons >= 0).all())


def _common_overlap(nominal: NumberState) -> float:
    assert isinstance(nominal, PureProduct) and nominal.common_overlap is not None
    if isinstance(nominal.pair_overlaps, OneOverlap):  # which a single emitter has too, though it is in no pair
        return nominal.pair_overlaps.overlap
    return min(nominal.common_overlap, 1.0)
