"""The boson realization in exact integers: a†(site, species) is a variable, and a(site, species) its derivative."""

import math
import operator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias

from flint import fmpz_mpoly, fmpz_mpoly_ctx

from sfsun.core.arguments import Counts
from sfsun.core.limits import Cost
from sfsun.irreps.partitions import conjugate, factorials, spread, trimmed
from sfsun.irreps.patterns import Pattern, site_counts

Polynomial: TypeAlias = fmpz_mpoly
Monomial = tuple[Counts, ...]  # [species][site]

_TERMS_PER_CALL = 5e6  # of one call into FLINT, during which Ctrl-C waits: about 0.1 s
_FEW_BOSONS = 1000  # whose factorials are quick to take
_LOG_HUGE = 600  # past any limit, and within a float

# Measured: a term in one species' share of `hop`, and one exponent on its way from FLINT into an `ExactState`.
_HOPPED_TERMS_PER_SECOND = 5e7
_READ_EXPONENTS_PER_SECOND = 6e6
_SQUARED_BOSONS_PER_EXPONENT = 3000  # the long integers of a term's norm cost N² in these units


@dataclass(frozen=True)
class ExactState:
    """Σ coefficient · monomial(a†) |0⟩ / √norm."""

    terms: dict[Monomial, int]
    norm: int

    def amplitudes(self) -> dict[Monomial, float]:
        """On the normalised Fock states."""
        amplitudes = {}
        for monomial, coefficient in self.terms.items():
            size = _root_of_ratio(coefficient**2 * fock_weight(monomial), self.norm)
            amplitudes[monomial] = size if coefficient > 0 else -size
        return amplitudes


def _root_of_ratio(top: int, bottom: int) -> float:
    """√(top / bottom) for top ≤ bottom, also where the ratio itself would underflow."""
    halvings = (bottom.bit_length() - top.bit_length()) // 2
    return math.ldexp(math.sqrt((top << 2 * halvings) / bottom), -halvings)


_species_weight = lru_cache(maxsize=1 << 14)(factorials)


def fock_weight(monomial: Monomial) -> int:
    """⟨x^a, x^a⟩ = a!"""
    return math.prod(map(_species_weight, monomial))


class Realization:
    """Polynomials for one irrep, with a species for each nonzero part. Counts the lowerings that it applies."""

    def __init__(self, top: Counts) -> None:
        self.top, self.n, self.species = top, len(top), max(1, len(trimmed(top)))
        self.ring = fmpz_mpoly_ctx.get(("a", self.n * self.species), "lex")
        self.variables = self.ring.gens()
        self.lowerings = 0
        self._species_base = (top[0] + 1) ** self.n
        self._monomials: dict[int, tuple[Monomial, int]] = {}

    def highest_weight(self) -> Polynomial:
        """The paper's lemma: a product of leading minors of the matrix a†, one for each column of the diagram."""
        heights = conjugate(self.top)
        state = self.ring.constant(1)
        minors: dict[Counts, Polynomial] = {(): state}  # of the first len(key) species on the sites in key
        for height in range(1, self.species + 1):
            smaller, minors = minors, {}
            for sites, minor in smaller.items():
                for site in set(range(self.species)) - set(sites):
                    sign = (-1) ** sum(other > site for other in sites)
                    key = tuple(sorted((*sites, site)))
                    minors[key] = minors.get(key, 0) + sign * self.variables[(height - 1) * self.n + site] * minor
            state = _times_power(state, minors[tuple(range(height))], heights.count(height))
        return state

    def hop(self, i: int, j: int, state: Polynomial) -> Polynomial:
        """c(i, j) = Σ_k a†(i, k) a(j, k)."""
        self.lowerings += i > j
        result = self.variables[i] * state.derivative(j)
        for start in range(self.n, self.n * self.species, self.n):
            result += self.variables[start + i] * state.derivative(start + j)
        return result

    def occupations(self, state: Polynomial) -> Counts:
        """Bosons on each site, for a state of definite weight."""
        exponents = list(map(int, state.monomial(0)))
        return tuple(sum(exponents[site :: self.n]) for site in range(self.n))

    def packed(self, state: Polynomial) -> dict[int, int]:
        """{monomial's code: coefficient}. FLINT hands out exponents one slow object at a time, so we make them one."""
        if len(state) * len(self.variables) > _TERMS_PER_CALL:
            places = [(self.top[0] + 1) ** k for k in range(len(self.variables))]
            codes = (sum(map(operator.mul, state.monomial(k), places)) for k in range(len(state)))
            return {int(code): int(state.coefficient(k)) for k, code in enumerate(codes)}
        single = state.compose(*self._packing)
        return dict(zip([int(code) for (code,) in single.monoms()], map(int, single.coeffs())))

    def unpacked(self, code: int) -> tuple[Monomial, int]:
        """The monomial and its Fock weight."""
        if code not in self._monomials:
            rest, monomial, weight = code, [], 1
            for _ in range(self.species):
                rest, part = divmod(rest, self._species_base)
                counts, factor = _species(part, self.top[0] + 1, self.n)
                monomial.append(counts)
                weight *= factor
            self._monomials[code] = tuple(monomial), weight
        return self._monomials[code]

    def exact(self, state: Polynomial) -> ExactState:
        terms, norm = {}, 0
        for code, coefficient in self.packed(state).items():
            monomial, weight = self.unpacked(code)
            terms[monomial] = coefficient
            norm += coefficient * coefficient * weight
        return ExactState(terms, norm)

    @cached_property
    def _packing(self) -> list[Polynomial]:
        [variable] = fmpz_mpoly_ctx.get(("t", 1), "lex").gens()
        return [variable ** ((self.top[0] + 1) ** k) for k in range(len(self.variables))]


def _times_power(state: Polynomial, factor: Polynomial, power: int) -> Polynomial:
    """state · factor^power, in calls short enough for Ctrl-C."""
    if len(factor) == 1:
        return state * factor**power
    ring = factor.context()
    for _ in range(power):
        if len(state) == 1 or len(state) * len(factor) < _TERMS_PER_CALL:
            state = state * factor
        else:
            shorter, longer = sorted((state, factor), key=len)
            state = sum(longer * ring.term(coefficient, powers) for powers, coefficient in shorter.terms())
    return state


@lru_cache(maxsize=1 << 14)
def _species(code: int, base: int, sites: int) -> tuple[Counts, int]:
    counts = tuple(code // base**site % base for site in range(sites))
    return counts, factorials(counts)


def primitive(state: Polynomial) -> Polynomial:
    """Our `Normalize`: divide by the coefficients' common factor. The square root of the norm is taken last."""
    return state.primitive()[1] if state.leading_coefficient() > 0 else -(-state).primitive()[1]


def term_count(species: Counts, sites: Counts) -> int:
    """About how many Fock states have these bosons of each species and on each site.

    They are the tables of counts with those margins. Good's estimate takes the two margins as independent.
    """
    species, sites = trimmed(species), trimmed(sites)
    if min(len(species), len(sites)) <= 1:
        return 1
    with_species = sum(_log_ways(count, len(sites)) for count in species)
    with_sites = sum(_log_ways(count, len(species)) for count in sites)
    logarithm = with_species + with_sites - _log_ways(sum(species), len(species) * len(sites))
    if sum(species) < _FEW_BOSONS:  # each table is at least one ordering of either margin's bosons
        orderings = (math.lgamma(sum(side) + 1) - math.log(factorials(side)) for side in (species, sites))
        logarithm = min(logarithm, *orderings)
    return max(1, round(math.exp(min(logarithm, _LOG_HUGE))))


def _log_ways(bosons: int, places: int) -> float:
    return math.lgamma(bosons + places) - math.lgamma(bosons + 1) - math.lgamma(places)


def state_terms(pattern: Pattern) -> int:
    """About how many monomials make up this canonical state."""
    return term_count(pattern[0], site_counts(pattern))


def mean_terms(top: Counts) -> int:
    """`state_terms` of a typical state, which has about half those of one with its bosons spread evenly."""
    return max(1, term_count(top, spread(sum(top), len(top))) // 2)


def states_cost(top: Counts, terms: int, hops: int) -> Cost:
    """The cost of so many terms in all, each met by so many hops in FLINT and then read out.

    Coefficients grow with N.
    """
    bosons, species = sum(top), max(1, len(trimmed(top)))
    variables = len(top) * species
    in_flint = Cost.of(terms * hops * species * (1 + bosons // 100), _HOPPED_TERMS_PER_SECOND, 0)
    bytes_per_term = (
        400 + len(top) * (64 + 12 * species) + bosons
    )  # mostly its exponents, and its key in a `BosonState`
    return in_flint + Cost.of(
        terms * (20 + variables + bosons**2 // _SQUARED_BOSONS_PER_EXPONENT),
        _READ_EXPONENTS_PER_SECOND,
        terms * bytes_per_term,
    )
