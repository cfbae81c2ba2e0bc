"""Any pure state of N photons, by its Fock amplitudes over (input, species). A species is an internal mode.

`canonical` holds the kind whose amplitudes are listed only when a route asks for them.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from sfsun.bosons.schur_transform import Expansion, Occupations, expand, expansion_cost
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import factorials
from sfsun.light.number_state import Bracket, NumberState


class Superposition(NumberState):
    """The amplitudes are normalised. Species that no term uses are dropped."""

    def __init__(self, amplitudes: Mapping[Occupations, complex]) -> None:
        self.given = amplitudes  # with all species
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

    def overlap_cost(self) -> Cost:
        # Each family is sorted and looked up, which takes about two transforms, and transformed; then there and back.
        return symmetric.transform_cost(self.photons, 3 * len(self._families) + 2)

    def density_cost(self) -> Cost:
        return expansion_cost(self.amplitudes)

    def brackets(self) -> Iterator[Bracket]:
        from flint import acb

        def coefficient(key: Occupations) -> acb:
            """Of the term's product of creation operators."""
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
