"""Photons that each have an internal state of their own, pure or mixed."""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from sfsun.bosons.schur_transform import Expansion
from sfsun.circuits.physical import factor, triangular
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.irreps import symmetric
from sfsun.irreps.partitions import count_partitions, interleaved
from sfsun.light import overlaps
from sfsun.light.exchangeable import EqualStates, OneOverlapPhotons
from sfsun.light.number_state import SAME, Bracket, NumberState
from sfsun.light.overlaps import Delays, GivenGram, OneOverlap, Overlaps, inner_product

# Photons that each have a pure internal state, so that J(σ) = Π_i S[i, σ(i)].

_NEARLY_SAME = 1 - 1e-9  # with any overlap below this the rank is not 1, and needs no eigenvalues
_BLOCKS_PER_SECOND = 3e4  # the Schur transform is a Python loop over small matrices
_BLOCK_BYTES = 500  # of a matrix entry with its share of the patterns and the cached couplings


@dataclass(frozen=True)
class Groups:
    """Photons of one input and one internal state, merged."""

    inputs: Array
    counts: Counts
    gram: Array


class PureProduct(NumberState):
    def __init__(self, occupations: Counts, overlaps: Overlaps) -> None:
        self._occupations = occupations
        self.photons = sum(occupations)
        self.pair_overlaps = overlaps
        self.gram = overlaps.gram

    @classmethod
    def of_overlap(cls, occupations: Counts, overlap: float) -> "PureProduct":
        """With one overlap for every pair."""
        return cls(occupations, OneOverlap(sum(occupations), overlap))

    @property
    def structure(self) -> Hashable:
        counts = self.groups.counts if max(self.occupations, default=0) > 1 else None
        return self.occupations, counts, self.is_identical

    def as_bytes(self) -> bytes:
        """Its numbers, as a key."""
        return self.gram.tobytes()

    @property
    def visibilities(self) -> Array:
        """[i, j]: that of the Hong-Ou-Mandel dip of two photons."""
        return np.abs(self.gram) ** 2

    @property
    def delays(self) -> Delays | None:
        """If those were given to say how the photons differ."""
        return self.pair_overlaps if isinstance(self.pair_overlaps, Delays) else None

    def pure_grams(self) -> Iterator[Array]:
        """The Gram matrix of each pure state that this is a mixture of, with its photons' weights on the diagonal."""
        yield self.gram

    @property
    def occupations(self) -> Counts:
        return self._occupations

    @cached_property
    def is_identical(self) -> bool:
        least = np.abs(self.gram).min(initial=1)
        return bool(least > 1 - SAME or (least > _NEARLY_SAME and len(self.vectors) == 1))

    @cached_property
    def rank(self) -> int:
        if self.is_identical:
            return 1
        return len(self.vectors)

    @cached_property
    def vectors(self) -> Array:
        """Φ with Φ†Φ = S, triangular."""
        return triangular(factor(self.gram))

    @cached_property
    def precise_vectors(self) -> Array:
        """Another Φ, in which a faint internal state is not dropped, and keeps its digits."""
        return overlaps.internal_vectors(self.pair_overlaps)

    @cached_property
    def common_and_rest(self) -> tuple[Array, Array]:
        """u and E with S = u u† + E, where E is as small as can be, and keeps its digits."""
        return overlaps.common_and_rest(self.pair_overlaps)

    @cached_property
    def exchangeable(self) -> OneOverlapPhotons | None:
        overlaps = self.pair_overlaps
        if self.photons > 1 and overlaps.is_uniform() and overlaps.rank_bound() > 1:
            return OneOverlapPhotons(self.occupations, overlaps)
        return None

    @cached_property
    def common_overlap(self) -> float | None:
        """The x from 0 to 1 that is the overlap of every pair, if there is one."""
        pairs = self.gram[~np.eye(self.photons, dtype=bool)]
        if not len(pairs):
            return 1.0
        overlap = float(pairs[0].real)
        return overlap if overlap >= 0 and np.abs(pairs - overlap).max() < SAME else None

    @cached_property
    def groups(self) -> Groups:
        if max(self.occupations, default=0) == 1:
            return Groups(self.inputs, (1,) * self.photons, self.gram)
        leaders, counts = self._leaders
        return Groups(self.inputs[leaders], tuple(counts.tolist()), self.gram[np.ix_(leaders, leaders)])

    @property
    def leaders(self) -> Array:
        """The first photon of each of the `groups`."""
        return self._leaders[0]

    def overlap_cost(self) -> Cost:
        return symmetric.transform_cost(self.photons)

    def density_cost(self) -> Cost:
        if self.exchangeable is not None:
            return self.exchangeable.density_cost(self.most_rows)
        return product_cost(self.groups.counts, self.rank, len(self.occupations))

    def brackets(self) -> Iterator[Bracket]:
        from flint import acb

        leaders, _ = self._leaders
        side = list(zip(self.groups.inputs.tolist(), self.groups.counts))
        overlaps = np.array([[self.pair_overlaps.precise(i, j) for j in leaders] for i in leaders], object)
        yield Bracket(acb(1), side, side, overlaps)

    def bracket_shape(self) -> tuple[int, Counts]:
        return 1, self.groups.counts

    def nudged(self, size: float) -> "PureProduct":
        gram = (1 - size) * self.gram
        np.fill_diagonal(gram, 1)
        overlaps = GivenGram(gram) if self.exchangeable is None else OneOverlap(self.photons, gram[0, 1].real)
        moved = PureProduct(self.occupations, overlaps)
        vars(moved).update(rank=self.rank, _leaders=self._leaders)  # an overlap at the edge of SAME stays on its side
        return moved

    @cached_property
    def _leaders(self) -> tuple[Array, Array]:
        """The first photon of each group, and the group's size."""
        same_state = np.abs(self.gram) > 1 - SAME
        same_input = self.inputs[:, None] == self.inputs
        leaders, counts = np.unique((same_state & same_input).argmax(axis=1), return_counts=True)
        return leaders, counts

    def _overlaps(self) -> Array:
        values = np.ones(math.factorial(self.photons), np.complex128)
        for row, images in zip(self.gram, symmetric.permutations(self.photons).T):
            values *= row[images]
        return values

    def _expansions(self) -> Iterator[list[Expansion]]:
        groups = self.groups
        vectors = triangular(factor(groups.gram))
        yield [product_expansion(len(self.occupations), groups.inputs, groups.counts, vectors)]


def product_expansion(sites: int, inputs: Array, counts: Counts, vectors: Array) -> Expansion:
    """`counts[g]` photons in the input `inputs[g]`, each with the internal state `vectors[:, g]`."""
    expansion = Expansion.vacuum(sites, len(vectors))
    for group, made in interleaved(counts):
        internal = [(k, value / math.sqrt(made)) for k, value in enumerate(vectors[:, group].tolist()) if value]
        expansion = expansion.created(int(inputs[group]), internal)
    return expansion


def product_cost(counts: Counts, rank: int, sites: int, repeats: int = 1) -> Cost:
    """The cost of `product_expansion`, done `repeats` times.

    The vectors are triangular: group g has g + 1 species at most.
    """
    photons = sum(counts)
    fock_terms = math.prod(math.comb(count + min(group, rank - 1), count) for group, count in enumerate(counts))
    species_counts = min(fock_terms, math.comb(photons + rank - 1, photons))
    blocks = species_counts * count_partitions(photons, min(rank, sites))
    entries = min(fock_terms, rank**photons)
    if sites > 2:
        entries *= photons  # beyond SU(2), a weight has several patterns
    steps = repeats * photons * (blocks + 10) + 2 * entries
    return Cost.of(steps, _BLOCKS_PER_SECOND, _BLOCK_BYTES * (blocks + entries))


# Photons that each have an internal density matrix, so that J(σ) is a product over cycles of tr(ρ_i ρ_σ(i) …).

_PRODUCTS_PER_SECOND = 2e9  # complex multiplications, in NumPy's stacks of small matrices
_LOOKUP_TRANSFORMS = 4  # finding every σ's cycles, and then the spectrum, takes as long as so many transforms


class MixedProduct(NumberState):
    """Photons that share an input are symmetrised, and the state is then normalised."""

    # These are what a `PureProduct` has, and mixed states have not.
    gram = None
    common_overlap = None
    delays = None

    def __init__(self, occupations: Counts, states: Array) -> None:
        self._occupations = occupations
        self.photons = sum(occupations)
        self.given = states  # in the basis that they came in
        self._are_equal = bool((states == states[0]).all())
        span = factor(states.mean(axis=0))
        span /= np.linalg.norm(span, axis=1, keepdims=True)
        self.states = span @ states @ span.conj().T  # in an orthonormal basis of the space that they fill

    @property
    def occupations(self) -> Counts:
        return self._occupations

    @property
    def rank(self) -> int:
        return self.states.shape[1]

    @property
    def structure(self) -> Hashable:
        return self.occupations, self.rank, tuple(map(len, self.ensembles))

    def as_bytes(self) -> bytes:
        return self.states.tobytes()

    @property
    def visibilities(self) -> Array:
        return np.einsum("iab,jba->ij", self.states, self.states).real

    def pure_grams(self) -> Iterator[Array]:
        choices, _ = self.bracket_shape()
        for vectors in track(itertools.product(*self.ensembles), "Mixture", choices):
            yield np.conj(vectors) @ np.transpose(vectors)

    @cached_property
    def ensembles(self) -> list[Array]:
        """For each photon, vectors in rows whose projectors sum to its state."""
        return [factor(state).conj() for state in self.states]

    @cached_property
    def exchangeable(self) -> EqualStates | None:
        return EqualStates(self.occupations, factor(self.states[0]).conj()) if self._are_equal else None

    def overlap_cost(self) -> Cost:
        cycles = 3 * math.factorial(self.photons - 1)  # of all lengths
        matrices_held = 3  # both factors of the next products, and those
        traces = Cost.of(
            cycles * self.rank**3, _PRODUCTS_PER_SECOND, 16 * matrices_held * cycles * self.rank**2 * 2 // 3
        )
        return symmetric.transform_cost(self.photons, _LOOKUP_TRANSFORMS) + traces

    def density_cost(self) -> Cost:
        if self.exchangeable is not None:
            return self.exchangeable.density_cost(self.most_rows)
        choices, counts = self.bracket_shape()
        return product_cost(counts, self.rank, len(self.occupations), choices)

    def brackets(self) -> Iterator[Bracket]:
        from flint import acb

        side = [(mode, 1) for mode in self.inputs.tolist()]
        for vectors in itertools.product(*self.ensembles):
            overlaps = np.array([[inner_product(left, right) for right in vectors] for left in vectors], object)
            yield Bracket(acb(1), side, side, overlaps)

    def bracket_shape(self) -> tuple[int, Counts]:
        return math.prod(map(len, self.ensembles)), (1,) * self.photons

    def nudged(self, size: float) -> "MixedProduct":
        states = np.broadcast_to(self.states[0], self.states.shape) if self._are_equal else self.states
        return MixedProduct(self.occupations, (1 - size) * states + size * np.eye(self.rank) / self.rank)

    def _overlaps(self) -> Array:
        n = self.photons
        codes, traces = self._cycle_traces()
        permutations = symmetric.permutations(n)
        values = np.ones(len(permutations), np.complex128)
        for start in range(n):
            # Follow every σ from `start` at once. A walk that meets a smaller photon is a cycle already counted.
            walking = np.arange(len(values))
            code = np.full(len(values), start + 1)
            at = permutations[:, start]
            while len(walking):
                closed, going_on = at == start, at > start
                values[walking[closed]] *= traces[np.searchsorted(codes, code[closed])]
                walking = walking[going_on]
                code = code[going_on] * (n + 1) + at[going_on] + 1
                at = permutations[walking, at[going_on]]
        return values

    def _cycle_traces(self) -> tuple[Array, Array]:
        """Every cycle's code, in rising order, and its trace. The code has the members as digits, the least first."""
        n = self.photons
        codes, traces = [], []
        code, first, products = np.arange(1, n + 1), np.arange(n), self.states
        members = 1 << first
        while len(code):
            codes.append(code)
            traces.append(np.trace(products, axis1=1, axis2=2))
            is_later = np.arange(n) > first[:, None]
            is_unused = (members[:, None] >> np.arange(n)) & 1 == 0
            shorter, added = np.nonzero(is_later & is_unused)
            code = code[shorter] * (n + 1) + added + 1
            first = first[shorter]
            members = members[shorter] | 1 << added
            products = products[shorter] @ self.states[added]
        return np.concatenate(codes), np.concatenate(traces)

    def _expansions(self) -> Iterator[list[Expansion]]:
        for vectors in itertools.product(*self.ensembles):
            upper = triangular(np.transpose(vectors))
            yield [product_expansion(len(self.occupations), self.inputs, (1,) * self.photons, upper)]


Product: TypeAlias = PureProduct | MixedProduct
