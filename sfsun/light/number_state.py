"""A state of a definite number of photons on the occupied inputs, and what the algorithms may ask of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sfsun.bosons.schur_transform import Expansion, weight_space
from sfsun.circuits.physical import triangular
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.irreps import symmetric
from sfsun.irreps.patterns import Pattern
from sfsun.light.exchangeable import Exchangeable

if TYPE_CHECKING:
    from flint import acb

SAME = 1e-14  # overlaps this near to 1 or to 0 are taken as exactly that
_EMPTY_AMPLITUDE = 1e-14  # a sector whose norm is below this holds only the rounding of the Schur transform

# {λ: (patterns, F)}: the density matrix on the irrep is F F† on those patterns
Densities = dict[Counts, tuple[list[Pattern], Array]]


@dataclass(frozen=True)
class Bracket:
    """One term, weight · |ket⟩⟨bra|, of a density operator, in ball arithmetic and not normalised.

    Each side is a product of creation operators, listed as (input, how many) for each group of identical photons.
    `overlaps[i, j]` is the inner product of the internal states of the bra's group i and the ket's group j.
    """

    weight: "acb"
    bra: list[tuple[int, int]]
    ket: list[tuple[int, int]]
    overlaps: Array


class NumberState(ABC):
    """J(σ) is the overlap of the internal state with its permuted self. It needs `has_definite_occupations`."""

    photons: int
    has_definite_occupations = True  # False for a superposition of ways to share the photons among the inputs

    @property
    @abstractmethod
    def occupations(self) -> Counts:
        """The photons in each input, where those are definite."""

    @property
    @abstractmethod
    def rank(self) -> int:
        """The dimension of the space that the internal states span."""

    @property
    @abstractmethod
    def structure(self) -> Hashable:
        """All of it that is no real number. States with the same structure, and `most_rows`, can share a plan."""

    @property
    def is_identical(self) -> bool:
        """Whether all photons have one internal state."""
        return self.rank == 1

    @property
    def most_rows(self) -> int:
        """A sector with more rows is empty: a column takes distinct internal states, and distinct inputs."""
        if not self.has_definite_occupations:
            return self.rank
        return min(self.rank, int(np.count_nonzero(self.occupations)))

    @property
    def is_symmetric(self) -> bool:
        """Whether the whole state lies in the sector (N)."""
        return self.most_rows <= 1

    @property
    def exchangeable(self) -> Exchangeable | None:
        """The closed forms that hold where relabelling the photons changes nothing."""
        return None

    def fock_terms(self) -> dict[Counts, complex]:
        """The amplitude of each occupation of the inputs, where the photons are identical."""
        return {self.occupations: 1.0}

    def occupation_probabilities(self) -> dict[Counts, float]:
        """What detectors at the inputs would show."""
        return {self.occupations: 1.0}

    @abstractmethod
    def overlap_cost(self) -> Cost:
        """The cost of `overlaps` and `spectrum`."""

    @abstractmethod
    def density_cost(self) -> Cost:
        """The cost of `densities`."""

    @abstractmethod
    def brackets(self) -> Iterator[Bracket]:
        """The terms of the density operator, at FLINT's present precision."""

    @abstractmethod
    def bracket_shape(self) -> tuple[int, Counts]:
        """For estimates: how many `brackets` there are, and the group sizes of the costliest ket."""

    @abstractmethod
    def nudged(self, size: float) -> "NumberState":
        """The state with its numbers moved by about `size`, which is too little to change its structure."""

    @abstractmethod
    def _overlaps(self) -> Array:
        """J(σ) over `symmetric.permutations`, up to a factor."""

    @abstractmethod
    def _expansions(self) -> Iterator[list[Expansion]]:
        """The pure states of a mixture, each weighted by its norm."""

    @cached_property
    def inputs(self) -> Array:
        """The input of each photon."""
        return np.repeat(np.arange(len(self.occupations)), self.occupations)

    @cached_property
    def overlaps(self) -> Array:
        """J(σ) / G(1), over `symmetric.permutations`. G(1) sums J over the σ that keep each photon in its input."""
        values = self._overlaps()
        keeps_inputs = np.ones(len(values), bool)
        for mode, images in zip(self.inputs, symmetric.permutations(self.photons).T):
            keeps_inputs &= (self.inputs == mode)[images]
        values /= values[keeps_inputs].sum().real
        return values

    @cached_property
    def spectrum(self) -> symmetric.Spectrum:
        """The Fourier blocks of J, for the sectors that hold any of the state."""
        blocks = symmetric.transform(self.overlaps, self.photons)
        return {parts: block for parts, block in blocks.items() if len(parts) <= self.most_rows}

    @cached_property
    def densities(self) -> Densities:
        """The state on each irrep, traced over the internal label."""
        if self.exchangeable is not None:
            return self._uniform_densities(self.exchangeable)
        found: Densities = {}
        for expansions in self._expansions():
            for parts, (space, root) in _roots(expansions).items():
                if parts in found:
                    root = np.hstack([found[parts][1], root])  # a mixture adds columns
                found[parts] = space, triangular(root.conj().T).conj().T  # the same F F†, with the fewest columns
        norms = {parts: np.linalg.norm(root) for parts, (_, root) in found.items()}
        total = math.hypot(*norms.values())
        filled = [parts for parts in found if norms[parts] > _EMPTY_AMPLITUDE * total]
        return {parts: (found[parts][0], found[parts][1] / total) for parts in filled}

    def _uniform_densities(self, exchangeable: Exchangeable) -> Densities:
        """Each is a multiple of the identity on the patterns with the input's occupations."""
        found: Densities = {}
        for parts, weight in exchangeable.weights(self.most_rows, None).items():
            if weight:
                space = weight_space(parts, self.occupations)
                found[parts] = space, math.sqrt(weight / len(space)) * np.eye(len(space), dtype=np.complex128)
        return found


def _roots(expansions: list[Expansion]) -> Densities:
    """One pure state on each irrep: a row for each spatial pattern and a column for each internal one."""
    species_counts: dict[Counts, list[Counts]] = {}
    for parts, counts in dict.fromkeys(key for expansion in expansions for key in expansion.blocks):
        species_counts.setdefault(parts, []).append(counts)

    def block(expansion: Expansion, parts: Counts, counts: Counts) -> Array:
        if (parts, counts) in expansion.blocks:
            return expansion.blocks[parts, counts]
        return np.zeros((len(weight_space(parts, expansion.sites)), len(weight_space(parts, counts))))

    roots = {}
    for parts, columns in species_counts.items():
        space = [pattern for expansion in expansions for pattern in weight_space(parts, expansion.sites)]
        root = np.block([[block(expansion, parts, counts) for counts in columns] for expansion in expansions])
        roots[parts] = space, root
    return roots
