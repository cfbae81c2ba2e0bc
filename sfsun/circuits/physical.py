"""Whether a matrix is a possible circuit, and the nearest one that is."""

import numpy as np

from sfsun.arguments import Array
from sfsun.errors import SfsunError
from sfsun.interrupts import interruptible

ROUNDING = 1e-6  # a defect this small is the rounding of a stored matrix, and is mended without a word
EXACT = 1e-13  # a defect this small is floating-point noise, and is left alone
NEAREST_HINT = "If it was only rounded, nearest=True (--nearest) takes the nearest physical matrix."

_LOSSLESS = 2e-7  # eight digits move the singular values of a 500-mode unitary by less
_PRINTED = 1e-2  # three digits move those of a 100-mode unitary by less
_DECOMPOSITION_RATE = 5e8  # n³ per second, for LAPACK's complex SVD and eigenvectors


def passive(name: str, matrix: Array, *, nearest: bool = False, lossless: bool = False) -> Array:
    """`matrix` with rounding mended, so that no singular value exceeds 1."""
    seconds = matrix.size * min(matrix.shape) / _DECOMPOSITION_RATE
    left, values, right = interruptible(lambda: np.linalg.svd(matrix, full_matrices=False), seconds)
    gain, loss = values[0] - 1, 1 - values[-1]
    if gain > ROUNDING and not nearest:
        raise SfsunError(
            f"{name} has gain: its largest singular value is {values[0]:.9g}, and a passive circuit has at most 1. "
            + NEAREST_HINT
        )
    if lossless and loss > ROUNDING and not nearest:
        raise SfsunError(
            f"{name} is not unitary: it has the singular value {values[-1]:.9g}. Use PassiveChannel for loss. "
            + NEAREST_HINT
        )
    if lossless or loss < _LOSSLESS or (gain > ROUNDING and loss < _PRINTED):
        mended = np.ones_like(values)
    else:
        mended = np.minimum(values, 1)
    return matrix if np.abs(mended - values).max() < EXACT else (left * mended) @ right


def eigensystem(form: Array) -> tuple[Array, Array]:
    """The rising eigenvalues of a Hermitian matrix, and its eigenvectors in columns."""
    return interruptible(lambda: np.linalg.eigh(form), len(form) ** 3 / _DECOMPOSITION_RATE)


def factor(form: Array) -> Array:
    """Rows R with R†R = `form`, a positive matrix of norm near 1, and as few of them as its rank."""
    values, vectors = eigensystem(form)
    kept = values > EXACT
    return (vectors[:, kept] * np.sqrt(values[kept])).conj().T[::-1]


def unitarity_error(matrices: Array) -> Array:
    """The largest entry of |U†U − 1|, for each matrix of a stack."""
    return np.abs(matrices.conj().swapaxes(-1, -2) @ matrices - np.eye(matrices.shape[-1])).max(axis=(-1, -2))


def triangular(rows: Array) -> Array:
    """An upper triangular R with the same R†R, and no more rows than columns."""
    return np.asarray(np.linalg.qr(rows, mode="r"))
