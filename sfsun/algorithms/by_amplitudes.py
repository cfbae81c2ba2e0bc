"""Identical photons: the squares of their Fock amplitudes, with the loss as further modes."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from sfsun.algorithms.algorithm import Algorithm
from sfsun.core.arguments import Array, Counts
from sfsun.core.kernels import in_turn, kernel
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.lattice import MonomialLattice
from sfsun.irreps.partitions import interleaved
from sfsun.light.number_state import NumberState

# Fock amplitudes of identical photons behind a circuit, one creation operator at a time.

_STEPS_PER_SECOND = 4e8  # a step adds one amplitude to one place, which is seldom in the cache
_CALL_STEPS = 5000  # what the Python around one creation operator costs
_ONE_CALL_STEPS = 100_000
_TERMS_KEPT = 16
_AMPLITUDE_BYTES = 48  # the state before and after an operator, and the sum over terms


def evolution_cost(lattice: MonomialLattice, terms: int) -> Cost:
    steps = lattice.starts[-2] * len(lattice.caps) + _CALL_STEPS * lattice.degree
    widest = max(np.diff(np.array(lattice.starts, object)))
    evolution = Cost.of(terms * steps, _STEPS_PER_SECOND, _AMPLITUDE_BYTES * widest)
    return lattice.cost + evolution.holding(lattice.cost.memory)


def evolve(terms: Mapping[Counts, complex], matrix: Array, lattice: MonomialLattice) -> Array:
    """The output amplitudes, over the lattice's monomials of that degree, for Fock terms of one photon number."""
    kets = (create(_photons(counts).dot(matrix.T), lattice, amplitude) for counts, amplitude in terms.items())
    return functools.reduce(np.add, kets)


@functools.lru_cache(_TERMS_KEPT)
def _photons(counts: Counts) -> Array:
    """[photon, input]: the creation operators, in a good order, that make this normalised Fock state."""
    order = interleaved(counts)
    photons = np.zeros((len(order), len(counts)), np.complex128)
    for photon, (mode, made) in enumerate(order):
        photons[photon, mode] = 1 / math.sqrt(made)
    return photons


def create(columns: Array, lattice: MonomialLattice, start: complex = 1.0) -> Array:
    """Π_j (Σ_k columns[j, k] a†(k)) on the vacuum, in the normalised Fock basis."""
    (monomials, up), starts = lattice.tables(), lattice.starts
    columns = np.ascontiguousarray(columns, np.complex128)
    if starts[len(columns)] * columns.shape[1] < _ONE_CALL_STEPS:
        return _add_photons(monomials, up, np.array(starts), columns, complex(start))
    state = np.array([start], np.complex128)
    for degree, column in enumerate(columns):
        larger = np.zeros(starts[degree + 2] - starts[degree + 1], np.complex128)
        seconds = len(state) * len(column) / _STEPS_PER_SECOND
        in_turn(_add_photon, len(state), seconds, monomials, up, starts[degree], degree, column, state, larger)
        state = larger
    return state


@kernel
def _add_photons(monomials: Array, up: Array, starts: Array, columns: Array, start: complex) -> Array:
    """The loop of `create`, for jobs so small that a call for each photon would take longer than its work."""
    state = np.full(1, start)
    for degree in range(len(columns)):
        larger = np.zeros(starts[degree + 2] - starts[degree + 1], np.complex128)
        _add_photon(np.int64(0), len(state), monomials, up, starts[degree], degree, columns[degree], state, larger)
        state = larger
    return state


@kernel
def _add_photon(
    start: int, stop: int, monomials: Array, up: Array, first: int, degree: int, column: Array, state: Array, out: Array
) -> None:
    factors = np.empty((degree + 1, len(column)), np.complex128)
    for n in range(degree + 1):
        for k in range(len(column)):
            factors[n, k] = math.sqrt(n + 1) * column[k]  # a†(k) gives √(n + 1) on n photons
    following = first + len(state)
    for t in range(start, stop):
        amplitude, row = state[np.uint64(t)], np.uint64(first + t)  # unsigned indices spare Numba's test for wrapping
        for k in range(monomials.shape[1]):
            if up[row, k] >= 0:
                out[np.uint64(up[row, k] - following)] += factors[np.uint16(monomials[row, k]), k] * amplitude


@kernel
def _squares(amplitudes: Array, out: Array) -> None:
    """|amplitude|², with no temporary array."""
    for t in range(len(out)):
        out[t] = amplitudes[t].real ** 2 + amplitudes[t].imag ** 2


# From those amplitudes to the probabilities of the outcomes.


def applies(state: NumberState, counting: CountingMatrix) -> bool:
    return state.is_identical


def cost(state: NumberState, counting: CountingMatrix) -> Cost:
    terms = len(state.fock_terms())
    if counting.space.sees_fock_states:
        return evolution_cost(counting.space.lattice, terms)
    rows, _ = counting.modes()
    lattice = MonomialLattice.plain(len(rows), state.photons)
    collecting = counting.space.collecting_cost(lattice.starts[-1] - lattice.starts[-2])
    return evolution_cost(lattice, terms) + collecting.holding(lattice.cost.memory)


def probabilities(state: NumberState, counting: CountingMatrix) -> Array:
    (rows, owners), space = counting.modes(), counting.space
    lattice = space.lattice if space.sees_fock_states else MonomialLattice.plain(len(rows), state.photons)
    amplitudes = evolve(state.fock_terms(), rows, lattice)
    values = np.empty(len(amplitudes))
    _squares(amplitudes, values)
    if space.sees_fock_states:
        return space.placed(values, state.photons)
    return space.collect(lattice.of_degree(state.photons), owners, values)


ALGORITHM = Algorithm("by_amplitudes", NumberState, cost, probabilities, applies)
