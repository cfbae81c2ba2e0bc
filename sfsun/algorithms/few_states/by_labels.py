"""Pure photons that span few internal states: the squared norm of their outgoing internal state, whole or by sector.

For two states one Fock state takes 2^N C(N, N/2) steps, nearly all of them in one matrix product.
"""

import numpy as np

from sfsun.algorithms import by_subsets
from sfsun.algorithms.few_states import amplitudes
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.detection import fock_states
from sfsun.detection.counting_matrix import CountingMatrix
from sfsun.irreps.partitions import factorials, trimmed
from sfsun.light.depth import Depth, count_leading, leading_partitions
from sfsun.light.number_state import NumberState
from sfsun.light.pure_product import PureProduct
from sfsun.light.weights import coupled_labels

_MOST_STATES = 4  # with more, the permutations are fewer than the labels at any size in reach
_MOST_PHOTONS = 32  # far beyond any machine; it keeps estimates quick


def applies(state: NumberState, counting: CountingMatrix) -> bool:
    if not isinstance(state, PureProduct) or not 1 < state.photons <= _MOST_PHOTONS:
        return False
    return 1 < state.rank <= _MOST_STATES and len(state.precise_vectors) <= _MOST_STATES


def cost(state: NumberState, counting: CountingMatrix) -> Cost:
    assert isinstance(state, PureProduct)
    each = amplitudes.cost(state.photons, len(state.precise_vectors))
    return fock_states.summing_cost(counting, state.photons, each, 1)


def sector_cost(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> Cost:
    assert isinstance(state, PureProduct)
    n, r = state.photons, len(state.precise_vectors)
    each = amplitudes.cost(n, r)
    if each.fits:
        couplings = coupled_labels.coupling_cost(n, r, depth)
        each = (each + coupled_labels.tensor_cost(n, r, depth)).holding(couplings.memory)
        return couplings + fock_states.summing_cost(counting, n, each, count_leading(n, r, depth))
    return cost(state, counting)


def probabilities(state: NumberState, counting: CountingMatrix) -> Array:
    assert isinstance(state, PureProduct)

    def squared(matrix: Array) -> Array:
        labels = amplitudes.amplitudes(matrix, state.precise_vectors)
        return np.array([np.sum(labels.real**2 + labels.imag**2)])

    return fock_states.summed(counting, state.inputs, 1, squared)[0] / _norm(state)


def sectors(state: NumberState, counting: CountingMatrix, depth: Depth = None) -> dict[Counts, Array]:
    assert isinstance(state, PureProduct)
    n, vectors = state.photons, state.precise_vectors
    names = leading_partitions(n, min(len(vectors), len(trimmed(state.occupations))), depth)

    def squared(matrix: Array) -> Array:
        norms = coupled_labels.of_tensor(amplitudes.amplitudes(matrix, vectors), n, len(vectors), depth)
        return np.array([norms[parts] for parts in names])

    return dict(zip(names, fock_states.summed(counting, state.inputs, len(names), squared) / _norm(state)))


def _norm(state: PureProduct) -> float:
    """G(1)."""
    return factorials(state.groups.counts) * by_subsets.norm(state.groups)
