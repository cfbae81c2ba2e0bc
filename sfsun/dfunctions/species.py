"""D from Fock amplitudes. The interferometer acts on each species alone, so an amplitude is a product over species."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from sfsun.bosons.realization import ExactState
from sfsun.core.arguments import Array, Counts
from sfsun.core.limits import Cost
from sfsun.core.progress import track
from sfsun.dfunctions import boson_states
from sfsun.dfunctions.request import Request

# (matrix, outputs, inputs) -> ⟨output|matrix|input⟩ for identical bosons
Amplitudes = Callable[[Array, list[Counts], list[Counts]], Array]

# Measured: a multiply-add on the tensor, SciPy's share in a column, and a term on its way into a sparse row.
_PRODUCTS_PER_SECOND = 4e9
_COLUMNS_PER_SECOND = 8e3
_TERMS_PER_SECOND = 3e5


def cost(request: Request) -> Cost:
    """Without the amplitudes."""
    bras, kets = boson_states.sizes(request, request.rows), boson_states.sizes(request, request.columns)
    axes = [max(pair) for pair in zip(bras.per_species, kets.per_species)]
    entries = boson_states.product(axes)
    columns = request.count * kets.states
    products = Cost.of(columns * entries * (20 + sum(axes)), _PRODUCTS_PER_SECOND, 0)
    in_python = Cost.of(columns, _COLUMNS_PER_SECOND, 0) + Cost.of(bras.terms + kets.terms, _TERMS_PER_SECOND, 0)
    factors = sum(rows * columns for rows, columns in zip(bras.per_species, kets.per_species))
    memory = 48 * entries + 32 * factors + 200 * (bras.terms + kets.terms) + request.result_bytes
    states = boson_states.cost(request)
    return Cost((states + products + in_python).seconds, states.memory + memory)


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


def _tensors(states: list[ExactState]) -> tuple[list[list[Counts]], csr_array]:
    """The occupations that each species takes, and each state as a sparse row over their product."""
    terms = [(k, term, value) for k, state in enumerate(states) for term, value in state.amplitudes().items()]
    rows, monomials, values = zip(*terms)
    axes = [{counts: k for k, counts in enumerate(dict.fromkeys(species))} for species in zip(*monomials)]
    places = [[axis[counts] for counts in species] for axis, species in zip(axes, zip(*monomials))]
    shape = tuple(map(len, axes))
    matrix = csr_array((values, (rows, np.ravel_multi_index(places, shape))), shape=(len(states), math.prod(shape)))
    return list(map(list, axes)), matrix
