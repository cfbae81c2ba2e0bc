"""`BosonState`: a Fock superposition with internal labels, and the adapter to canonical states and to SF."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sfsun.bosons import schur_transform
from sfsun.bosons.canonical import exact_basis, exact_state
from sfsun.bosons.realization import ExactState, Monomial
from sfsun.bosons.schur_transform import NEGLIGIBLE, Occupations, weight_space
from sfsun.circuits.load import CircuitLike, square_matrices
from sfsun.circuits.physical import ROUNDING, unitarity_error
from sfsun.core import arguments, external
from sfsun.core.arguments import Array, Counts, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_MODES, MAX_PHOTONS, Cost
from sfsun.core.tables import Formula, Table, Tabular, frame
from sfsun.irreps import patterns
from sfsun.irreps.irrep import BasisState, Irrep, as_irrep, as_state, require_polynomial
from sfsun.irreps.partitions import BySector, factorials, padded, trimmed
from sfsun.irreps.patterns import Pattern

if TYPE_CHECKING:
    import sympy
    from pandas import DataFrame

_SHOWN = 12

# Measured: a term of a polynomial as a SymPy expression, a component under its two labels, and clearing a ket.
_SYMPY_TERMS_PER_SECOND = 3e3
_COMPONENTS_PER_SECOND = 1e5
_KET_ENTRIES_PER_SECOND = 1e8

Components = Mapping[Counts, Mapping[tuple[BasisState, BasisState], complex]]


class SFState(Protocol):
    """A state from an SF engine. It is described and not imported, since importing SF takes seconds."""

    def ket(self) -> Array | None: ...


class BosonState(Formula, Tabular):
    """A pure state of bosons on sites (spatial modes), each boson of some species (internal mode).

    Args:
        amplitudes: A mapping from occupations[site][species] to numbers, which are normalised for you. The key
            ((1, 0), (0, 1)) has a boson of species 0 on site 0, and one of species 1 on site 1. With one species, a key
            may be a plain tuple of counts.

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
        """The state that has these Fock amplitudes. This is the inverse of `ket`.

        Args:
            ket: An array with an axis for each mode, or a pure state of Strawberry Fields.
            species: The number of species. A boson of species k on a site is in the mode site · species + k.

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

    @classmethod
    def from_components(cls, components: Components) -> BosonState:
        """The state Σ c |λ, P, Q⟩, normalised for you. This is the inverse of `components`.

        Args:
            components: {partition: {(spatial state P, internal state Q): c}}. Both states belong to that partition, P
                as an irrep of U(sites) and Q as one of U(species).

        >>> [singlet] = Irrep(partition=(1, 1)).states
        >>> BosonState.from_components({(1, 1): {(singlet, singlet): 1}}).polynomial().n(3)
        0.707*a_0_0*a_1_1 - 0.707*a_0_1*a_1_0
        """
        by_chains = _by_chains(components)
        margins = {(patterns.site_counts(q), patterns.site_counts(p)) for own in by_chains.values() for p, q in own}
        schur_transform.contraction_cost(margins).require("Listing the Fock terms", "Use fewer photons or species.")
        terms = []
        for chains, coefficients in by_chains.items():
            sites, species = (np.argsort(chain).tolist() for chain in chains)
            amplitudes = schur_transform.contract(coefficients).items()
            terms += [(tuple(tuple(key[i][k] for k in species) for i in sites), value) for key, value in amplitudes]
        return _summed(terms)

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

        >>> BosonState({(1, 1): 1}).polynomial()
        1.0*a_0_0*a_1_0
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
        """The Fock amplitudes, as Strawberry Fields holds them.

        Args:
            cutoff: The length of each axis. The default is the attribute `cutoff`, the least that serves any circuit.

        Returns:
            An array with an axis for each mode, where mode = site · species + k.

        >>> BosonState({(1, 0): 0.6, (0, 1): 0.8}).ket().real
        array([[0. , 0.8],
               [0.6, 0. ]])
        """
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
        """An `sf.Program` that prepares the state.

        Run it on `sf.Engine("fock", backend_options={"cutoff_dim": state.cutoff})`.

        Args:
            U: A unitary of shape (sites, sites), which the program then applies to every species.
            cutoff: As for `ket`.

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
        """The coefficients ⟨λ, P, Q|ψ⟩ in the canonical basis.

        The spatial state P belongs to U(sites), and the internal state Q to U(species). A coefficient is left out if it
        is below 1e-14 of the norm of the terms with its counts per site and per species.

        Args:
            chain: The chain of the spatial states, as for `Irrep`.

        Returns:
            {partition λ: {(P, Q): coefficient}}.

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
                for p, q in np.argwhere(np.abs(block) > NEGLIGIBLE * norms[counts, expansion.sites]).tolist():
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

    def _repr_html_(self) -> None:  # type: ignore[override]
        """A notebook would prefer a table to the formula."""

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self._latex(most=_SHOWN)}$"

    def _latex(self, printer: object = None, most: int | None = None) -> str:
        """Creation operators on the vacuum, with exact coefficients where `polynomial` has those."""
        import sympy

        if self._exact is None:
            heaviest = sorted(self._amplitudes.items(), key=lambda term: -round(abs(term[1]), 12))[:most]
            factor = ""
            terms = [(key, value * math.exp(-math.log(math.prod(map(factorials, key))) / 2)) for key, value in heaviest]
        else:
            exact, places = self._exact
            factor = sympy.latex(1 / sympy.sqrt(exact.norm)) if exact.norm > 1 else ""
            terms = [(_on_sites(term, places), value) for term, value in list(exact.terms.items())[:most]]
        texts = [_term_latex(*term) for term in terms] + [r"+ \cdots"] * (len(terms) < len(self._amplitudes))
        text = " ".join(texts).removeprefix("+ ")
        text = rf"\left({text}\right)" if texts[1:] or text.startswith("-") else text
        return rf"{factor} {text} \left|0\right\rangle".strip()


def boson_state(state: BasisState | Mapping[BasisState, complex]) -> BosonState:
    """The paper's boson realization of a canonical state, with a species for each nonzero part of the partition.

    Args:
        state: One canonical state, or {state: amplitude} for a superposition, which is normalised for you. Its states
            may belong to different irreps of one U(n).

    >>> boson_state(Irrep(partition=(1, 1)).states[0]).polynomial()
    sqrt(2)*(a_0_0*a_1_1 - a_0_1*a_1_0)/2
    >>> states = Irrep(partition=(2, 0)).states
    >>> boson_state({states[0]: 0.6, states[2]: 0.8j}).amplitudes
    {((2,), (0,)): (0.6+0j), ((0,), (2,)): 0.8j}
    """
    if not isinstance(state, Mapping):
        require_polynomial(as_state("state", state, ", or {state: amplitude}").irrep, "boson state")
        return _from_exact(exact_state(state.pattern), state.irrep.chain)
    states = [boson_state(as_state("Each key of state", each)) for each in state]
    if len({each.sites for each in states}) != 1:
        raise SfsunError(f"state must map canonical states of one U(n) to amplitudes, got {show(state)}.")
    species, weights = max(each.species for each in states), _numbers("The amplitudes", state)
    return _summed(
        [
            (tuple(padded(site, species) for site in key), weight * value)
            for each, weight in zip(states, weights)
            for key, value in each._amplitudes.items()
        ]
    )


def boson_basis(irrep: Irrep) -> list[BosonState]:
    """The boson realization of all of `irrep.states`, by the paper's Algorithm 2.

    Args:
        irrep: An irrep whose partition has no negative parts.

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


def _numbers(name: str, mapping: Mapping[Any, complex]) -> list[complex]:
    values = arguments.complex_array(name, list(mapping.values()))
    if values.ndim != 1:
        raise SfsunError(f"{name} must be numbers, got {show(values)}.")
    return values.tolist()


def _summed(terms: list[tuple[Occupations, complex]]) -> BosonState:
    """Equal Fock terms are added, and those that cancel are left out."""
    sums, sizes = defaultdict[Occupations, complex](complex), defaultdict[Occupations, float](float)
    for key, value in terms:
        sums[key] += value
        sizes[key] += abs(value)
    if not (left := {key: value for key, value in sums.items() if abs(value) > NEGLIGIBLE * sizes[key]}):
        raise SfsunError("The terms add up to 0, which is no state. Give some coefficient another value.")
    return BosonState(left)


def _by_chains(components: Components) -> dict[tuple[Counts, Counts], dict[tuple[Pattern, Pattern], complex]]:
    """The coefficients by their two patterns, for each pair of chains."""
    form = "{partition: {(spatial state, internal state): coefficient}}"
    if not isinstance(components, Mapping) or not all(isinstance(block, Mapping) for block in components.values()):
        raise SfsunError(f"components must be {form}, got {show(components)}.")
    found: dict[tuple[Counts, Counts], dict[tuple[Pattern, Pattern], complex]] = defaultdict(
        lambda: defaultdict(complex)
    )
    for key, block in components.items():
        parts = trimmed(arguments.partition("Each key of components", key))
        for pair, value in zip(block, _numbers("The coefficients", block)):
            if not (isinstance(pair, tuple) and len(pair) == 2 and all(isinstance(each, BasisState) for each in pair)):
                raise SfsunError(f"components must be {form}, but it has the key {show(pair)}.")
            if any(trimmed(each.irrep.partition) != parts for each in pair):
                raise SfsunError(f"Under the partition {parts}, both states must belong to it; got {show(pair)}.")
            found[pair[0].irrep.chain, pair[1].irrep.chain][pair[0].pattern, pair[1].pattern] += value
    if len(shapes := {(len(sites), len(species)) for sites, species in found}) > 1:
        raise SfsunError(
            f"components must have one number of sites and of species, got {sorted(shapes)}. Give n= to each Irrep."
        )
    return found


def _term_latex(key: Occupations, coefficient: complex) -> str:
    """With its sign. An operator's indices are its site and, if there are several, its species."""

    def number(value: float) -> str:
        digits, _, exponent = (str(value) if isinstance(value, int) else f"{value:.6g}").partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    operators = []
    for (site, species), count in np.ndenumerate(key):
        operator = rf"a^\dagger_{{{site}{f',{species}' if len(key[0]) > 1 else ''}}}"
        operators += [operator if count == 1 else f"({operator})^{{{count}}}"] * bool(count)
    real, imag = (part if abs(part) > 1e-12 * abs(coefficient) else 0 for part in (coefficient.real, coefficient.imag))
    if real and imag:
        sign, size = "+", f"({number(real)} {'-' if imag < 0 else '+'} {number(abs(imag))} i)"
    else:
        sign, size = "-" if real + imag < 0 else "+", number(abs(real + imag))
        size = ("" if size == "1" and (imag or operators) else size) + " i" * bool(imag)
    return " ".join(filter(None, [sign, size.strip(), *operators]))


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
