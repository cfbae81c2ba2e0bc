"""The photons that a circuit prepares."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sfsun import arguments
from sfsun.arguments import Array, Counts
from sfsun.bosons.schur_transform import Occupations
from sfsun.bosons.state import BosonState, boson_state
from sfsun.circuits.circuit import Circuit, Preparation
from sfsun.circuits.operations import located
from sfsun.circuits.physical import factor
from sfsun.detection.lattice import MonomialLattice
from sfsun.errors import SfsunError
from sfsun.experiments.photons import Photons, light_of
from sfsun.irreps.irrep import Irrep
from sfsun.light.fock_amplitudes import evolve
from sfsun.light.input_light import InputLight
from sfsun.light.internal_states import internal_state
from sfsun.limits import MAX_PHOTONS, Cost

_Mixture = list[tuple[float, dict[Occupations, complex]]]
_FIRST = np.ones(1)  # the internal state of a Fock photon


def prepared_light(
    circuit: Circuit, likeness: Mapping[str, Any] | None = None
) -> tuple[Photons | BosonState | None, InputLight]:
    """The input as users know it (None for a mixture of boson states), and as the routes take it.

    `likeness` holds keywords of `Photons`, for the photons that `Fock` makes.
    """
    preparations = [preparation for preparation in circuit.preparations if preparation.name != "Vacuum"]
    names, inputs = {preparation.name for preparation in preparations}, circuit.matrix.shape[1]
    if likeness and (others := names - {"Fock"}):
        raise SfsunError(
            f"{' and '.join(likeness)} can only describe photons made by Fock, but the circuit also has "
            f"{' and '.join(sorted(others))}. Give each Photon its internal state instead."
        )
    if names <= {"Fock", "Photon"}:
        photons = _photons(preparations, inputs, circuit.nearest, likeness or {})
        return photons, light_of(photons)
    states = _joined([(preparation.columns, _mixture(preparation)) for preparation in preparations], inputs)
    return states[0][1] if len(states) == 1 else None, InputLight.of_states(states)


def _photons(preparations: list[Preparation], inputs: int, nearest: bool, likeness: Mapping[str, Any]) -> Photons:
    counts, states = [0] * inputs, []
    for preparation in sorted(preparations, key=lambda preparation: preparation.columns):
        counts[preparation.columns[0]], state = _count_and_state(preparation, nearest)
        states += [state] * counts[preparation.columns[0]]
    if all(state is _FIRST for state in states):
        return Photons(counts, **likeness, nearest=nearest)
    size = max(map(len, states))
    return Photons(counts, states=[np.pad(state, (0, size - len(state))) for state in states])


def _count_and_state(preparation: Preparation, nearest: bool = False) -> tuple[int, Array]:
    with located(preparation.where):
        count = arguments.integer(f"n of {preparation.name}", preparation.parameters["n"], 0, MAX_PHOTONS)
        if preparation.name == "Fock":
            return count, _FIRST
        state = np.asarray(preparation.parameters["state"])
        vector = state[0] if state.ndim == 2 and len(state) == 1 else state
        return count, internal_state("The state of Photon", vector, nearest)


def _mixture(preparation: Preparation) -> _Mixture:
    if preparation.name in ("Fock", "Photon"):
        return _in_one_input(*_count_and_state(preparation))
    modes, given = len(preparation.columns), preparation.parameters
    with located(preparation.where):
        if preparation.name == "Ket":
            ket = arguments.complex_array("The state of Ket", given["state"])
            cutoff = round(ket.size ** (1 / modes))
            if cutoff**modes != ket.size or ket.shape not in ((ket.size,), (1, ket.size), (cutoff,) * modes):
                raise SfsunError(f"Ket on {modes} modes must have shape (cutoff,) * {modes}, got {ket.shape}.")
            return [(1.0, BosonState.from_ket(ket.reshape((cutoff,) * modes)).amplitudes)]
        rows = arguments.real_array("pattern", given["pattern"])
        if rows.shape != (modes, modes):
            raise SfsunError(
                f"IrrepState on {modes} modes needs a pattern of shape {(modes, modes)}, got {rows.shape}."
            )
        irrep = Irrep(partition=rows[0], chain=np.ravel(given["chain"]).tolist())
        return [(1.0, boson_state(irrep.state([row[: modes - k] for k, row in enumerate(rows)])).amplitudes)]


def _in_one_input(count: int, state: Array) -> _Mixture:
    """Bosons in one input fill the eigenvectors of their state with weights Π eigenvalue^count."""
    vectors = factor(state).conj().T if state.ndim == 2 else state[:, None]
    species, fillings = MonomialLattice.plain(len(vectors), count), MonomialLattice.plain(vectors.shape[1], count)
    size = species.starts[-1] * fillings.starts[-1]
    Cost.of(size, 1e6, 200 * size).require(f"Expanding {count} photons over {len(vectors)} species", "Use fewer.")
    keys = [(tuple(key),) for key in species.of_degree(count).tolist()]
    kets = [evolve({tuple(filling): 1.0}, vectors, species) for filling in fillings.of_degree(count).tolist()]
    norms = np.linalg.norm(kets, axis=1)
    return [(norm**2 / (norms @ norms), dict(zip(keys, ket / norm))) for norm, ket in zip(norms, kets)]


def _joined(factors: list[tuple[Counts, _Mixture]], inputs: int) -> list[tuple[float, BosonState]]:
    terms = math.prod(sum(len(amplitudes) for _, amplitudes in mixture) for _, mixture in factors)
    Cost.of(terms * inputs, 3e5, 200 * terms * inputs).require(
        f"The {terms:,} Fock terms of the prepared state", "Prepare fewer superpositions."
    )
    species = max(len(next(iter(mixture[0][1]))[0]) for _, mixture in factors)
    columns = [column for columns, _ in factors for column in columns]
    states = []
    for choice in itertools.product(*(mixture for _, mixture in factors)):
        amplitudes = {}
        for parts in itertools.product(*(terms.items() for _, terms in choice)):
            sites = dict(zip(columns, (site for key, _ in parts for site in key)))
            key = tuple((sites.get(column, ()) + (0,) * species)[:species] for column in range(inputs))
            amplitudes[key] = math.prod(value for _, value in parts)
        states.append((math.prod(weight for weight, _ in choice), BosonState(amplitudes)))
    return states
