"""Independent emitters, each of which gives no photon, one, or two. Perfect ones always give one.

An emitter of brightness b = p₁ + p₂ has g₂ = 2 p₂ / (p₁ + 2 p₂)². Its first photon is that of the nominal state.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost, show_count
from sfsun.irreps.partitions import Depth
from sfsun.light.light import Cases, Light
from sfsun.light.number_state import NumberState
from sfsun.light.overlaps import OneOverlap, Overlaps
from sfsun.light.products import MixedProduct, Product, PureProduct

if TYPE_CHECKING:
    from flint import acb

# A photon of an emitted case is the first photon of emitter i, written as i, or one of these.
ALONE = -1  # orthogonal to all others
COMMON = -2  # in the state that all emitters share

Emission = tuple[int, ...]  # the photons of one emitter

_CASES_PER_SECOND = 2e3  # to make the state of one case, and choose its algorithm
_CASE_BYTES = 3000
_FEW_CASES = 100
_ROUGHLY = 6  # the factor by which typical cases may miss the cost of all
_AFFORDABLE = 1.0  # seconds, to go through all cases after all
_SLOW_ESTIMATE = 0.5  # seconds; a refusal does not wait for several such


def emission_probabilities(brightness: Array, g2: Array) -> Array:
    """[emitter, n]: the probability of n photons. p₂ = (1 − b g₂ − √(1 − 2 b g₂)) / g₂, written so that nothing
    cancels.
    """
    product = brightness * g2
    two = np.minimum(brightness * product / (1 - product + np.sqrt(1 - 2 * product)), brightness)
    return np.column_stack([1 - brightness, brightness - two, two])


def mixture_cost(cases: int, photons: int) -> Cost:
    """The cost of making so many product states."""
    gram_bytes = 16 * photons**2
    return Cost.of(cases, _CASES_PER_SECOND, cases * (_CASE_BYTES + 2 * gram_bytes))


@dataclass(eq=False)
class Emitters(Light):
    """One emitter for each photon of the `nominal` state.

    A second photon is orthogonal to all others if `second_is_alone`. Otherwise the nominal photons have one overlap x,
    and the second is in their common state. Its first is then in that state too with probability x, or else alone.
    """

    occupations: Counts  # how many emitters each input has
    nominal: Product
    probabilities: Array  # [emitter, n], as from `emission_probabilities`
    second_is_alone: bool = True

    def __post_init__(self) -> None:
        self.is_perfect = not np.count_nonzero(self.probabilities[:, ::2])
        if self.is_perfect:
            self.peaks, self.photon_numbers, self.mixture = self.occupations, (self.photons,), ((1.0, self.nominal),)
            return
        inputs = np.repeat(np.arange(len(self.occupations)), self.occupations)
        self.peaks = tuple(np.bincount(inputs, self.most.clip(min=1), len(self.occupations)).astype(int).tolist())

    @classmethod
    def perfect(cls, occupations: Counts, state: Product) -> "Emitters":
        probabilities = np.zeros((state.photons, 3))
        probabilities[:, 1] = 1
        return cls(occupations, state, probabilities)

    @property
    def emitters(self) -> "Emitters | None":
        return self if self.photons else None

    @property
    def structure(self) -> Hashable:
        """As for a `NumberState`."""
        return self.nominal.structure, (self.probabilities > 0).tobytes(), self.second_is_alone

    def key(self, *, with_states: bool = True) -> Hashable:
        """Without `with_states`, the internal states of the first photons are left out of it."""
        states = (self.nominal.structure, self.nominal.as_bytes()) if with_states else None
        return self.occupations, states, *map(tuple, self.emissions)

    @property
    def photons(self) -> int:
        """The nominal number."""
        return self.nominal.photons

    @property
    def has_second_photons(self) -> bool:
        return bool(self.probabilities[:, 2].any())

    @cached_property
    def most(self) -> Array:
        """The most photons that each emitter gives."""
        return ((self.probabilities > 0) * np.arange(3)).max(axis=1)

    @property
    def common_overlap(self) -> float:
        """The x of second photons that are not alone."""
        return _common_overlap(self.nominal)

    @cached_property
    def photon_numbers(self) -> Counts:
        totals = {0}
        for probabilities in self.probabilities.tolist():
            totals = {total + n for total in totals for n in range(3) if probabilities[n]}
        return tuple(sorted(totals))

    def as_loss(self) -> tuple[Array, Light] | None:
        """An emitter that only ever fails is a perfect one behind loss.

        Photons that share an input are normalised together, so for them that holds only if they are alike in every way.
        """
        state = self.nominal
        if self.is_perfect or self.has_second_photons:
            return None
        brightness, perfect = self.probabilities[:, 1], Emitters.perfect(self.occupations, state)
        if max(state.occupations) == 1:
            return brightness, perfect
        if not isinstance(state, PureProduct) or len(state.groups.counts) > len(state.occupations):
            return None
        by_input = brightness[np.searchsorted(state.inputs, range(len(state.occupations)))]
        return (by_input, perfect) if (by_input[state.inputs] == brightness).all() else None

    def classical(self) -> Light:
        return Emitters(self.occupations, PureProduct.of_overlap(self.nominal.occupations, 0), self.probabilities)

    def nudged(self, size: float) -> "Emitters":
        return replace(self, nominal=self.nominal.nudged(size))

    @cached_property
    def mixture(self) -> Cases:  # type: ignore[override]
        self._mixture_cost().require(
            f"Going through the {show_count(self._case_count)} ways in which the emitters can fire",
            "Use fewer photons, or leave out brightness and g2.",
        )
        return tuple(self.cases())

    @property
    def has_many_cases(self) -> bool:
        return not self.is_perfect and self._case_count > _FEW_CASES

    def cost_of_all(self, cost_of: Callable[[NumberState], Cost]) -> Cost:
        """Among many cases, one stands for all with as many photons. That is rough, so near the limits all count."""
        if not self.has_many_cases:
            return super().cost_of_all(cost_of)
        total = listing = self._mixture_cost()
        for count, state in self.typical_cases() if listing.fits else ():
            each = cost_of(state)
            total += Cost(count * each.seconds, each.memory)
            if not Cost(total.seconds / _ROUGHLY, total.memory).fits:
                return total
        is_close = not Cost(_ROUGHLY * total.seconds, _ROUGHLY * total.memory).fits
        return listing + super().cost_of_all(cost_of) if is_close and listing.seconds < _AFFORDABLE else total

    def depths_to_offer(self, refused: Depth) -> int:
        return super().depths_to_offer(refused) if self._mixture_cost().seconds < _SLOW_ESTIMATE else -1

    @property
    def _case_count(self) -> int:
        return math.prod(map(len, self.emissions))

    def _mixture_cost(self) -> Cost:
        return mixture_cost(self._case_count, sum(self.peaks))

    def cases(self) -> Iterator[tuple[float, NumberState]]:
        """Every way in which the emitters can fire, and its probability."""
        for choice in itertools.product(*self.emissions):
            probabilities, emissions = zip(*choice)
            yield math.prod(probabilities), self.state_of(emissions)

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
        if self.is_perfect:
            return self.nominal
        return self.state_of([options[-1][1] for options in self.emissions])

    def state_of(self, emissions: Sequence[Emission]) -> Product:
        """The photons that share an input are symmetrised, and then normalised."""
        nominal = self.nominal
        sizes = [len(emission) for emission in emissions]
        occupations = tuple(np.bincount(np.repeat(nominal.inputs, sizes), minlength=len(nominal.occupations)).tolist())
        photons = np.array(list(itertools.chain(*emissions)), int)
        if not len(photons):
            return PureProduct.of_overlap(occupations, 1.0)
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
        """For each emitter, what it can give and with what probability; the most photons last."""
        listed = []
        for i, (none, one, two) in enumerate(self.probabilities.tolist()):
            options: list[tuple[float, Emission]] = [(none, ()), (one, (i,))]
            if self.second_is_alone:
                options.append((two, (i, ALONE)))
            else:
                x = _common_overlap(self.nominal)
                options += [(two * x, (COMMON, COMMON)), (two * (1 - x), (ALONE, COMMON))]
            listed.append([(probability, emission) for probability, emission in options if probability > 0])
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
