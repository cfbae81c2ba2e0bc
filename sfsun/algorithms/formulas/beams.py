"""The light as independent beams. A beam has K photons in one input and one internal state, and L that are alone."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.light.emitters import ALONE, COMMON, Emitters
from sfsun.light.mixed_product import MixedProduct
from sfsun.light.number_state import SAME
from sfsun.light.pure_product import PureProduct

_STEPS_PER_SECOND = 1e6  # of Python, with a dict
_ENTRY_BYTES = 200


@dataclass(frozen=True)
class Beams:
    """The internal states are given by `gram`, or else as density matrices in `states`."""

    emitters: Emitters
    members: list[Array]  # the emitters of each beam
    overlap: float  # between the first photons of one beam
    gram: Array | None = None
    states: Array | None = None

    @classmethod
    def of(cls, emitters: Emitters) -> "Beams | None":
        """None if photons in one input overlap partly, other than by one overlap for all, or are mixed."""
        state = emitters.nominal
        if isinstance(state, MixedProduct):
            if max(state.occupations) > 1:
                return None
            return cls(emitters, list(np.arange(state.photons)[:, None]), 1.0, states=state.states)
        if state.common_overlap is not None:
            inputs = len(state.occupations)
            return cls(emitters, by_input(state), min(state.common_overlap, 1.0), states=np.ones((inputs, 1, 1)))
        if not all(is_identical_or_orthogonal(state, photons) for photons in by_input(state)):
            return None
        leader_of = ((np.abs(state.gram) > 1 - SAME) & (state.inputs[:, None] == state.inputs)).argmax(axis=1)
        leaders = np.unique(leader_of)
        members = [np.flatnonzero(leader_of == leader) for leader in leaders]
        return cls(emitters, members, 1.0, gram=state.gram[np.ix_(leaders, leaders)])

    @property
    def inputs(self) -> Array:
        return self.emitters.nominal.inputs[[photons[0] for photons in self.members]]

    def cost(self) -> Cost:
        """Of `moments`. The numbers of first, common and lone photons each take up to n + 1 values, or just one."""
        emitters = self.emitters
        varying = (
            bool((emitters.chances[:, 1] < 1).any()) + emitters.has_second_photons + (not emitters.second_is_alone)
        )
        sizes = [len(photons) + 1 for photons in self.members]
        steps = sum(n ** (varying + 1) for n in sizes)
        return Cost.of(steps, _STEPS_PER_SECOND, _ENTRY_BYTES * max(sizes) ** max(varying, 2))

    def moments(self, order: int) -> Array:
        """[beam, m, l]: the mean of C(K, m) · L (L − 1) … (L − l + 1), for m and l up to `order`."""
        moments = np.zeros((len(self.members), order + 1, order + 1))
        for beam, photons in enumerate(self.members):
            for (together, alone), chance in self.numbers(photons).items():
                choices = [float(math.comb(together, m)) for m in range(order + 1)]
                moments[beam] += chance * np.outer(choices, [float(math.perm(alone, m)) for m in range(order + 1)])
        return moments

    def numbers(self, photons: Array) -> dict[tuple[int, int], float]:
        """The chance of each (K, L)."""
        emitted = {(0, 0, 0): 1.0}  # by the numbers of first photons, of common ones, and of those that are alone
        for emitter in photons:
            earlier, emitted = emitted, defaultdict(float)
            for chance, emission in self.emitters.emissions[emitter]:
                for (first, common, alone), before in earlier.items():
                    key = (
                        first + emission.count(emitter),
                        common + emission.count(COMMON),
                        alone + emission.count(ALONE),
                    )
                    emitted[key] += before * chance
        numbers: dict[tuple[int, int], float] = defaultdict(float)
        for (first, common, alone), chance in emitted.items():
            for joining, share in _joining(first, common, self.overlap):
                numbers[common + joining, alone + first - joining] += chance * share
        return numbers


def by_input(state: PureProduct | MixedProduct) -> list[Array]:
    """The photons of each input."""
    return np.split(np.arange(state.photons), np.cumsum(state.occupations)[:-1])


def is_identical_or_orthogonal(state: PureProduct, photons: Array) -> bool:
    overlaps = np.abs(state.gram[np.ix_(photons, photons)])
    return bool((np.minimum(overlaps, 1 - overlaps) < SAME).all())


def _joining(n: int, common: int, x: float) -> list[tuple[int, float]]:
    """(k, chance) that k of n photons join the common state, by the weight C(n, k) x^k (1 − x)^(n−k) (common + k)!."""
    if x in (0, 1):
        return [(n if x else 0, 1.0)]
    log_odds = math.log(x / (1 - x))
    logs = np.array(
        [k * log_odds + math.lgamma(common + k + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) for k in range(n + 1)]
    )
    return list(enumerate(np.exp(logs - np.logaddexp.reduce(logs)).tolist()))
