"""Whether a matrix is a possible circuit, and the nearest one that is."""

import functools
import warnings

import numpy as np

from sfsun.core.arguments import Array, read_only
from sfsun.core.errors import SfsunError
from sfsun.core.interrupts import interruptible

ROUNDING = 1e-6  # a defect this small is the rounding of a stored matrix, and is corrected without a word
EXACT = 1e-13  # a defect this small is floating-point noise, and is left alone
NEAREST_HINT = "If it was only rounded, nearest=True (--nearest) takes the nearest physical matrix."

_LOSSLESS = 2e-7  # eight digits move the singular values of a 500-mode unitary by less
_PRINTED = 1e-2  # three digits move those of a 100-mode unitary by less
_FAR = 0.05  # neither rounding nor the errors of a measurement move a singular value so far
_UNEVEN = 0.1  # singular values that differ by a smaller share are those of a unitary in other units
_SMALL = 128  # modes, of a matrix whose products take no time
_DECOMPOSITION_RATE = 5e8  # n³ per second, for LAPACK's complex SVD and eigenvectors


def passive(name: str, matrix: Array, *, nearest: bool = False, lossless: bool = False) -> Array:
    """`matrix` with rounding corrected, so that no singular value exceeds 1."""
    if max(matrix.shape) <= _SMALL and is_within(isometry_defect(matrix), EXACT):
        return matrix
    seconds = matrix.size * min(matrix.shape) / _DECOMPOSITION_RATE
    left, values, right = interruptible(lambda: np.linalg.svd(matrix, full_matrices=False), seconds)
    gain, loss = values[0] - 1, 1 - values[-1]
    distance = max(gain, loss if lossless else 0)
    is_far = distance > _FAR and values[0] - values[-1] > _UNEVEN * values[0]
    advice = _likely_cause(matrix) if is_far else NEAREST_HINT
    if is_far and nearest:
        warnings.warn(
            f"{name} is far from physical: nearest=True moved one of its singular values by {distance:.3g}. {advice}",
            stacklevel=2,
        )
    if gain > ROUNDING and not nearest:
        raise SfsunError(
            f"{name} has gain: its largest singular value is {values[0]:.9g}, and a passive circuit has at most 1. "
            + advice
        )
    if lossless and loss > ROUNDING and not nearest:
        raise SfsunError(
            f"{name} is not unitary: it has the singular value {values[-1]:.9g}. Use PassiveChannel for loss. " + advice
        )
    if lossless or loss < _LOSSLESS or (gain > ROUNDING and loss < _PRINTED):
        corrected = np.ones_like(values)
    else:
        corrected = np.minimum(values, 1)
    return matrix if np.abs(corrected - values).max() < EXACT else (left * corrected) @ right


def _likely_cause(matrix: Array) -> str:
    """What may be wrong with a matrix that is no multiple of a nearly unitary one."""
    rows, columns = matrix.shape
    if not matrix.imag.any():
        if matrix.real.max() <= 0:
            return "Its entries look like decibels. An amplitude is 10^(dB/20) times a phase factor."
        first_half = matrix[: rows // 2] if rows == 2 * columns else matrix[:, : columns // 2]
        if 2 * min(rows, columns) == max(rows, columns) and 0 <= first_half.real.min() <= first_half.real.max() <= 1:
            return "It looks like a block of amplitudes and one of phases. Give amplitudes * exp(1j * phases)."
        if matrix.real.min() >= 0:
            return "It has no phases, like a table of moduli |U| or of powers |U|². Give the complex amplitudes."
    return "That is more than rounding. Check its phases, and that it holds complex amplitudes."


def eigensystem(form: Array) -> tuple[Array, Array]:
    """The rising eigenvalues of a Hermitian matrix, and its eigenvectors in columns."""
    return interruptible(lambda: np.linalg.eigh(form), len(form) ** 3 / _DECOMPOSITION_RATE)


def factor(form: Array) -> Array:
    """Rows R with R†R = `form`, a positive matrix of norm near 1, and as few of them as its rank."""
    values, vectors = eigensystem(form)
    kept = values > EXACT
    return (vectors[:, kept] * np.sqrt(values[kept])).conj().T[::-1]


def isometry_defect(rows: Array, gain: float = 1.0) -> Array:
    """gain − T†T."""
    return _diagonal(rows.shape[1], gain) - rows.conj().T.dot(rows)


@functools.lru_cache(maxsize=4)
def _diagonal(size: int, value: float) -> Array:
    return read_only(value * np.eye(size))


def is_within(form: Array, bound: float) -> bool:
    """Whether its Frobenius norm, and so each entry and each eigenvalue, is below the bound."""
    return bool(np.vdot(form, form).real < bound**2)


def unitarity_error(matrices: Array) -> Array:
    """The largest entry of |U†U − 1|, for each matrix of a stack."""
    return np.abs(matrices.conj().swapaxes(-1, -2) @ matrices - np.eye(matrices.shape[-1])).max(axis=(-1, -2))


def triangular(rows: Array) -> Array:
    """An upper triangular R with the same R†R, and no more rows than columns."""
    return np.asarray(np.linalg.qr(rows, mode="r"))
