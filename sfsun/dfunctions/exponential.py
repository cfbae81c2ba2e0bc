"""The plain method: D(exp X) = exp(Σ X[i, j] C(i, j)). Other matrices go through unitary · diagonal · unitary."""

from typing import Any

import numpy as np

from sfsun.arguments import Array, Counts
from sfsun.circuits.physical import EXACT, unitarity_error
from sfsun.dfunctions.request import Request
from sfsun.irreps import patterns
from sfsun.irreps.generators import generator
from sfsun.limits import Cost


def cost(request: Request) -> Cost:
    n, dim = len(request.top), request.dim
    steps = request.count * (dim**3 + 200_000 * n * n) + 100_000 * n**3
    return Cost.of(steps, 1.5e9, 200 * dim**2 + request.result_bytes)


def block(request: Request, matrices: Array) -> Array:
    chosen = np.ix_(request.indices(request.rows), request.indices(request.columns))
    result = np.empty((len(matrices), *request.shape), np.complex128)
    for matrix, out in zip(matrices, result):
        if unitarity_error(matrix) < EXACT:
            out[:] = _of_unitary(request.top, matrix)[chosen]
        else:
            left, values, right = np.linalg.svd(matrix)
            scales = np.prod(values ** patterns.site_count_table(request.top), axis=1)
            out[:] = (_of_unitary(request.top, left) * scales @ _of_unitary(request.top, right))[chosen]
    return result


def _of_unitary(top: Counts, unitary: Array) -> Array:
    from scipy.linalg import expm, schur

    # Schur vectors stay orthogonal at repeated eigenvalues, and any branch of the logarithm gives the same D.
    triangular, vectors = schur(unitary, output="complex")
    logarithm = vectors * (1j * np.angle(np.diag(triangular))) @ vectors.conj().T
    exponent: Any = sum(entry * generator(top, *place) for place, entry in np.ndenumerate(logarithm))
    return expm(exponent.toarray())
