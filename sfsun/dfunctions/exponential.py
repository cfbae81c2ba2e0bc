"""The plain method: D(exp X) = exp(Σ X[i, j] C(i, j)). Other matrices go through unitary · diagonal · unitary."""

from functools import partial

import numpy as np
from scipy.linalg import expm, schur

from sfsun.core.arguments import Array, Counts
from sfsun.core.interrupts import interruptible
from sfsun.core.limits import Cost
from sfsun.dfunctions.request import Request, are_unitary
from sfsun.irreps import patterns
from sfsun.irreps.patterns import generator

_LARGEST_EXPM = 500  # SciPy's `expm` holds the GIL, and above this dimension would keep Ctrl-C waiting

# Measured: dim³ of one exponential, a generator's share in the exponent, and one commutator in making a generator.
_CUBED_STEPS_PER_SECOND = 1e9
_GENERATORS_PER_SECOND = 8e3
_COMMUTATORS_PER_SECOND = 3e3


def cost(request: Request) -> Cost:
    """A unitary takes one exponential and another matrix two; this lies between."""
    n, dim = len(request.top), request.dim
    exponentials = Cost.of(
        3 * request.count * dim**3 // 2, _CUBED_STEPS_PER_SECOND, 160 * dim**2 + request.result_bytes
    )
    exponents = Cost.of(request.count * n * n, _GENERATORS_PER_SECOND, 0)
    return exponentials + exponents + Cost.of(n**3 // 6 + n * n, _COMMUTATORS_PER_SECOND, 0)


def block(request: Request, matrices: Array) -> Array:
    chosen = np.ix_(request.indices(request.rows), request.indices(request.columns))
    result = np.empty((len(matrices), *request.shape), np.complex128)
    seconds = request.dim**3 / _CUBED_STEPS_PER_SECOND
    for matrix, out in zip(matrices, result):
        out[:] = interruptible(partial(_of_matrix, request.top, matrix), seconds)[chosen]
    return result


def _of_matrix(top: Counts, matrix: Array) -> Array:
    if are_unitary(matrix):
        return _of_unitary(top, matrix)
    left, values, right = np.linalg.svd(matrix)
    scales = np.prod(values ** patterns.site_count_table(top), axis=1)
    return _of_unitary(top, left) * scales @ _of_unitary(top, right)


def _of_unitary(top: Counts, unitary: Array) -> Array:
    # Schur vectors stay orthogonal at repeated eigenvalues, and any branch of the logarithm gives the same D.
    triangular, vectors = schur(unitary, output="complex")
    hamiltonian = vectors * np.angle(np.diag(triangular)) @ vectors.conj().T
    first, *others = (entry * generator(top, *place) for place, entry in np.ndenumerate(hamiltonian))
    in_irrep = sum(others, first).toarray()
    if len(in_irrep) <= _LARGEST_EXPM:
        return expm(1j * in_irrep)
    energies, states = np.linalg.eigh(in_irrep)
    return states * np.exp(1j * energies) @ states.conj().T
