"""`BosonState`: a Fock superposition with internal labels, and the adapter to canonical states and to SF."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sfsun.bosons import schur_transform
from sfsun.bosons.canonical import exact_basis, exact_state
from sfsun.bosons.realization import ExactState, Monomial
from sfsun.bosons.schur_transform import Occupations, weight_space
from sfsun.circuits.load import CircuitLike, square_matrices
from sfsun.circuits.physical import ROUNDING, unitarity_error
from sfsun.core import arguments, external
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_MODES, MAX_PHOTONS, Cost
from sfsun.core.tables import Table, Tabular, frame
from sfsun.irreps.irrep import BasisState, Irrep, as_irrep, as_state, require_polynomial
from sfsun.irreps.partitions import BySector, factorials

if TYPE_CHECKING:
    import sympy
    from pandas import DataFrame

_NEGLIGIBLE = 1e-14  # components this small, beside the terms that they come from, are the rounding of a zero
_SHOWN = 12

# Measured: a term of a polynomial as a SymPy expression, a component under its two labels, and clearing a ket.
_SYMPY_TERMS_PER_SECOND = 3e3
_COMPONENTS_PER_SECOND = 1e5
_KET_ENTRIES_PER_SECOND = 1e8


class SFState(Protocol):
    """A state from an SF engine. It is described and not imported, since importing SF takes seconds."""

    def ket(self) -> Array | None: ...


class BosonState(Tabular):
    """A pure state of bosons on sites, each boson of some species (internal mode).

    `amplitudes` maps occupations[site][species] to numbers, which are normalised for you. With one species a key may
    be a plain tuple of counts.

    >>> noon = BosonState({(2, 0): 1, (0, 2): 1})
    >>> noon.sites, noon.species, noon.amplitudes[(2,), (0,)]
    (2, 1, (0.7071067811865...+0j))
    """

    def __init__(self, amplitudes: Mapping[Counts, complex] | Mapping[Occupations, complex]) -> None:
        if not isinstance(amplitudes, Mapping) or not amplitudes:
            raise SfsunError(f"amplitudes must be a mapping like {{(2, 0): 1, (0, 2): 1}}, got {show(amplitudes)}.")
        keys = list(map(_occupations, amplitudes))
        values = arguments.complex_array("The amplitudes", list(amplitudes.values()))
        shapes = {(len(key), len(site)) for key in keys for site in key}
        if len(shapes) != 1 or len(set(keys)) != len(keys) or not all(keys) or not keys[0][0]:
            raise SfsunError(f"amplitudes need distinct keys of one shape (sites, species), got shapes {shapes}.")
        if values.ndim != 1 or not values.any():
            raise SfsunError(f"amplitudes must be numbers, not all zero; got {show(values)}.")
        parts = values.view(np.float64)  # the modulus of a complex number can overflow, and so can dividing by one
        values = (parts / np.abs(parts).max()).view(np.complex128)
        values /= np.linalg.norm(values)
        self._amplitudes = {key: value for key, value in zip(keys, values.tolist()) if value}
        self._exact: tuple[ExactState, Counts] | None = None

    @classmethod
    def from_ket(cls, ket: ArrayLike | SFState, *, species: int = 1) -> BosonState:
        """From an array with an axis per mode, or a pure SF state; mode = site · `species` + the boson's species.

        >>> BosonState.from_ket([[0, 0.6], [0.8, 0]]).amplitudes
        {((0,), (1,)): (0.6+0j), ((1,), (0,)): (0.8+0j)}
        """
        given = ket.ket() if hasattr(ket, "ket") else ket
        if given is None:
            raise SfsunError("ket is a mixed state, which has no amplitudes. On the Fock backend, prepare with Ket.")
        array = arguments.complex_array("ket", given)
        species = arguments.integer("species", species, 1)
        if array.ndim == 0 or array.ndim % species:
            raise SfsunError(f"ket must have an axis per site and species={species}, got shape {array.shape}.")
        if not abs((norm := np.vdot(array, array).real) - 1) <= ROUNDING:
            raise SfsunError(
                f"ket has squared norm {norm:.9g}, not 1. Raise the cutoff if it was cut off, or normalise."
            )
        places = np.argwhere(array)
        keys = (tuple(map(tuple, key)) for key in places.reshape(len(places), -1, species).tolist())
        return cls(dict(zip(keys, array[tuple(places.T)].tolist())))

    @property
    def amplitudes(self) -> dict[Occupations, complex]:
        """{occupations[site][species]: amplitude}, normalised."""
        return dict(self._amplitudes)

    @property
    def sites(self) -> int:
        """The number of spatial modes."""
        return len(next(iter(self._amplitudes)))

    @property
    def species(self) -> int:
        """The number of internal modes."""
        return len(next(iter(self._amplitudes))[0])

    @property
    def cutoff(self) -> int:
        """The least `cutoff_dim` at which no interferometer loses any of this state."""
        return 1 + max(sum(counts) for key in self._amplitudes for counts in zip(*key))

    def polynomial(self) -> sympy.Expr:
        """The SymPy polynomial in the creation operators a_site_species that makes this state from the vacuum.

        The coefficients are exact for a state from `boson_state`, and floats otherwise.
        """
        import sympy

        count = len(self._amplitudes)
        Cost.of(count, _SYMPY_TERMS_PER_SECOND, 2000 * count).require(
            f"A polynomial of {count:,} terms", "The same terms are in .amplitudes."
        )

        def monomial(key: Occupations) -> sympy.Expr:
            powers = (sympy.Symbol(f"a_{i}_{k}") ** n for i, site in enumerate(key) for k, n in enumerate(site) if n)
            return sympy.Mul(*powers)

        if self._exact is None:
            norms = {key: sympy.sqrt(math.prod(map(factorials, key))) for key in self._amplitudes}
            return sympy.Add(*(value * monomial(key) / norms[key] for key, value in self._amplitudes.items()))
        exact, places = self._exact
        terms = (coefficient * monomial(_on_sites(term, places)) for term, coefficient in exact.terms.items())
        return sympy.Add(*terms) / sympy.sqrt(exact.norm)

    def ket(self, *, cutoff: int | None = None) -> Array:
        """The amplitudes as SF holds them: an axis of length `cutoff` for each mode = site · species + k."""
        least = 1 + max(count for key in self._amplitudes for site in key for count in site)
        cutoff = self.cutoff if cutoff is None else arguments.integer("cutoff", cutoff, least)
        modes = self.sites * self.species
        size = max(cutoff, 2) ** modes
        Cost.of(size, _KET_ENTRIES_PER_SECOND, 16 * size).require(
            f"A ket of {modes} modes at cutoff {cutoff}", 'Experiment and sf.Engine("sun") need no cutoff.'
        )
        ket = np.zeros((cutoff,) * modes, np.complex128)
        for key, value in self._amplitudes.items():
            ket[sum(key, ())] = value
        return ket

    def program(self, U: CircuitLike | None = None, *, cutoff: int | None = None) -> Any:
        """An `sf.Program` that prepares the state and, if given, applies the unitary `U` to every species.

        Run it on `sf.Engine("fock", backend_options={"cutoff_dim": state.cutoff})`.

        >>> BosonState({((1, 0), (0, 1)): 1}).program([[0, 1], [1, 0]]).num_subsystems
        4
        """
        unitary = None if U is None else arguments.matrix("U", square_matrices(U, self.sites))
        if unitary is not None:
            if not (error := unitarity_error(unitary)) <= ROUNDING:
                raise SfsunError(f"U must be unitary, but U†U − 1 has an entry of {error:.3g}. Experiment takes loss.")
            cutoff = cutoff if cutoff is None else arguments.integer("cutoff", cutoff, self.cutoff)
        ket = self.ket(cutoff=cutoff)
        sf = external.strawberryfields()
        program = sf.Program(ket.ndim)
        # SF has one `program.context` for the whole process, which the caller or another thread may be in.
        program.append(sf.ops.Ket(ket), program.register)  # on all modes at once, which keeps the backend's state pure
        if unitary is not None:
            for k in range(self.species):
                program.append(sf.ops.Interferometer(unitary), program.register[k :: self.species])
        return program

    def components(
        self, *, chain: Sequence[int] | None = None
    ) -> dict[Counts, dict[tuple[BasisState, BasisState], complex]]:
        """The state in the canonical basis: {partition: {(spatial state, internal state): coefficient}}.

        The spatial state belongs to U(sites), on `chain`; the internal one to U(species). A coefficient is left
        out if it is below 1e-14 of the norm of the terms with its counts per site and per species.

        >>> apart = BosonState({((1, 0), (0, 1)): 1})  # two photons of different species on different sites
        >>> {parts: [round(abs(c) ** 2, 12) for c in block.values()] for parts, block in apart.components().items()}
        {(2,): [0.5], (1, 1): [0.5]}
        """
        order = Irrep(partition=(), n=self.sites, chain=chain).chain
        numbers = schur_transform.expansion_size(self._amplitudes)
        labelling = Cost.of(numbers, _COMPONENTS_PER_SECOND, 400 * numbers)
        (labelling + schur_transform.expansion_cost(self._amplitudes)).require(
            f"Expanding {len(self._amplitudes):,} Fock terms", "Use fewer photons or species."
        )
        reordered = {tuple(key[site] for site in order): value for key, value in self._amplitudes.items()}
        norms: dict[tuple[Counts, Counts], float] = {}
        for key, value in reordered.items():
            margins = schur_transform.margins(key)
            norms[margins] = math.hypot(norms.get(margins, 0), abs(value))
        result: dict[Counts, dict[tuple[BasisState, BasisState], complex]] = {}
        for expansion in schur_transform.expand(reordered):
            for (parts, counts), block in expansion.blocks.items():
                spatial = Irrep(partition=parts, n=self.sites, chain=order)
                internal = Irrep(partition=parts, n=self.species)
                rows, columns = weight_space(parts, expansion.sites), weight_space(parts, counts)
                for p, q in np.argwhere(np.abs(block) > _NEGLIGIBLE * norms[counts, expansion.sites]).tolist():
                    pair = BasisState(spatial, rows[p]), BasisState(internal, columns[q])
                    result.setdefault(parts, {})[pair] = complex(block[p, q])
        return BySector(sorted(result.items(), reverse=True))

    def to_frame(self) -> DataFrame:
        """A pandas row for each term: its occupations, in the columns n_site_species, and its amplitude."""
        occupations = np.array(list(self._amplitudes), np.int64)
        columns = {f"n_{i}_{k}": occupations[:, i, k] for i, k in np.ndindex(self.sites, self.species)}
        return frame(columns | {"amplitude": np.array(list(self._amplitudes.values()), np.complex128)})

    def _table(self) -> Table:
        terms = sorted(self._amplitudes.items(), key=lambda term: -abs(term[1]))
        return Table(
            f"BosonState on {self.sites} sites with {self.species} species",
            ["occupations[site][species]", "amplitude"],
            [[str(key), f"{value if value.imag else value.real: .6g}"] for key, value in terms[:_SHOWN]],
            f"and {len(terms) - _SHOWN:,} smaller terms" if len(terms) > _SHOWN else "",
        )


def boson_state(state: BasisState) -> BosonState:
    """The paper's boson realization of one canonical state, with a species for each nonzero part of the partition.

    >>> boson_state(Irrep(partition=(1, 1)).states[0]).polynomial()
    sqrt(2)*(a_0_0*a_1_1 - a_0_1*a_1_0)/2
    """
    require_polynomial(as_state("state", state).irrep, "boson state")
    return _from_exact(exact_state(state.pattern), state.irrep.chain)


def boson_basis(irrep: Irrep) -> list[BosonState]:
    """The boson realization of all of `irrep.states`, by the paper's Algorithm 2.

    >>> [state.polynomial() for state in boson_basis(Irrep(partition=(2, 0)))]
    [sqrt(2)*a_0_0**2/2, a_0_0*a_1_0, sqrt(2)*a_1_0**2/2]
    """
    require_polynomial(as_irrep(irrep), "boson state")
    return [_from_exact(exact, irrep.chain) for exact in exact_basis(irrep.partition)]


def _from_exact(exact: ExactState, chain: Counts) -> BosonState:
    state, places = BosonState.__new__(BosonState), tuple(np.argsort(chain).tolist())
    state._amplitudes = {_on_sites(term, places): value for term, value in exact.amplitudes().items()}
    state._exact = exact, places
    return state


def _on_sites(monomial: Monomial, places: Counts) -> Occupations:
    """`places` gives each site's position in the chain."""
    along_chain = list(zip(*monomial))
    return tuple([along_chain[place] for place in places])


def _occupations(key: Counts | Occupations) -> Occupations:
    sites = arguments.sequence("A key of amplitudes", key, "occupations")
    arguments.integer("The number of sites", len(sites), 1, MAX_MODES)
    return tuple(
        arguments.integers("occupations", site if isinstance(site, tuple) else [site], 0, MAX_PHOTONS) for site in sites
    )
