"""Fock states in the basis |λ, P, Q⟩ = D_PQ(a†)|0⟩ / √(hook product), built up one boson at a time.

D_PQ(a†) a†(site, species) is a Clebsch-Gordan series on both labels, so a creation operator acts on the matrix of
coefficients [P, Q] by one small matrix on each side.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from sfsun.bosons.realization import term_count
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.irreps import patterns
from sfsun.irreps.one_boson import add_boson
from sfsun.irreps.partitions import count_partitions, hook_product, interleaved, padded, shifted, spread, trimmed
from sfsun.irreps.patterns import Pattern

Occupations = tuple[Counts, ...]  # [site][species]

# Measured: a box in `_growth`, Python's share in one block's product, a multiply-add in that product, and one row of
# one pattern in `add_boson`.
_HOOKS_PER_SECOND = 1e6
_PRODUCTS_PER_SECOND = 1e5
_MULTIPLICATIONS_PER_SECOND = 1e9
_COUPLED_ROWS_PER_SECOND = 8e4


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


def margins(key: Occupations) -> tuple[Counts, Counts]:
    """The bosons of each species, and those on each site."""
    return tuple(map(sum, zip(*key))), tuple(map(sum, key))


def expansion_size(amplitudes: Mapping[Occupations, complex]) -> int:
    """A term spreads over as many numbers as there are Fock states with its margins."""
    return sum(term_count(*pair) for pair in set(map(margins, amplitudes)))


def expansion_cost(amplitudes: Mapping[Occupations, complex]) -> Cost:
    """The cost of `expand`."""
    return terms_cost(Counter(map(margins, amplitudes)))


def terms_cost(terms_by_margins: Mapping[tuple[Counts, Counts], int]) -> Cost:
    """A product for each block at each step of each term, and the couplings that the terms share."""
    total, held = Cost(0, 0), 0
    for (species, sites), terms in terms_by_margins.items():
        photons, size = sum(sites), term_count(species, sites)
        rows = max(1, min(len(trimmed(species)), len(trimmed(sites))))
        shapes = min(size, count_partitions(photons, rows))
        # Sizes grow about as a power of the photons made so far, so all steps together cost so many last ones.
        steps = max(2, int(photons / (1 + math.log(size) / math.log(photons + 2))))
        corners = min(rows, math.isqrt(photons) + 1)  # where a typical shape can grow
        hooks = Cost.of(steps * shapes * corners * photons, _HOOKS_PER_SECOND, 0)
        products = Cost.of(terms * steps * shapes * corners, _PRODUCTS_PER_SECOND, 0)
        arithmetic = Cost.of(terms * steps * size * math.isqrt(size // shapes), _MULTIPLICATIONS_PER_SECOND, 0)
        total += hooks + products + arithmetic
        held += 16 * size * (steps + 2) + 300 * steps * shapes
        for counts, orders in ((sites, 1), (species, min(terms, len(species)))):
            states = _pattern_count(counts, rows, shapes)
            squares = states**2 // shapes
            total += Cost.of(orders * steps * states * len(counts), _COUPLED_ROWS_PER_SECOND, 0)
            held += orders * steps * (states * (200 + 60 * len(counts)) + 8 * squares * corners)
    return total.holding(held)


def _pattern_count(counts: Counts, rows: int, shapes: int) -> int:
    """About Σ_λ K(λ, counts) over the partitions of at most so many rows, with K the number of patterns.

    Σ_λ K(λ, a) K(λ, b) counts the Fock states with margins a and b. For b = `counts` that bounds the sum by Cauchy and
    Schwarz, and for b spread evenly over the rows, where K is at least 1, directly.
    """
    evenly = spread(sum(counts), rows)
    mean_on_rows = math.isqrt(term_count(evenly, evenly) // shapes + 1)
    return min(math.isqrt(term_count(counts, counts) * shapes), term_count(counts, evenly) // mean_on_rows + 1)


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
