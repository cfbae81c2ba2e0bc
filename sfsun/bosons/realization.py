"""The boson realization in exact integers: a†(site, species) is a variable, and a(site, species) its derivative."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from flint import fmpz_mpoly_ctx

from sfsun.arguments import Counts
from sfsun.irreps.partitions import conjugate, factorials, trimmed
from sfsun.limits import Cost

Polynomial = Any  # flint.fmpz_mpoly
Monomial = tuple[Counts, ...]  # [species][site]


@dataclass(frozen=True)
class ExactState:
    """Σ coefficient · monomial(a†) |0⟩ / √norm."""

    terms: dict[Monomial, int]
    norm: int

    def amplitudes(self) -> dict[Monomial, float]:
        return {
            monomial: math.sqrt(coefficient**2 * fock_weight(monomial) / self.norm) * (1 if coefficient > 0 else -1)
            for monomial, coefficient in self.terms.items()
        }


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
            state *= minors[tuple(range(height))] ** heights.count(height)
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


@lru_cache(maxsize=1 << 14)
def _species(code: int, base: int, sites: int) -> tuple[Counts, int]:
    counts = tuple(code // base**site % base for site in range(sites))
    return counts, factorials(counts)


def primitive(state: Polynomial) -> Polynomial:
    """Our `Normalize`: divide by the coefficients' common factor. The square root of the norm is taken last."""
    return state.primitive()[1] if state.leading_coefficient() > 0 else -(-state).primitive()[1]


def term_bound(top: Counts, sites: int) -> int:
    """At most this many monomials make up a state on so many occupied sites."""
    parts = trimmed(top)
    ways = math.prod(math.comb(part + sites - 1, part) for part in parts[1:])
    return ways if sum(parts) > 100 else min(ways, math.factorial(sum(parts)) // factorials(parts))


def states_cost(top: Counts, count: int, sites: int) -> Cost:
    """Of so many exact states; their coefficients grow with the number of bosons."""
    terms, bosons = count * term_bound(top, max(sites, 1)), sum(top)
    variables = len(top) * max(1, len(trimmed(top)))
    return Cost.of(terms * (variables + bosons + bosons**2 // 2000), 1e7, terms * (100 + 4 * variables + bosons))
