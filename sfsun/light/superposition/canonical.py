"""A canonical basis state as the input. It lies in one sector, and n fermions have n! terms, so those are put off."""

from functools import cached_property

import numpy as np

from sfsun.bosons.descent import state_cost
from sfsun.bosons.realization import state_terms
from sfsun.bosons.schur_transform import Occupations, terms_cost
from sfsun.bosons.state import boson_state
from sfsun.core.arguments import Counts
from sfsun.core.limits import Cost
from sfsun.irreps import patterns, symmetric
from sfsun.irreps.irrep import BasisState, Irrep
from sfsun.irreps.partitions import spread, trimmed
from sfsun.light.number_state import Densities
from sfsun.light.superposition import Superposition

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
    def given(self) -> dict[Occupations, complex]:  # type: ignore[override]
        return self.amplitudes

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
