"""Fock states in the basis |λ, P, Q⟩ = D_PQ(a†)|0⟩ / √(hook product), built up one boson at a time.

D_PQ(a†) a†(site, species) is a Clebsch-Gordan series on both labels, so a creation operator acts on the matrix of
coefficients [P, Q] by one small matrix on each side.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.bosons.realization import term_bound
from sfsun.irreps import patterns
from sfsun.irreps.coupling import add_boson
from sfsun.irreps.partitions import hook_product, interleaved, padded, shifted, trimmed
from sfsun.irreps.patterns import Pattern
from sfsun.limits import Cost
from sfsun.memo import memoized

Occupations = tuple[Counts, ...]  # [site][species]


@dataclass(frozen=True)
class Expansion:
    """A state with these bosons on the sites. `blocks[λ, species counts]` is its matrix [P, Q] over `weight_space`s."""

    sites: Counts
    blocks: dict[tuple[Counts, Counts], Array]

    @classmethod
    def vacuum(cls, sites: int, species: int) -> "Expansion":
        return cls((0,) * sites, {((), (0,) * species): np.ones((1, 1))})

    def created(self, site: int, internal: Iterable[tuple[int, complex]]) -> "Expansion":
        """After Σ amplitude · a†(site, species), for (species, amplitude) in `internal`."""
        blocks: dict[tuple[Counts, Counts], Array] = {}
        for species, amplitude in internal:
            for (parts, counts), block in self.blocks.items():
                right = _couplings(parts, counts, species)
                for larger, left in _couplings(parts, self.sites, site).items():
                    if larger in right:
                        key = larger, shifted(counts, species, 1)
                        piece = amplitude * _growth(parts, larger) * left @ block @ right[larger].T
                        blocks[key] = blocks.get(key, 0) + piece
        return Expansion(shifted(self.sites, site, 1), blocks)


def expansion_cost(amplitudes: Mapping[Occupations, complex]) -> Cost:
    """Each term spreads over the Fock states with its counts per site and per species."""
    key = max(amplitudes, key=lambda key: sum(map(sum, key)))
    photons = sum(map(sum, key))
    size = term_bound(tuple(sorted(map(sum, zip(*key)), reverse=True)), max(1, sum(map(any, key))))
    return Cost.of(photons * (len(amplitudes) * (size + 1000) + 100 * size), 2e7, 200 * size)


def expand(amplitudes: Mapping[Occupations, complex]) -> list[Expansion]:
    """One expansion for each pattern of bosons on the sites."""
    first = next(iter(amplitudes))
    species = len(first[0])
    sums: dict[Counts, dict[tuple[Counts, Counts], Array]] = {}
    orders = {tuple(interleaved([count for site in key for count in site])): key for key in amplitudes}
    path: list[tuple[int, Expansion]] = [(-1, Expansion.vacuum(len(first), species))]
    for order in sorted(orders):  # neighbours in this order share their first steps
        for step, (mode, made) in enumerate(order):
            if step + 1 >= len(path) or path[step + 1][0] != mode:
                site, kind = divmod(mode, species)
                path[step + 1 :] = [(mode, path[step][1].created(site, [(kind, made**-0.5)]))]
        term = path[len(order)][1]
        blocks = sums.setdefault(term.sites, {})
        for key, block in term.blocks.items():
            blocks[key] = blocks.get(key, 0) + amplitudes[orders[order]] * block
    return [Expansion(sites, blocks) for sites, blocks in sums.items()]


@memoized
def weight_space(parts: Counts, counts: Counts) -> list[Pattern]:
    """The patterns with these bosons on the sites."""
    return list(patterns.walk(padded(parts, len(counts)), counts))


@memoized
def _growth(parts: Counts, larger: Counts) -> float:
    return math.sqrt(hook_product(larger) / hook_product(parts))


@memoized
def _couplings(parts: Counts, counts: Counts, site: int) -> dict[Counts, Array]:
    sources = weight_space(parts, counts)
    matrices: dict[Counts, Array] = {}
    positions: dict[Pattern, int] = {}
    for column, pattern in enumerate(sources):
        for target, value in add_boson(pattern, site):
            larger = trimmed(target[0])
            if larger not in matrices:
                targets = weight_space(larger, shifted(counts, site, 1))
                matrices[larger] = np.zeros((len(targets), len(sources)))
                positions.update((target, row) for row, target in enumerate(targets))
            matrices[larger][positions[target], column] = value
    return matrices
