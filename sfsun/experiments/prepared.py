"""The photons that a circuit prepares."""

import cmath
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sfsun.algorithms.by_amplitudes import evolve
from sfsun.algorithms.states.fock_density import Kets
from sfsun.bosons.schur_transform import Occupations
from sfsun.bosons.state import BosonState, boson_state
from sfsun.circuits.circuit import Circuit, Preparation
from sfsun.circuits.operations import SOURCES, located
from sfsun.circuits.physical import factor
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError
from sfsun.core.limits import MAX_PHOTONS, Cost
from sfsun.detection.lattice import MonomialLattice
from sfsun.experiments.photons import Photons
from sfsun.experiments.sources import Coherent, Pairs, Source, Sources, Squeezed, Thermal, overlap_of
from sfsun.irreps.irrep import Irrep
from sfsun.light.gaussian import MOST_COUNTED
from sfsun.light.light import Light
from sfsun.light.mixture import light_of_states
from sfsun.light.overlaps import internal_state

# Keywords of `Photons`, for the photons that `Fock` makes. Those of `EMISSION` hold for `Photon` too, and those of
# `_OF_SOURCES` for Gaussian light.
PhotonKeywords: TypeAlias = Mapping[str, Any]

EMISSION = ("brightness", "g2", "g2_distinguishable")
REMAINDER = "Remainder"  # names a preparation whose parameter "kets" is what an engine's earlier programs have left

_Mixture = list[tuple[float, dict[Occupations, complex]]]
_OF_SOURCES = ("overlap", "visibility", "purity", "delays", "bandwidth")
_SQUEEZERS = frozenset({"S2gate", "Sgate", "Squeezed"})
_FIRST = np.ones(1)  # the internal state of a Fock photon

# Measured rates, and bytes, for amplitudes that are held in dicts.
_EXPANDED_PER_SECOND = 1e6
_JOINED_SITES_PER_SECOND = 3e5
_ENTRY_BYTES = 200


def prepared_light(
    circuit: Circuit, keywords: PhotonKeywords | None = None
) -> tuple[Photons | BosonState | Sources | None, Light]:
    """The input as users know it (None for a mixture of boson states), and as the algorithms take it."""
    if keywords:
        require_described(circuit, keywords)
    if has_sources(circuit):
        sources = _gaussian_sources(circuit, keywords or {})
        return sources, sources.light(circuit.matrix.shape[1])
    if _is_product(circuit):
        photons = _photons(circuit, keywords or {})
        return photons, photons._light
    states = _boson_states(circuit)
    only = states[0][1] if len(states) == 1 else None
    return only, light_of_states(states)


def identical_kets(circuit: Circuit, keywords: PhotonKeywords, inputs: Array) -> Kets | None:
    """The state of these inputs, or None unless all photons have one internal state."""
    if _is_product(circuit):
        light = _photons(circuit, keywords)._light
        if not light.fullest_case().is_identical:
            return None
        return [(weight, {state.occupations: 1.0}) for weight, state in light.mixture]
    mixture = [(weight, state.amplitudes) for weight, state in _boson_states(circuit)]
    species = {k for _, ket in mixture for key in ket for site in key for k, count in enumerate(site) if count}
    if len(species) > 1:
        return None
    return [
        (weight, {tuple(sum(key[k]) for k in inputs): value for key, value in ket.items()}) for weight, ket in mixture
    ]


def most_photons(preparation: Preparation, nearest: bool) -> int:
    """The largest number that the preparation can make."""
    if preparation.name == "Vacuum":
        return 0
    if preparation.name in SOURCES:
        return MOST_COUNTED
    if preparation.name in ("Fock", "Photon"):
        return _count(preparation)
    return max(sum(map(sum, key)) for _, ket in _mixture(preparation, nearest) for key in ket)


def has_sources(circuit: Circuit) -> bool:
    return any(preparation.name in SOURCES for preparation in circuit.preparations)


def require_described(circuit: Circuit, keywords: PhotonKeywords) -> None:
    """Refuses the keywords that do not describe the circuit's light."""
    if "purity" in keywords and _sources(circuit) and _SQUEEZERS.isdisjoint(each.name for each in circuit.preparations):
        raise SfsunError("purity describes squeezers and pair sources, but the circuit has none. Leave it out.")
    if has_sources(circuit):
        if names := [name for name in keywords if name not in _OF_SOURCES]:
            raise SfsunError(
                f"{' and '.join(names)} cannot describe squeezers, lasers or thermal light. Those take overlap, "
                "visibility and purity; for more, give an Experiment a list of sfsun.sources."
            )
        return
    others = {preparation.name for preparation in _sources(circuit)} - {"Fock"}
    if others and (names := [name for name in keywords if name not in EMISSION]):
        raise SfsunError(
            f"{' and '.join(names)} can only describe photons made by Fock, but the circuit also has "
            f"{' and '.join(sorted(others))}. Give each Photon its internal state instead."
        )
    if superposed := others - {"Photon"}:
        raise SfsunError(
            f"{' and '.join(keywords)} can only describe the emitters of Fock and Photon, but the circuit also has "
            f"{' and '.join(sorted(superposed))}. Put a LossChannel after that preparation to dim it."
        )


def _sources(circuit: Circuit) -> list[Preparation]:
    """The preparations that may make photons, in the order of their inputs."""
    sources = [preparation for preparation in circuit.preparations if preparation.name != "Vacuum"]
    return sorted(sources, key=lambda preparation: preparation.columns)


def _is_product(circuit: Circuit) -> bool:
    return all(preparation.name in ("Fock", "Photon") for preparation in _sources(circuit))


def _photons(circuit: Circuit, keywords: PhotonKeywords) -> Photons:
    counts = [0] * circuit.matrix.shape[1]
    states = []
    keywords = {name: value for name, value in keywords.items() if name != "purity"}
    for preparation in (each for each in _sources(circuit) if each.name not in SOURCES):
        count, state = _count_and_state(preparation, circuit.nearest)
        counts[preparation.columns[0]] = count
        states += [state] * count
    if all(state is _FIRST for state in states):
        return Photons(counts, **keywords, nearest=circuit.nearest)
    size = max(map(len, states))
    return Photons(counts, states=[np.pad(state, (0, size - len(state))) for state in states], **keywords)


def _gaussian_sources(circuit: Circuit, keywords: PhotonKeywords) -> Sources:
    """Each input is a beam of its own, with one entry of the delays."""
    preparations = [each for each in _sources(circuit) if most_photons(each, circuit.nearest)]
    names = {each.name for each in preparations} - SOURCES.keys()
    if barred := names - ({"Fock"} if keywords.keys() - {"purity"} else {"Fock", "Photon"}):
        raise SfsunError(
            f"{' and '.join(sorted(barred))} cannot stand beside squeezers, lasers or thermal light"
            f"{f' with {next(iter(keywords))}' if keywords else ''}. Make the other photons with Fock."
        )
    lit = sorted(column for each in preparations for column in each.columns)
    alike = {name: value for name, value in keywords.items() if name != "purity"}
    if "delays" in alike and len(alike["delays"]) != len(lit):
        raise SfsunError(
            f"delays must have an entry for each of the inputs that hold light, {lit}; got {show(alike['delays'])}."
        )
    checked = Photons((1,) * len(lit), **alike)
    overlap = overlap_of(checked) if alike.keys() & {"overlap", "visibility"} else None
    delays = dict(zip(lit, checked._light.nominal.delays.times.tolist())) if checked._light.nominal.delays else {}

    def source(preparation: Preparation) -> Source:
        name, columns = preparation.name, preparation.columns
        size, *angles = (arguments.real(f"{key} of {name}", value) for key, value in preparation.parameters.items())
        beam: dict[str, Any] = {"overlap": overlap}
        if delays:
            own = [delays[column] for column in columns]
            beam |= {"delay": own if own[1:] else own[0], "bandwidth": keywords["bandwidth"]}
        if name == "S2gate":
            return Pairs(columns, size, *angles, purity=keywords.get("purity"), **beam)
        if name in _SQUEEZERS:
            return Squeezed(columns[0], size, *angles, purity=keywords.get("purity"), **beam)
        if name == "Thermal":
            return Thermal(columns[0], size, **beam)
        return Coherent(columns[0], cmath.rect(size, *angles), **beam)

    found: list[Source | Photons] = []
    for preparation in preparations:
        if preparation.name in SOURCES:
            with located(preparation.where):
                found.append(source(preparation))
    if names:
        own = [delays[each.columns[0]] for each in preparations if delays and each.name in names]
        found.append(_photons(circuit, alike | {"delays": own} if delays else alike))
    return Sources.checked(found)


def _count(preparation: Preparation) -> int:
    with located(preparation.where):
        return arguments.integer(f"n of {preparation.name}", preparation.parameters["n"], 0, MAX_PHOTONS)


def _count_and_state(preparation: Preparation, nearest: bool) -> tuple[int, Array]:
    count = _count(preparation)
    if preparation.name == "Fock":
        return count, _FIRST
    with located(preparation.where):
        state = arguments.complex_array("The state of Photon", preparation.parameters["state"])
        if state.ndim == 2 and len(state) == 1:  # SF saves a vector as one row
            state = state[0]
        return count, internal_state("The state of Photon", state, nearest)


def _mixture(preparation: Preparation, nearest: bool) -> _Mixture:
    """The state of the preparation's own inputs."""
    modes, given = len(preparation.columns), preparation.parameters
    if preparation.name in ("Fock", "Photon"):
        return _in_one_input(*_count_and_state(preparation, nearest))
    if preparation.name == REMAINDER:
        return [
            (weight, {tuple((count,) for count in counts): value for counts, value in ket.items()})
            for weight, ket in given["kets"]
        ]
    with located(preparation.where):
        if preparation.name == "Ket":
            return [(1.0, _ket(given["state"], modes).amplitudes)]
        if preparation.name == "Bosons":
            return [(1.0, _bosons(given["occupations"], given["amplitudes"], modes).amplitudes)]
        return [(1.0, _irrep_state(given["pattern"], given["chain"], modes).amplitudes)]


def _ket(state: ArrayLike, modes: int) -> BosonState:
    ket = arguments.complex_array("The state of Ket", state)
    cutoff = round(ket.size ** (1 / modes))
    shapes = (cutoff,) * modes, (cutoff**modes,), (1, cutoff**modes)
    if ket.shape not in shapes:
        raise SfsunError(f"Ket on {modes} modes must have shape (cutoff,) * {modes}, got {ket.shape}.")
    return BosonState.from_ket(ket.reshape((cutoff,) * modes))


def _bosons(occupations: ArrayLike, amplitudes: ArrayLike, modes: int) -> BosonState:
    rows, values = arguments.real_array("occupations", occupations), arguments.complex_array("amplitudes", amplitudes)
    if (
        rows.ndim != 2
        or rows.shape[1] % modes
        or len(np.unique(rows, axis=0)) != values.size
        or len(rows) != values.size
    ):
        raise SfsunError(
            f"Bosons on {modes} modes needs a different row for each amplitude, with the counts of each species on one "
            f"mode after the other; got the shapes {rows.shape} and {values.shape}."
        )
    keys = (tuple(map(tuple, key)) for key in rows.reshape(len(rows), modes, -1).tolist())
    return BosonState(dict(zip(keys, values.ravel().tolist())))


def _irrep_state(pattern: ArrayLike, chain: ArrayLike, modes: int) -> BosonState:
    """The rows of the pattern come padded with zeros to a square."""
    square = arguments.real_array("pattern", pattern)
    if square.shape != (modes, modes):
        raise SfsunError(f"IrrepState on {modes} modes needs a pattern of shape {(modes, modes)}, got {square.shape}.")
    rows = [row[: modes - k] for k, row in enumerate(square)]
    if np.count_nonzero(square) > sum(map(np.count_nonzero, rows)):
        raise SfsunError(f"Row k of the pattern of IrrepState must end in k zeros, got {show(square)}.")
    irrep = Irrep(partition=rows[0], chain=np.ravel(chain).tolist())
    return boson_state(irrep.state(rows))


def _in_one_input(count: int, state: Array) -> _Mixture:
    """Bosons in one input fill the eigenvectors of their state with weights Π eigenvalue^count."""
    vectors = factor(state).conj().T if state.ndim == 2 else state[:, None]  # columns, each of norm √eigenvalue
    species = MonomialLattice.plain(len(vectors), count)
    fillings = MonomialLattice.plain(vectors.shape[1], count)
    size = species.starts[-1] * fillings.starts[-1]
    cost = Cost.of(steps=size, per_second=_EXPANDED_PER_SECOND, memory=_ENTRY_BYTES * size)
    cost.require(f"Expanding {count} photons over {len(vectors)} species", "Use fewer.")
    keys = [(tuple(key),) for key in species.of_degree(count).tolist()]
    kets = [evolve({tuple(filling): 1.0}, vectors, species) for filling in fillings.of_degree(count).tolist()]
    norms = np.linalg.norm(kets, axis=1)
    weights = norms**2 / (norms @ norms)
    return [(weight, dict(zip(keys, ket / norm))) for weight, norm, ket in zip(weights, norms, kets) if norm]


def _boson_states(circuit: Circuit) -> list[tuple[float, BosonState]]:
    """The product of all the preparations, multiplied out into pure states and their weights."""
    sources, inputs = _sources(circuit), circuit.matrix.shape[1]
    mixtures = [_mixture(preparation, circuit.nearest) for preparation in sources]
    terms = math.prod(sum(len(ket) for _, ket in mixture) for mixture in mixtures)
    cost = Cost.of(steps=terms * inputs, per_second=_JOINED_SITES_PER_SECOND, memory=_ENTRY_BYTES * terms * inputs)
    cost.require(f"The {terms:,} Fock terms of the prepared state", "Prepare fewer superpositions.")
    columns = [column for preparation in sources for column in preparation.columns]
    species = max(len(key[0]) for mixture in mixtures for _, ket in mixture for key in ket)
    states = []
    for choice in itertools.product(*mixtures):
        weights, kets = zip(*choice)
        states.append((math.prod(weights), _tensor_product(kets, columns, inputs, species)))
    return states


def _tensor_product(
    kets: Sequence[dict[Occupations, complex]], columns: Sequence[int], inputs: int, species: int
) -> BosonState:
    """The sites of the kets, one after another, are the inputs `columns`; the other inputs are empty."""
    amplitudes = {}
    for terms in itertools.product(*(ket.items() for ket in kets)):
        keys, values = zip(*terms)
        occupations = [(0,) * species] * inputs
        for column, site in zip(columns, itertools.chain(*keys)):
            occupations[column] = site + (0,) * (species - len(site))
        amplitudes[tuple(occupations)] = math.prod(values)
    return BosonState(amplitudes)
