"""From a matrix on an irrep back to the interferometer."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import ArrayLike

from sfsun.core import arguments
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError
from sfsun.core.limits import Cost
from sfsun.dfunctions.api import d_matrix
from sfsun.irreps.irrep import Irrep, as_irrep

_PROBES = 32  # vectors on which the equations are taken, beyond one for each site
_STEPS_PER_SECOND = 2e9
_DEPENDENT = 1e-10  # relative; the traceless generators have one linear relation


def from_d_matrix(irrep: Irrep, W: ArrayLike) -> tuple[Array, float]:
    """Whether a matrix on an irrep is the D of an interferometer, and of which.

    If W = D(U), then W C(i, j) = Σ U[k, i] conj(U[l, j]) C(k, l) W. Those coefficients are found by least squares. They
    form a matrix of rank one, whose leading eigenvector is U.

    Args:
        irrep: It must have more than one state.
        W: A matrix of shape (dim, dim), in the canonical basis.

    Returns:
        A unitary U of shape (n, n), which is fixed only up to a phase, and the residual max |W − phase · D(U)|.
        That is about as small as the errors of W if some interferometer has this D, and large otherwise. Unless the
        parts of the partition add up to 0, the phase is a part of U, so that D(U) itself is W.

    >>> irrep = Irrep(partition=(2, 0))
    >>> U, residual = from_d_matrix(irrep, d_matrix(irrep, [[0.6, 0.8j], [0.8j, 0.6]]))
    >>> abs(U).round(6).tolist(), residual < 1e-12
    ([[0.6, 0.8], [0.8, 0.6]], True)
    >>> from_d_matrix(irrep, np.diag([1, 1, -1]))[1] > 0.5  # a nonlinear sign gate
    True
    """
    n, dim, matrix = as_irrep(irrep).n, irrep.dim, arguments.matrix("W", W)
    if dim == 1:
        raise SfsunError(f"{irrep} has one state, so its D is a phase and does not tell U. Take a larger irrep.")
    if matrix.shape != (dim, dim):
        raise SfsunError(f"W must have shape ({dim}, {dim}) for {irrep}, got {matrix.shape}.")
    count = min(_PROBES + n, dim)
    Cost.of(
        n * n * dim * count * (dim + 2 * n * n) + 10 * n**6, _STEPS_PER_SECOND, 64 * n * n * (dim * count + n * n)
    ).require(f"Inverting a D of {n} sites", "Choose a smaller irrep.")

    random = np.random.default_rng(0)
    probes = np.linalg.qr(random.normal(size=(dim, count)) + 1j * random.normal(size=(dim, count)))[0]
    scaled, mean = matrix / (np.abs(matrix).max() or 1), sum(irrep.partition) / n
    moved = scaled @ probes
    before, after = (np.empty((n * n, dim * count), np.complex128) for _ in range(2))
    for row, (i, j) in enumerate(itertools.product(range(n), repeat=2)):
        generator, trace = irrep.generator(i, j), mean * (i == j)
        before[row] = (scaled @ (generator @ probes - trace * probes)).ravel()
        after[row] = (generator @ moved - trace * moved).ravel()
    coefficients = np.linalg.pinv(after.conj() @ after.T, _DEPENDENT, hermitian=True) @ (after.conj() @ before.T)

    # From [(k, l), (i, j)] to [(k, i), (l, j)], with the traces put back.
    identity = np.eye(n).ravel()
    products = (coefficients + np.outer(identity, identity) / n).reshape(n, n, n, n).swapaxes(1, 2).reshape(n * n, -1)
    leading = np.linalg.eigh(products + products.conj().T)[1][:, -1]
    left, _, right = np.linalg.svd(leading.reshape(n, n))
    D = d_matrix(irrep, unitary := left @ right)
    angle, total = np.angle(np.vdot(D, scaled)), sum(irrep.partition)
    return unitary * np.exp(1j * angle / total if total else 0), float(np.abs(matrix - np.exp(1j * angle) * D).max())
