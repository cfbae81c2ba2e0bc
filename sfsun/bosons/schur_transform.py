"""Fock states in the basis |λ, P, Q⟩ = D_PQ(a†)|0⟩ / √(hook product), built up one boson at a time.

D_PQ(a†) a†(site, species) is a Clebsch-Gordan series on both labels, so a creation operator acts on the matrix of
coefficients [P, Q] by one small matrix on each side.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sfsun.bosons.realization import term_count
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.memo import memoized
from sfsun.irreps import patterns
from sfsun.irreps.one_boson import COUPLED_ROWS_PER_SECOND, add_boson
from sfsun.irreps.partitions import (
    count_partitions,
    hook_product,
    interleaved,
    padded,
    shifted,
    spread,
    trimmed,
    without_a_box,
)
from sfsun.irreps.patterns import Pattern

Occupations = tuple[Counts, ...]  # [site][species]

# Measured: a box in `_growth`, Python's share in one block's product, a multiply-add in that product, and one row of
# one pattern in `add_boson`.
_HOOKS_PER_SECOND = 1e6
_PRODUCTS_PER_SECOND = 1e5
_MULTIPLICATIONS_PER_SECOND = 1e9
_TERM_BYTES = 1000

NEGLIGIBLE = 1e-14  # a coefficient this small, beside those that it comes from, is the rounding of a zero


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

    def annihilated(self, site: int, species: int, factor: float) -> "Expansion":
        """After factor · a(site, species), the adjoint of the above."""
        sites, blocks = shifted(self.sites, site, -1), dict[tuple[Counts, Counts], Array]()
        for (larger, more), block in self.blocks.items():
            counts = shifted(more, species, -1)
            for _, parts in without_a_box(larger) if more[species] else ():
                left, right = _couplings(parts, sites, site).get(larger), _couplings(parts, counts, species).get(larger)
                if left is not None and right is not None:
                    piece = factor * _growth(parts, larger) * left.T @ block @ right
                    blocks[parts, counts] = blocks.get((parts, counts), 0) + piece
        return Expansion(sites, blocks)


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
            total += Cost.of(orders * steps * states * len(counts), COUPLED_ROWS_PER_SECOND, 0)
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

    def create(state: Expansion, site: int, species: int, factor: float) -> Expansion:
        return state.created(site, [(species, factor)])

    first = next(iter(amplitudes))
    sums: dict[Counts, dict[tuple[Counts, Counts], Array]] = {}
    for key, term in _boson_by_boson(amplitudes, Expansion.vacuum(len(first), len(first[0])), create):
        blocks = sums.setdefault(term.sites, {})
        for name, block in term.blocks.items():
            blocks[name] = blocks.get(name, 0) + amplitudes[key] * block
    return [Expansion(sites, blocks) for sites, blocks in sums.items()]


def contract(coefficients: Mapping[tuple[Pattern, Pattern], complex]) -> dict[Occupations, complex]:
    """The inverse: the Fock amplitudes of Σ c |λ, P, Q⟩. Each is what is left once its bosons are annihilated."""
    by_margins: dict[tuple[Counts, Counts], dict[Counts, dict[tuple[Pattern, Pattern], complex]]] = {}
    for (row, column), value in coefficients.items():
        own = by_margins.setdefault((patterns.site_counts(column), patterns.site_counts(row)), defaultdict(dict))
        own[trimmed(row[0])][row, column] = value
    amplitudes = {}
    for (counts, sites), by_parts in by_margins.items():
        blocks = {
            (parts, counts): np.array(
                [[own.get((p, q), 0j) for q in weight_space(parts, counts)] for p in weight_space(parts, sites)]
            )
            for parts, own in by_parts.items()
        }
        norm = math.hypot(*(abs(value) for own in by_parts.values() for value in own.values()))
        for key, left in _boson_by_boson(_tables(counts, sites), Expansion(sites, blocks), Expansion.annihilated):
            if abs(value := complex(sum(block.item() for block in left.blocks.values()))) > NEGLIGIBLE * norm:
                amplitudes[key] = value
    return amplitudes


def contraction_cost(all_margins: Iterable[tuple[Counts, ...]]) -> Cost:
    """For coefficients with these bosons of each species and on each site. Every table with those is a term."""
    terms = {(species, sites): term_count(species, sites) for species, sites in all_margins}
    return terms_cost(terms).holding(_TERM_BYTES * sum(terms.values()))


def _tables(species: Counts, sites: Counts) -> Iterator[Occupations]:
    """All Fock states with these margins."""
    if not sites:
        yield ()
        return
    for first in _rows(sites[0], species):
        for rest in _tables(tuple(a - b for a, b in zip(species, first)), sites[1:]):
            yield first, *rest


def _rows(total: int, most: Counts) -> Iterator[Counts]:
    if not total:
        yield (0,) * len(most)
        return
    for first in range(max(total - sum(most[1:]), 0), min(total, most[0]) + 1):
        for rest in _rows(total - first, most[1:]):
            yield first, *rest


def _boson_by_boson(
    keys: Iterable[Occupations], start: Expansion, step: Callable[[Expansion, int, int, float], Expansion]
) -> Iterator[tuple[Occupations, Expansion]]:
    """For each Fock state, `start` after a `step` for each of its bosons, with the factors that normalise it."""
    orders = {tuple(interleaved([count for site in key for count in site])): key for key in keys}
    path: list[tuple[int, Expansion]] = [(-1, start)]
    for order, key in sorted(orders.items()):  # neighbours in this order share their first steps
        for done, (mode, made) in enumerate(order):
            if done + 1 >= len(path) or path[done + 1][0] != mode:
                site, species = divmod(mode, len(key[0]))
                path[done + 1 :] = [(mode, step(path[done][1], site, species, made**-0.5))]
        yield key, path[len(order)][1]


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
