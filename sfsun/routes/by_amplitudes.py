"""Identical photons: Fock amplitudes, one creation operator at a time."""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.compiled.jit import kernel
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.lattice import MonomialLattice
from sfsun.irreps.partitions import interleaved
from sfsun.light.number_state import NumberState
from sfsun.limits import Cost


def cost(state: NumberState, counting: CountingMatrix) -> Cost | None:
    if state.rank > 1:
        return None
    terms = len(state.fock_terms())
    if counting.sees_fock_states:
        return evolution_cost(counting.lattice, terms)
    lattice = MonomialLattice.plain(len(counting.modes()[0]), state.photons)
    return (
        evolution_cost(lattice, terms)
        + counting.lattice.cost
        + Cost.of(lattice.starts[-1], 2e6, 200 * lattice.starts[-1])
    )


def probabilities(state: NumberState, counting: CountingMatrix) -> Array:
    rows, owners = counting.modes()
    lattice = counting.lattice if counting.sees_fock_states else MonomialLattice.plain(len(rows), state.photons)
    amplitudes = evolve(state.fock_terms(), rows, lattice)
    values = amplitudes.real**2 + amplitudes.imag**2
    if counting.sees_fock_states:
        return counting.placed(values, state.photons)
    return counting.collect(lattice.of_degree(state.photons), owners, values)


def evolution_cost(lattice: MonomialLattice, terms: int) -> Cost:
    starts = lattice.starts
    return lattice.cost + Cost.of(
        terms * (starts[-2] * len(lattice.caps) + 3000 * lattice.degree), 5e8, 48 * starts[-1]
    )


def evolve(terms: Mapping[Counts, complex], matrix: Array, lattice: MonomialLattice) -> Array:
    """The output amplitudes, over the lattice's monomials of that degree, for Fock terms of one photon number."""
    kets = (
        create([matrix[:, mode] / math.sqrt(made) for mode, made in interleaved(counts)], lattice, amplitude)
        for counts, amplitude in terms.items()
    )
    return functools.reduce(np.add, kets)


def create(columns: Sequence[Array], lattice: MonomialLattice, start: complex = 1.0) -> Array:
    """Π_j (Σ_k columns[j][k] a†(k)) on the vacuum, in the normalised Fock basis."""
    tables, starts = lattice.tables(), lattice.starts
    roots = np.sqrt(np.arange(1.0, lattice.degree + 2))
    state = np.array([start], np.complex128)
    for degree, column in enumerate(columns):
        larger = np.zeros(starts[degree + 2] - starts[degree + 1], np.complex128)
        _add_photon(
            tables.monomials, tables.up, starts[degree], np.outer(roots, column).astype(np.complex128), state, larger
        )
        state = larger
    return state


@kernel
def _add_photon(monomials: Array, up: Array, first: int, factors: Array, state: Array, out: Array) -> None:
    following = first + len(state)
    for t in range(len(state)):
        amplitude, row = state[t], np.uint64(first + t)
        for k in range(monomials.shape[1]):
            if up[row, k] >= 0:
                out[np.uint64(up[row, k] - following)] += factors[np.uint16(monomials[row, k]), k] * amplitude
