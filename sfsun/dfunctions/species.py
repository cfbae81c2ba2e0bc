"""D from Fock amplitudes. The interferometer acts on each species alone, so an amplitude is a product over species."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.bosons.realization import ExactState
from sfsun.dfunctions import boson_states
from sfsun.dfunctions.request import Request
from sfsun.limits import Cost
from sfsun.progress import track

# (matrix, outputs, inputs) -> ⟨output|matrix|input⟩ for identical bosons
Amplitudes = Callable[[Array, list[Counts], list[Counts]], Array]


def cost(request: Request) -> Cost:
    sizes = [
        max(pair) for pair in zip(*(boson_states.species_sizes(request, s) for s in (request.rows, request.columns)))
    ]
    entries = math.prod(sizes)
    steps = request.count * request.shape[1] * (entries * (20 + sum(sizes)) + 200_000)
    return boson_states.cost(request) + Cost.of(steps, 4e9, 64 * entries + request.result_bytes)


def block(request: Request, matrices: Array, amplitudes: Amplitudes) -> Array:
    if not any(request.top):
        return np.ones((len(matrices), 1, 1), np.complex128)
    outputs, bras = _tensors(boson_states.states(request, request.rows))
    inputs, kets = _tensors(boson_states.states(request, request.columns))
    result = np.empty((len(matrices), *request.shape), np.complex128)
    for matrix, out in zip(matrices, result):
        factors = [amplitudes(matrix, *pair) for pair in zip(outputs, inputs)]
        for column in track(range(kets.shape[0]), "Columns of D", kets.shape[0]):
            tensor = kets[[column]].toarray()
            for factor in factors:  # each product moves the species it has done to the last axis
                tensor = tensor.reshape(factor.shape[1], -1).T @ factor.T
            out[:, column] = bras @ tensor.ravel()
    return result


def _tensors(states: list[ExactState]) -> tuple[list[list[Counts]], Any]:
    """The occupations that each species takes, and each state as a sparse row over their product."""
    from scipy.sparse import csr_array

    terms = [(k, term, value) for k, state in enumerate(states) for term, value in state.amplitudes().items()]
    rows, monomials, values = zip(*terms)
    axes = [{counts: k for k, counts in enumerate(dict.fromkeys(species))} for species in zip(*monomials)]
    places = [[axis[counts] for counts in species] for axis, species in zip(axes, zip(*monomials))]
    shape = tuple(map(len, axes))
    matrix = csr_array((values, (rows, np.ravel_multi_index(places, shape))), shape=(len(states), math.prod(shape)))
    return list(map(list, axes)), matrix
