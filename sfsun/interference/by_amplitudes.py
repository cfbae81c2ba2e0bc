"""Identical photons: Fock amplitudes, one creation operator at a time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.compiled.jit import kernel
from sfsun.interference.lattice import Lattice
from sfsun.interference.readout import Readout
from sfsun.interference.sources import Source
from sfsun.irreps.partitions import interleaved
from sfsun.limits import Cost


def cost(source: Source, readout: Readout) -> Cost | None:
    if source.rank > 1:
        return None
    terms = len(source.fock_terms())
    if _is_direct(readout):
        return evolution_cost(readout.lattice, terms)
    lattice = Lattice.plain(len(readout.modes()[0]), source.photons)
    return (
        evolution_cost(lattice, terms)
        + readout.lattice.cost
        + Cost.of(lattice.starts[-1], 2e6, 200 * lattice.starts[-1])
    )


def probabilities(source: Source, readout: Readout) -> Array:
    rows, owners = readout.modes()
    lattice = readout.lattice if _is_direct(readout) else Lattice.plain(len(rows), source.photons)
    amplitudes = evolve(source.fock_terms(), rows, lattice)
    values = amplitudes.real**2 + amplitudes.imag**2
    if _is_direct(readout):
        return readout.placed(values, source.photons)
    return readout.collect(lattice.tables().monomials[lattice.starts[-2] :], owners, values)


def evolution_cost(lattice: Lattice, terms: int) -> Cost:
    starts = lattice.starts
    return lattice.cost + Cost.of(
        terms * (starts[-2] * len(lattice.caps) + 3000 * lattice.degree), 5e8, 48 * starts[-1]
    )


def evolve(terms: Mapping[Counts, complex], matrix: Array, lattice: Lattice) -> Array:
    """The output amplitudes, over the lattice's monomials of that degree, for Fock terms of one photon number."""
    total: Array | None = None
    for counts, amplitude in terms.items():
        made = [0] * len(counts)
        columns = []
        for mode in interleaved(counts):
            made[mode] += 1
            columns.append(matrix[:, mode] / math.sqrt(made[mode]))
        term = create(columns, lattice, amplitude)
        total = term if total is None else total + term
    return np.zeros(0) if total is None else total


def create(columns: Sequence[Array], lattice: Lattice, start: complex = 1.0) -> Array:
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


def _is_direct(readout: Readout) -> bool:
    """Whether the outcomes are themselves the Fock states."""
    return readout.counts_every_photon and all(len(rows) == 1 for rows in readout.rows)


@kernel
def _add_photon(monomials: Array, up: Array, first: int, factors: Array, state: Array, out: Array) -> None:
    following = first + len(state)
    for t in range(len(state)):
        amplitude, row = state[t], np.uint64(first + t)
        for k in range(monomials.shape[1]):
            if up[row, k] >= 0:
                out[np.uint64(up[row, k] - following)] += factors[np.uint16(monomials[row, k]), k] * amplitude
