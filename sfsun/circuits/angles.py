"""The paper's input Ω: an SU(n) matrix from n² − 1 angles, and back.

V_n = R_01(α, β, γ) R_12(α, β, α) … R_(n−2, n−1)(α, β, α) (V_(n−1) ⊕ 1), each R the paper's SU(2) matrix on two sites.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from sfsun.circuits.load import CircuitLike, as_array
from sfsun.circuits.physical import ROUNDING, unitarity_error
from sfsun.core import arguments
from sfsun.core.arguments import Array
from sfsun.core.errors import SfsunError


def from_angles(angles: Sequence[float] | Array) -> Array:
    """The SU(n) matrix of n² − 1 angles: (n² − 1,) -> (n, n). For n = 2 they are the Euler angles (α, β, γ).

    >>> from_angles([0, np.pi / 3, 0]).real.round(3)
    array([[ 0.866, -0.5  ],
           [ 0.5  ,  0.866]])
    """
    values = arguments.real_array("angles", angles)
    n = math.isqrt(values.size + 1)
    if values.shape != (n * n - 1,):
        raise SfsunError(f"angles must be a list of n² − 1 numbers (3, 8, 15, …), got shape {values.shape}.")
    remaining = iter(values.tolist())
    matrix = np.eye(n, dtype=np.complex128)
    for size in range(n, 1, -1):
        for k in range(size - 1):
            alpha, beta = next(remaining), next(remaining)
            gamma = next(remaining) if k == 0 else alpha
            matrix[:, k : k + 2] = matrix[:, k : k + 2] @ _euler(alpha, beta, gamma)
    return matrix


def to_angles(U: CircuitLike) -> Array:
    """Angles from which `from_angles` rebuilds the SU(n) matrix `U`: (n, n) -> (n² − 1,).

    >>> to_angles(from_angles([0.1, 0.2, 0.3])).round(12)
    array([0.1, 0.2, 0.3])
    """
    matrix = arguments.matrix("U", as_array("U", U), square=True).copy()
    with np.errstate(all="ignore"):
        error = unitarity_error(matrix)
    if not error <= ROUNDING:  # also if it overflowed
        raise SfsunError(f"U must be unitary, but U†U − 1 has an entry of size {error:.3g}.")
    if abs((determinant := np.linalg.det(matrix)) - 1) > ROUNDING:
        raise SfsunError(f"U must have determinant 1, got {determinant:.6g}. Divide U by det(U)**(1/{len(matrix)}).")
    angles: list[float] = []
    for last in range(len(matrix) - 1, 0, -1):
        for k in range(last):
            # Each rotation hands a real number of alternating sign to the next, so that the last one is +1.
            upper, lower = matrix[k : k + 2, last] * (-1) ** (last - 1 - k)
            beta = 2 * math.atan2(abs(upper), abs(lower))
            mean = cmath.phase(lower)
            half_gap = -cmath.phase(-upper) if k == 0 else 0.0
            alpha, gamma = mean + half_gap, mean - half_gap
            angles += [alpha, beta, gamma] if k == 0 else [alpha, beta]
            matrix[k : k + 2] = _euler(alpha, beta, gamma).conj().T @ matrix[k : k + 2]
    return np.array(angles)


def _euler(alpha: float, beta: float, gamma: float) -> Array:
    """Phases are multiplied, since a sum of angles would lose the digits of the smaller one."""
    left, right = cmath.rect(1, alpha / 2), cmath.rect(1, gamma / 2)
    kept = math.cos(beta / 2) * left * right
    turned = math.sin(beta / 2) * left * right.conjugate()
    return np.array([[kept.conjugate(), -turned.conjugate()], [turned, kept]])
