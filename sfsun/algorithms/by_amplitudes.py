"""Identical photons: the squares of their Fock amplitudes, with the loss as further modes."""

import numpy as np

from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.detection.lattice import MonomialLattice
from sfsun.light.fock_amplitudes import evolution_cost, evolve
from sfsun.light.number_state import NumberState


def applies(state: NumberState, counting: CountingMatrix) -> bool:
    return state.is_identical


def cost(state: NumberState, counting: CountingMatrix) -> Cost:
    terms = len(state.fock_terms())
    if counting.sees_fock_states:
        return evolution_cost(counting.lattice, terms)
    rows, _ = counting.modes()
    lattice = MonomialLattice.plain(len(rows), state.photons)
    collecting = counting.collecting_cost(lattice.starts[-1] - lattice.starts[-2])
    return evolution_cost(lattice, terms) + collecting.holding(lattice.cost.memory)


def probabilities(state: NumberState, counting: CountingMatrix) -> Array:
    rows, owners = counting.modes()
    lattice = counting.lattice if counting.sees_fock_states else MonomialLattice.plain(len(rows), state.photons)
    amplitudes = evolve(state.fock_terms(), rows, lattice)
    parts = amplitudes.view(np.float64).reshape(-1, 2)
    values = np.einsum("tp,tp->t", parts, parts)  # |amplitude|², with no temporary array
    if counting.sees_fock_states:
        return counting.placed(values, state.photons)
    return counting.collect(lattice.of_degree(state.photons), owners, values)
