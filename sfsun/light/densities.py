"""Light that is given as a density matrix on each irrep, as `density_matrices()` returns it."""

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sfsun.bosons import schur_transform
from sfsun.bosons.schur_transform import Occupations
from sfsun.circuits.physical import EXACT, NEAREST_HINT, ROUNDING, eigensystem
from sfsun.core import arguments
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost, show_count
from sfsun.irreps import patterns, symmetric
from sfsun.irreps.irrep import BasisState, Irrep
from sfsun.irreps.partitions import dimension, padded, spread, trimmed
from sfsun.irreps.patterns import Pattern
from sfsun.light.light import Light
from sfsun.light.mixture import Mixture
from sfsun.light.number_state import Densities, NumberState
from sfsun.light.overlaps import require_hermitian
from sfsun.light.products import PureProduct
from sfsun.light.superposition import Superposition

_EIGENVECTORS_PER_SECOND = 5e8  # n³
_SMALLEST = 1e-100  # of a diagonal entry by which others are divided
_EMPTY = 1e-28  # a share of a sector that is only the rounding of its eigenvectors


def light_of_densities(given: Mapping[Counts, ArrayLike], inputs: int, nearest: bool) -> Light:
    matrices = _checked(given, inputs)
    if not nearest and abs((trace := sum(float(rho.trace().real) for rho in matrices.values())) - 1) > ROUNDING:
        raise SfsunError(
            f"The traces of the density matrices add up to {trace:.9g}, not 1. Each is its sector's weight, so divide "
            f"them all by that sum. {NEAREST_HINT}"
        )
    roots = {parts: _root(parts, rho, inputs, nearest) for parts, rho in matrices.items()}
    roots = {parts: (space, root) for parts, (space, root) in roots.items() if root.size}
    if not roots:
        raise SfsunError("The density matrices have no positive eigenvalue, so no state is near them.")
    peaks = np.max([patterns.site_counts(pattern) for space, _ in roots.values() for pattern in space], axis=0)
    occupied, total = np.flatnonzero(peaks).tolist(), sum(np.linalg.norm(root) ** 2 for _, root in roots.values())

    def case(parts: Counts, space: list[Pattern], root: Array) -> tuple[float, NumberState]:
        norm = float(np.linalg.norm(root))
        if not parts:
            return norm**2 / total, PureProduct.of_overlap((0,) * len(occupied), 1.0)
        return norm**2 / total, SectorState(parts, [patterns.on_sites(each, occupied) for each in space], root / norm)

    return Mixture(tuple(peaks.tolist()), tuple(case(parts, *root) for parts, root in roots.items()))


def _checked(given: Mapping[Counts, ArrayLike], inputs: int) -> dict[Counts, Array]:
    matrices = {}
    for key, value in given.items():
        if isinstance(key, BasisState):
            raise SfsunError("photons maps canonical states to amplitudes. Pass boson_state(photons) in its place.")
        parts = trimmed(arguments.partition("a key of photons", key.partition if isinstance(key, Irrep) else key))
        if arguments.is_scalar(value):
            raise SfsunError(
                f"photons maps {show(key)} to a number. Map partitions to density matrices, or give amplitudes as "
                "BosonState({...})."
            )
        if parts in matrices or len(parts) > inputs:
            problem = "twice" if parts in matrices else f"with more rows than the circuit's {inputs} inputs"
            raise SfsunError(f"photons has the partition {parts} {problem}. Take it out.")
        rho, dim = arguments.matrix(f"photons[{parts}]", value), dimension(parts, inputs)
        if rho.shape != (dim, dim):
            raise SfsunError(
                f"photons[{parts}] must be a density matrix on the {show_count(dim)} states of "
                f"Irrep(partition={parts}, n={inputs}), as the circuit has {inputs} inputs; got shape {rho.shape}."
            )
        matrices[parts] = rho
    return matrices


def _root(parts: Counts, rho: Array, inputs: int, nearest: bool) -> tuple[list[Pattern], Array]:
    """The patterns that hold any of the state, and an F on them with F F† = ρ."""
    name, used = f"photons[{parts}]", np.flatnonzero(rho.any(axis=0) | rho.any(axis=1))
    if not len(used):
        return [], np.zeros((0, 0))
    if not nearest:
        require_hermitian(name, rho)
    Cost.of(len(used) ** 3, _EIGENVECTORS_PER_SECOND, 100 * len(used) ** 2).require(
        f"Checking a density matrix on {len(used):,} states", "Use fewer photons."
    )
    rho = (rho + rho.conj().T)[np.ix_(used, used)] / 2
    # With 1 on the diagonal, a rare state keeps its digits. That fails if the small entries are only rounding.
    scale = np.sqrt(np.maximum(rho.diagonal().real, _SMALLEST))
    values, vectors = eigensystem(rho / np.outer(scale, scale))
    if values[0] < -EXACT * values[-1]:
        scale, (values, vectors) = np.ones(len(rho)), eigensystem(rho)
    if values[0] < -ROUNDING and not nearest:
        raise SfsunError(
            f"{name} must be positive semidefinite, but it has the eigenvalue {values[0]:.6g}. {NEAREST_HINT}"
        )
    kept = values > EXACT * max(values[-1], 0)
    root = vectors[:, kept] * np.sqrt(values[kept])
    filled = (np.abs(root) ** 2).sum(axis=1) > _EMPTY * values[-1]
    every = patterns.table(padded(parts, inputs))[used[filled]].tolist()
    space = [tuple(padded(row[: k + 1], k + 1) for k, row in enumerate(rows))[::-1] for rows in every]
    return space, (scale[:, None] * root)[filled]


class SectorState(Superposition):
    """The density matrix F F† on some patterns of one irrep.

    D-functions take it as it is. For other algorithms it is a pure state, in which each column of F has an internal
    pattern of its own. Its Fock terms are many, so they are put off.
    """

    def __init__(self, parts: Counts, space: list[Pattern], root: Array) -> None:
        self._parts, self._space, self._root = parts, space, root
        self.photons = sum(parts)
        self._species = next(count for count in itertools.count(len(parts)) if dimension(parts, count) >= root.shape[1])
        self._spatial = list(dict.fromkeys(map(patterns.site_counts, space)))
        self.has_definite_occupations = len(self._spatial) == 1

    @cached_property
    def amplitudes(self) -> dict[Occupations, complex]:  # type: ignore[override]
        self._terms_cost.require(f"The Fock terms of the density matrix of sector {self._parts}", "Use fewer photons.")
        return schur_transform.contract(
            {
                (row, column): value
                for row, values in zip(self._space, self._root)
                for column, value in zip(self._internal, values)
            }
        )

    def ensemble(self) -> list[Mapping[Occupations, complex]]:
        if len(self._parts) > 1:
            return super().ensemble()
        keys = [tuple((count,) for count in counts) for counts in self._spatial]  # identical photons are one species
        return [dict(zip(keys, column)) for column in self._root.T.tolist()]

    @property
    def structure(self) -> Hashable:
        return tuple(self._space), self._root.shape

    @property
    def most_rows(self) -> int:
        return len(self._parts)

    @property
    def densities(self) -> Densities:  # type: ignore[override]
        return {self._parts: (self._space, self._root)}

    def fock_terms(self) -> dict[Counts, complex]:
        return dict(zip(self._spatial, self._root[:, 0].tolist()))

    def occupation_probabilities(self) -> dict[Counts, float]:
        probabilities: dict[Counts, float] = defaultdict(float)
        for pattern, row in zip(self._space, self._root):
            probabilities[patterns.site_counts(pattern)] += float(np.vdot(row, row).real)
        return probabilities

    def overlap_cost(self) -> Cost:
        return self._terms_cost + symmetric.transform_cost(self.photons, 3 * len(self._species_counts) + 2)

    def density_cost(self) -> Cost:
        return Cost(0, 0)

    def bracket_shape(self) -> tuple[int, Counts]:
        families = [
            sum(schur_transform.term_count(counts, sites) for sites in self._spatial) for counts in self._species_counts
        ]
        groups = (trimmed(spread(count, self._species)) for count in max(self._spatial, key=np.count_nonzero))
        return sum(terms**2 for terms in families), sum(groups, ())

    def nudged(self, size: float) -> "SectorState":
        factors = 1 + size * np.exp(1j * np.arange(self._root.size)).reshape(self._root.shape)
        return SectorState(self._parts, self._space, factors * self._root)

    @cached_property
    def _internal(self) -> list[Pattern]:
        return list(itertools.islice(patterns.walk(padded(self._parts, self._species)), self._root.shape[1]))

    @cached_property
    def _species_counts(self) -> set[Counts]:
        return set(map(patterns.site_counts, self._internal))

    @cached_property
    def _terms_cost(self) -> Cost:
        """Reckoned from the most even counts, which have the most terms."""
        even = (min(counts, key=lambda each: math.hypot(*each)) for counts in (self._species_counts, self._spatial))
        one = schur_transform.contraction_cost([tuple(even)])
        pairs = len(self._species_counts) * len(self._spatial)
        return Cost(pairs * one.seconds, pairs * one.memory)
