"""Light that is given as a list of its states: boson states, canonical states, or a mixture of products."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sfsun.bosons.schur_transform import Occupations
from sfsun.bosons.state import BosonState, boson_state
from sfsun.core.arguments import Counts
from sfsun.irreps.irrep import BasisState, require_polynomial
from sfsun.irreps.partitions import trimmed
from sfsun.light.emitters import Emitters
from sfsun.light.light import Cases, Light
from sfsun.light.number_state import NumberState
from sfsun.light.overlaps import Vectors
from sfsun.light.products import PureProduct
from sfsun.light.superposition import CanonicalState, Superposition


class Mixture(Light):
    def __init__(self, peaks: Counts, mixture: Cases) -> None:
        self.peaks = self.occupations = peaks
        self.mixture = mixture

    def classical(self) -> Light:
        probabilities: dict[Counts, float] = defaultdict(float)
        for weight, state in self.mixture:
            for occupations, probability in state.occupation_probabilities().items():
                probabilities[occupations] += weight * probability
        return Mixture(self.peaks, tuple((p, PureProduct.of_overlap(key, 0)) for key, p in probabilities.items()))


def light_of_states(states: Sequence[tuple[float, BosonState]]) -> Light:
    """For boson states with their probabilities. Each photon number in one of them becomes a state of its own."""
    terms = [(weight, state.amplitudes) for weight, state in states]
    peaks = tuple(max(map(sum, site)) for site in zip(*(key for _, amplitudes in terms for key in amplitudes)))
    mixture = []
    for weight, amplitudes in terms:
        by_number: dict[int, dict[Occupations, complex]] = {}
        for key, value in amplitudes.items():
            occupied = tuple(site for site, peak in zip(key, peaks) if peak)
            by_number.setdefault(sum(map(sum, key)), {})[occupied] = value
        for part in by_number.values():
            norm = math.hypot(*map(abs, part.values()))
            mixture.append((weight * norm**2, _number_state({key: value / norm for key, value in part.items()})))
    if len(mixture) == 1 and isinstance(only := mixture[0][1], PureProduct):
        return Emitters.perfect(peaks, only)
    return Mixture(peaks, tuple(mixture))


def light_of_canonical(state: BasisState) -> Light:
    require_polynomial(state.irrep, "boson state")
    if len(trimmed(state.irrep.partition)) <= 1:
        return light_of_states([(1.0, boson_state(state))])
    return Mixture(state.occupations, ((1.0, CanonicalState(state)),))


def given_photons(light: Light, photons: int) -> Light:
    """The light, given that it holds so many."""
    cases = [(weight, state) for weight, state in light.mixture if state.photons == photons]
    total = sum(weight for weight, _ in cases) or 1.0
    return Mixture(light.peaks, tuple((weight / total, state) for weight, state in cases))


def _number_state(amplitudes: dict[Occupations, complex]) -> NumberState:
    """A single Fock state on all the occupied inputs is a product, which has quicker algorithms."""
    key = next(iter(amplitudes))
    if len(amplitudes) > 1 or not key or not all(map(any, key)):
        return Superposition(amplitudes)
    species = np.array([k for site in key for k, count in enumerate(site) for _ in range(count)])
    return PureProduct(tuple(map(sum, key)), Vectors(np.eye(len(key[0]), dtype=np.complex128)[species]))
