"""Any pure state of N photons, by its Fock amplitudes over (input, species). A species is an internal mode."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property

import numpy as np

from sfsun.bosons.canonical import state_cost
from sfsun.bosons.realization import state_terms
from sfsun.bosons.schur_transform import Expansion, Occupations, expand, expansion_cost, terms_cost
from sfsun.bosons.state import boson_state
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.irreps import patterns, symmetric
from sfsun.irreps.irrep import BasisState, Irrep
from sfsun.irreps.partitions import factorials, spread, trimmed
from sfsun.light.number_state import Bracket, Densities, NumberState


class Superposition(NumberState):
    """The amplitudes are normalised. Species that no term uses are dropped."""

    _given: Mapping[Occupations, complex] | None = None  # the amplitudes with those species too

    def __init__(self, amplitudes: Mapping[Occupations, complex]) -> None:
        self._given = amplitudes
        by_species = zip(*(site for key in amplitudes for site in key))
        used = [species for species, counts in enumerate(by_species) if any(counts)] or [0]
        self.amplitudes = {tuple(tuple(site[k] for k in used) for site in key): c for key, c in amplitudes.items()}
        self._species = len(used)
        self._spatial = list({tuple(map(sum, key)) for key in amplitudes})
        self.photons = sum(self._spatial[0])
        self.has_definite_occupations = len(self._spatial) == 1

    @property
    def occupations(self) -> Counts:
        [definite] = self._spatial
        return definite

    @property
    def rank(self) -> int:
        return self._species

    def fock_terms(self) -> dict[Counts, complex]:
        return {tuple(map(sum, key)): value for key, value in self.amplitudes.items()}

    def ensemble(self) -> list[Mapping[Occupations, complex]]:
        """Kets whose projectors add up to the state."""
        return [self._given or self.amplitudes]

    @property
    def structure(self) -> Hashable:
        return tuple(self.amplitudes)

    def occupation_probabilities(self) -> dict[Counts, float]:
        probabilities: dict[Counts, float] = defaultdict(float)
        for key, amplitude in self.amplitudes.items():
            probabilities[tuple(map(sum, key))] += abs(amplitude) ** 2
        return probabilities

    def overlap_cost(self) -> Cost:
        # Each family is sorted and looked up, which takes about two transforms, and transformed; then there and back.
        return symmetric.transform_cost(self.photons, 3 * len(self._families) + 2)

    def density_cost(self) -> Cost:
        return expansion_cost(self.amplitudes)

    def brackets(self) -> Iterator[Bracket]:
        from flint import acb

        def coefficient(key: Occupations) -> acb:
            """The coefficient of the term's product of creation operators."""
            return acb(complex(self.amplitudes[key])) / acb(math.prod(map(factorials, key))).sqrt()

        def groups(key: Occupations) -> tuple[list[tuple[int, int]], list[int]]:
            filled = [(mode, count, k) for mode, site in enumerate(key) for k, count in enumerate(site) if count]
            return [(mode, count) for mode, count, _ in filled], [species for _, _, species in filled]

        for keys in self._families.values():
            for left, right in itertools.product(keys, repeat=2):
                (bra, bra_species), (ket, ket_species) = groups(left), groups(right)
                overlaps = np.array([[acb(int(a == b)) for b in ket_species] for a in bra_species], object)
                yield Bracket(coefficient(left).conjugate() * coefficient(right), bra, ket, overlaps)

    def bracket_shape(self) -> tuple[int, Counts]:
        sizes = (tuple(count for site in key for count in site if count) for key in self.amplitudes)
        return sum(len(keys) ** 2 for keys in self._families.values()), max(sizes, key=len)

    def nudged(self, size: float) -> "Superposition":
        factors = 1 + size * np.exp(1j * np.arange(len(self.amplitudes)))
        return Superposition({key: value * factor for (key, value), factor in zip(self.amplitudes.items(), factors)})

    @cached_property
    def _families(self) -> dict[Counts, list[Occupations]]:
        """The terms, by their number of photons of each species. Those of two families never interfere."""
        terms: dict[Counts, list[Occupations]] = {}
        for key in self.amplitudes:
            terms.setdefault(tuple(map(sum, zip(*key))), []).append(key)
        return terms

    def _overlaps(self) -> Array:
        """J is the autocorrelation, over S_N, of the amplitude for giving each photon a species."""
        spectrum: symmetric.Spectrum = {}
        for counts, keys in self._families.items():
            for parts, block in symmetric.transform(self._wavefunction(counts, keys), self.photons).items():
                spectrum[parts] = spectrum.get(parts, 0) + block.T @ block.conj()
        return symmetric.inverse_transform(spectrum, self.photons)

    def _wavefunction(self, counts: Counts, keys: list[Occupations]) -> Array:
        """For each σ, the amplitude of one family's first word, permuted by σ. A word lists the photons' species."""
        present = [species for species, count in enumerate(counts) if count]
        letters = np.arange(len(present))
        digits = len(present) ** np.arange(self.photons)[::-1]
        words = [np.concatenate([np.repeat(letters, [site[k] for k in present]) for site in key]) for key in keys]
        values = {}
        for word, key in zip(words, keys):
            orderings = math.prod(map(factorials, key)) / factorials(counts)
            values[int(word @ digits)] = self.amplitudes[key] * math.sqrt(orderings)
        # Sorting the species within each input turns any permuted word into that of its term.
        offsets = (self.inputs * len(present)).astype(np.int16)
        permuted = words[0].astype(np.int16)[symmetric.permutations(self.photons)]
        sorted_words = np.sort(permuted + offsets, axis=1) - offsets
        distinct, back = np.unique(np.einsum("sp,p->s", sorted_words, digits), return_inverse=True)
        return np.array([values.get(code, 0) for code in distinct.tolist()])[back]

    def _expansions(self) -> Iterator[list[Expansion]]:
        yield expand(self.amplitudes)


# A canonical basis state as the input. It lies in one sector, and n fermions have n! terms, so those are put off.

_TRANSFORMS = 5  # of a `Superposition` with one family of terms


class CanonicalState(Superposition):
    """`pattern` is on the occupied inputs alone, and `chain` lists those in the order in which the pattern has them."""

    def __init__(self, state: BasisState) -> None:
        places = [place for place, count in enumerate(patterns.site_counts(state.pattern)) if count]
        sites = [state.irrep.chain[place] for place in places]
        self.pattern = patterns.on_sites(state.pattern, places)
        self.chain: Counts = tuple(sorted(sites).index(site) for site in sites)
        self.parts = trimmed(state.irrep.partition)
        self.photons = sum(self.parts)
        self._species = len(self.parts)
        self._spatial = [trimmed(state.occupations)]

    @cached_property
    def amplitudes(self) -> dict[Occupations, complex]:  # type: ignore[override]
        return boson_state(BasisState(Irrep(partition=self.pattern[0], chain=self.chain), self.pattern)).amplitudes

    @property
    def structure(self) -> Hashable:
        return self.pattern, self.chain

    def occupation_probabilities(self) -> dict[Counts, float]:
        return {self.occupations: 1.0}

    def overlap_cost(self) -> Cost:
        return state_cost(self.pattern) + symmetric.transform_cost(self.photons, _TRANSFORMS)

    def density_cost(self) -> Cost:
        if self._is_in_standard_basis:
            return Cost(0, 0)
        return state_cost(self.pattern) + terms_cost({(self.parts, self.occupations): state_terms(self.pattern)})

    @cached_property
    def densities(self) -> Densities:
        if self._is_in_standard_basis:
            return {self.parts: ([self.pattern], np.ones((1, 1), np.complex128))}
        return super().densities

    def bracket_shape(self) -> tuple[int, Counts]:
        """At worst, the photons of an input are of as many species as they can be."""
        groups = (trimmed(spread(count, self._species)) for count in self.occupations)
        return state_terms(self.pattern) ** 2, sum(groups, ())

    def nudged(self, size: float) -> "CanonicalState":
        """It holds no rounded numbers."""
        return self

    @property
    def _is_in_standard_basis(self) -> bool:
        """Fermions are, up to a sign, on any chain."""
        return self.parts[0] == 1 or self.chain == tuple(sorted(self.chain))
