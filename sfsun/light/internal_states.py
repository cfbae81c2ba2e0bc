"""Checks Gram matrices and internal states, and mends their rounding."""

import numpy as np
from numpy.typing import ArrayLike

from sfsun.circuits.physical import EXACT, NEAREST_HINT, ROUNDING
from sfsun.core import arguments
from sfsun.core.arguments import Array, show
from sfsun.core.errors import SfsunError

_PROJECTIONS = 200  # each gains a constant factor; the result is made physical in any case


def physical_gram(gram: Array, nearest: bool) -> Array:
    if not nearest:
        _require_hermitian("gram", gram)
        i = int(np.abs(np.diag(gram) - 1).argmax())
        if abs(gram[i, i] - 1) > ROUNDING:
            raise SfsunError(
                f"gram must have 1 on its diagonal, but gram[{i}, {i}] is {gram[i, i].real:.9g}. {NEAREST_HINT}"
            )
        _require_positive("gram", gram)
    gram = (gram + gram.conj().T) / 2
    np.fill_diagonal(gram, 1)
    if np.linalg.eigvalsh(gram)[0] > -EXACT:
        return gram
    # Higham's alternating projections, between positive matrices and those of unit diagonal.
    correction = np.zeros_like(gram)
    for _ in range(_PROJECTIONS if nearest else 1):
        positive = _positive_part(gram - correction)
        correction, gram = positive - (gram - correction), positive.copy()
        np.fill_diagonal(gram, 1)
    positive = _positive_part(gram)
    scale = np.sqrt(np.diag(positive).real)
    return positive / np.outer(scale, scale)


def internal_state(name: str, value: ArrayLike, nearest: bool = False) -> Array:
    """A unit vector, or a density matrix that is truly mixed."""
    state = arguments.complex_array(name, value)
    if state.ndim not in (1, 2) or len(set(state.shape)) != 1 or not state.any():
        raise SfsunError(f"{name} must be a nonzero vector or a square density matrix, got {show(value)}.")
    if state.ndim == 1:
        state = state / np.abs(state).max()
        return state / np.linalg.norm(state)
    if not nearest:
        _require_hermitian(name, state)
        if abs((trace := np.trace(state).real) - 1) > ROUNDING:
            raise SfsunError(f"{name} must have trace 1, got {trace:.9g}. {NEAREST_HINT}")
        _require_positive(name, state)
    values, vectors = np.linalg.eigh((state + state.conj().T) / 2)
    # The nearest eigenvalues that are not negative and sum to 1: all move by one shift, and are cut at 0.
    excess = np.cumsum(values[::-1]) - 1
    shift = (excess / np.arange(1, len(values) + 1)).max()
    values = np.maximum(values - shift, 0)
    if values[-1] > 1 - EXACT:
        return vectors[:, -1]
    return vectors * values @ vectors.conj().T


def _require_hermitian(name: str, matrix: Array) -> None:
    defect = np.abs(matrix - matrix.conj().T)
    i, j = np.unravel_index(defect.argmax(), defect.shape)
    if defect[i, j] > ROUNDING:
        raise SfsunError(
            f"{name} must be Hermitian, but its entries [{i}, {j}] = {matrix[i, j]:.9g} and [{j}, {i}] = "
            f"{matrix[j, i]:.9g} miss being conjugate by {defect[i, j]:.3g}. {NEAREST_HINT}"
        )


def _require_positive(name: str, matrix: Array) -> None:
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -ROUNDING:
        raise SfsunError(
            f"{name} must be positive semidefinite, but it has the eigenvalue {lowest:.6g}. {NEAREST_HINT}"
        )


def _positive_part(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) @ vectors.conj().T
