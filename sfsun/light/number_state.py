"""States of a definite number of photons on the occupied inputs, in the forms that the routes need."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.bosons.schur_transform import Expansion, Occupations, expand, expansion_cost, weight_space
from sfsun.circuits.physical import factor, triangular
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import count_partitions, factorials, interleaved
from sfsun.irreps.patterns import Pattern
from sfsun.limits import Cost

SAME = 1e-14  # overlaps this near to 1 or to 0 are taken as exactly that

# {λ: (patterns, F)}: the density matrix on the irrep is F F† on those patterns
Densities = dict[Counts, tuple[list[Pattern], Array]]


class NumberState:
    """`occupations` are the photons in each input, or None for a superposition of several such."""

    photons: int
    occupations: Counts | None
    rank: int  # of the internal states; no sector has more rows

    def fock_terms(self) -> dict[Counts, complex]:
        """The amplitudes, for rank 1."""
        raise NotImplementedError

    def overlap_cost(self) -> Cost:
        return symmetric.transform_cost(self.photons)

    def density_cost(self) -> Cost:
        raise NotImplementedError

    def _overlaps(self) -> Array:
        raise NotImplementedError

    def _expansions(self) -> Iterator[list[Expansion]]:
        """The pure states of a mixture, each weighted by its norm."""
        raise NotImplementedError

    @cached_property
    def inputs(self) -> Array:
        """The input of each photon."""
        return np.repeat(np.arange(len(self.occupations or ())), self.occupations or ())

    @cached_property
    def overlaps(self) -> Array:
        """J(σ) / G(1), over `symmetric.permutations`."""
        values = self._overlaps()
        within = np.ones(len(values), bool)
        for mode, column in zip(self.inputs, symmetric.permutations(self.photons).T):
            within &= (self.inputs == mode)[column]
        return values / values[within].sum().real

    @cached_property
    def spectrum(self) -> symmetric.Spectrum:
        """The Fourier blocks of J, for the sectors that hold any of the state."""
        blocks = symmetric.transform(self.overlaps, self.photons)
        rows = min(self.rank, len(self.occupations or ()))
        return {parts: block for parts, block in blocks.items() if len(parts) <= rows}

    @cached_property
    def densities(self) -> Densities:
        found: Densities = {}
        for expansions in self._expansions():
            columns: dict[Counts, list[Counts]] = {}
            for parts, species in dict.fromkeys(key for expansion in expansions for key in expansion.blocks):
                columns.setdefault(parts, []).append(species)
            for parts, counts in columns.items():
                spaces = [(expansion, weight_space(parts, expansion.sites)) for expansion in expansions]
                root = np.block(
                    [
                        [e.blocks.get((parts, c), np.zeros((len(space), len(weight_space(parts, c))))) for c in counts]
                        for e, space in spaces
                    ]
                )
                root = np.hstack([found[parts][1], root]) if parts in found else root
                narrow = triangular(root.conj().T).conj().T
                found[parts] = [pattern for _, space in spaces for pattern in space], narrow
        norm = math.sqrt(sum(np.linalg.norm(root) ** 2 for _, root in found.values()))
        return {
            parts: (space, root / norm) for parts, (space, root) in found.items() if np.linalg.norm(root) > SAME * norm
        }


@dataclass(frozen=True)
class Groups:
    """Photons of one input and one internal state, merged."""

    inputs: Array
    counts: Counts
    gram: Array


class PureProduct(NumberState):
    """One pure internal state for each photon."""

    occupations: Counts

    def __init__(self, occupations: Counts, gram: Array) -> None:
        self.occupations, self.photons, self.gram = occupations, sum(occupations), gram

    @cached_property
    def rank(self) -> int:  # type: ignore[override]
        return 1 if np.abs(self.gram).min(initial=1) > 1 - SAME else len(self.vectors)

    @cached_property
    def vectors(self) -> Array:
        """Φ with Φ†Φ = S, triangular."""
        return triangular(factor(self.gram))

    @cached_property
    def groups(self) -> Groups:
        same = (np.abs(self.gram) > 1 - SAME) & (self.inputs[:, None] == self.inputs)
        leaders, counts = np.unique(same.argmax(axis=1), return_counts=True)
        return Groups(self.inputs[leaders], tuple(counts.tolist()), self.gram[np.ix_(leaders, leaders)])

    def fock_terms(self) -> dict[Counts, complex]:
        return {self.occupations: 1.0}

    def density_cost(self) -> Cost:
        return _product_cost(self.groups.counts, self.rank, len(self.occupations), 1)

    def _overlaps(self) -> Array:
        values = np.ones(math.factorial(self.photons), np.complex128)
        for row, column in zip(self.gram, symmetric.permutations(self.photons).T):
            values *= row[column]
        return values

    def _expansions(self) -> Iterator[list[Expansion]]:
        groups = self.groups
        yield [_product(len(self.occupations), groups.inputs, groups.counts, triangular(factor(groups.gram)))]


class MixedProduct(NumberState):
    """One internal density matrix for each photon. Photons that share an input are symmetrised, then normalised."""

    occupations: Counts

    def __init__(self, occupations: Counts, states: Array) -> None:
        self.occupations, self.photons = occupations, sum(occupations)
        span = factor(states.mean(axis=0))
        span /= np.linalg.norm(span, axis=1, keepdims=True)
        self.states, self.rank = span @ states @ span.conj().T, len(span)

    @cached_property
    def ensembles(self) -> list[Array]:
        """For each photon, vectors in rows whose projectors sum to its state."""
        return [factor(state).conj() for state in self.states]

    def overlap_cost(self) -> Cost:
        cycles = 3 * math.factorial(self.photons - 1)
        return symmetric.transform_cost(self.photons, 4) + Cost.of(
            cycles * self.rank**3, 2e9, 16 * cycles * self.rank**2
        )

    def density_cost(self) -> Cost:
        mixture = math.prod(map(len, self.ensembles))
        return _product_cost((1,) * self.photons, self.rank, len(self.occupations), mixture)

    def _overlaps(self) -> Array:
        """A product over cycles of tr(ρ_i ρ_σ(i) …). A cycle is coded by its members as digits, least first."""
        n, codes, traces = self.photons, [], []
        code, first, products = np.arange(1, n + 1), np.arange(n), self.states
        taken = 1 << first
        while len(code):
            codes.append(code)
            traces.append(np.trace(products, axis1=1, axis2=2))
            old, new = np.nonzero((np.arange(n) > first[:, None]) & (taken[:, None] >> np.arange(n) & 1 == 0))
            code, first, taken = code[old] * (n + 1) + new + 1, first[old], taken[old] | 1 << new
            products = products[old] @ self.states[new]
        known, trace = np.concatenate(codes), np.concatenate(traces)
        permutations = symmetric.permutations(n)
        values = np.ones(len(permutations), np.complex128)
        for start in range(n):
            which, code = np.arange(len(values)), np.full(len(values), start + 1)
            at = permutations[:, start]
            while len(which):
                values[which[at == start]] *= trace[np.searchsorted(known, code[at == start])]
                on = at > start  # a smaller member means that the cycle is already counted
                which, code = which[on], code[on] * (n + 1) + at[on] + 1
                at = permutations[which, at[on]]
        return values

    def _expansions(self) -> Iterator[list[Expansion]]:
        for vectors in itertools.product(*self.ensembles):
            upper = triangular(np.transpose(vectors))
            yield [_product(len(self.occupations), self.inputs, (1,) * self.photons, upper)]


class Superposition(NumberState):
    """Normalised Fock amplitudes over (input, species)."""

    def __init__(self, amplitudes: Mapping[Occupations, complex]) -> None:
        used = [k for k, column in enumerate(zip(*(site for key in amplitudes for site in key))) if any(column)] or [0]
        self.amplitudes = {tuple(tuple(site[k] for k in used) for site in key): c for key, c in amplitudes.items()}
        spatial = {tuple(map(sum, key)) for key in amplitudes}
        self.photons, self.rank = sum(next(iter(spatial))), len(used)
        self.occupations = spatial.pop() if len(spatial) == 1 else None

    def fock_terms(self) -> dict[Counts, complex]:
        return {sum(key, ()): value for key, value in self.amplitudes.items()}

    def overlap_cost(self) -> Cost:
        return symmetric.transform_cost(self.photons, 2 + 3 * len(self._by_species))

    def density_cost(self) -> Cost:
        return expansion_cost(self.amplitudes)

    @cached_property
    def _by_species(self) -> dict[Counts, list[Occupations]]:
        """Terms with different numbers of each species never interfere."""
        terms: dict[Counts, list[Occupations]] = {}
        for key in self.amplitudes:
            terms.setdefault(tuple(map(sum, zip(*key))), []).append(key)
        return terms

    def _overlaps(self) -> Array:
        """J is the autocorrelation, over S_N, of the amplitude for giving each photon a species."""
        spectrum: symmetric.Spectrum = {}
        for counts, keys in self._by_species.items():
            present = [k for k, count in enumerate(counts) if count]
            digits, kinds = len(present) ** np.arange(self.photons)[::-1], np.arange(len(present))
            words = [np.concatenate([np.repeat(kinds, [site[k] for k in present]) for site in key]) for key in keys]
            values = {
                int(word @ digits): self.amplitudes[key]
                * math.sqrt(math.prod(map(factorials, key)) / factorials(counts))
                for word, key in zip(words, keys)
            }
            # Sorting species within each input turns any assignment into its term's word.
            offsets = self.inputs * len(present)
            assigned = np.sort(words[0][symmetric.permutations(self.photons)] + offsets, axis=1) - offsets
            distinct, back = np.unique(assigned @ digits, return_inverse=True)
            function = np.array([values.get(code, 0) for code in distinct.tolist()])[back]
            for parts, block in symmetric.transform(function, self.photons).items():
                spectrum[parts] = spectrum.get(parts, 0) + block.T @ block.conj()
        return symmetric.inverse_transform(spectrum, self.photons)

    def _expansions(self) -> Iterator[list[Expansion]]:
        yield expand(self.amplitudes)


def _product(sites: int, inputs: Array, counts: Counts, vectors: Array) -> Expansion:
    expansion = Expansion.vacuum(sites, len(vectors))
    for group, made in interleaved(counts):
        internal = [(k, value / math.sqrt(made)) for k, value in enumerate(vectors[:, group].tolist()) if value]
        expansion = expansion.created(int(inputs[group]), internal)
    return expansion


def _product_cost(counts: Counts, rank: int, inputs: int, mixture: int) -> Cost:
    photons = sum(counts)
    terms = math.prod(math.comb(count + min(group, rank - 1), count) for group, count in enumerate(counts))
    blocks = min(terms, math.comb(photons + rank - 1, photons)) * count_partitions(photons, min(rank, inputs))
    entries = min(terms, rank**photons) * (photons if inputs > 2 else 1)
    return Cost.of(mixture * photons * (blocks + 10) + 2 * entries, 3e4, 500 * (blocks + entries))
